//! The embedded store: DuckDB in one folder, with one writer.
//!
//! `commit` makes fragments durable, and `pending` holds them until they are analysed.
//! `result_tables` and `rollups` hold what analysis makes of them. `schema.sql` has the tables, and
//! `views.sql` what queries see.

mod arrivals;
mod cells;
mod columns;
mod commit;
mod data_dir;
mod database;
mod dictionary;
mod functions;
mod guard;
mod index;
mod lists;
mod memory;
mod options;
mod pending;
mod query;
mod result_tables;
mod rollups;
mod search;
mod span_tables;
mod time_filter;
mod upgrade;
mod upkeep;
mod users;
mod writer;

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use anyhow::Context;
pub use data_dir::{backup, is_served};
use duckdb::params;
use fieldscope_analysis::span::{Span, TraceId};
use fieldscope_proto::shape::ValueKey;
use foldhash::HashMap;
pub use options::Options;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use self::arrivals::Arrivals;
use self::commit::Batch;
use self::data_dir::{DataDir, FORMAT};
use self::database::Database;
use self::writer::Shared;
use super::backend::{Backend, Error, Mark, Receipt, Result, Retention, Usage};
use super::clock::Clock;
use super::results::{Due, Results, Revision};
use super::sums::{Group, Question};
use super::table::{Column, Param, Table};
use crate::packer::Packer;

/// Batches that wait for the writer. The receivers' limit on bytes is normally reached first.
const QUEUE_BATCHES: usize = 4096;

pub struct Duck {
    shared: Arc<Shared>,
    packer: Mutex<Packer>,
    queue: SyncSender<Batch>,
    upkeep: Mutex<upkeep::Upkeep>,
    users: users::Users,
    /// The upgraded copy that is read in place of a store which must not change.
    copy: Option<tempfile::TempDir>,
}

impl Duck {
    pub fn open(path: &Path, options: Options, clock: Clock) -> anyhow::Result<Self> {
        Self::start(path, options, clock)
            .with_context(|| format!("cannot use the data folder {}", path.display()))
    }

    fn start(path: &Path, options: Options, clock: Clock) -> anyhow::Result<Self> {
        let dir = if options.read_only { DataDir::read(path) } else { DataDir::create(path) }?;
        if options.read_only && dir.format()? < FORMAT {
            let copy = dir.temporary_copy()?;
            let mut duck =
                Self::start(copy.path(), Options { read_only: false, ..options }, clock)?;
            duck.copy = Some(copy);
            return Ok(duck);
        }
        let shared = Arc::new(Shared {
            database: Database::new(&dir, &options),
            dir,
            options,
            writer: Default::default(),
            pending: Default::default(),
            index: Default::default(),
            usage: Default::default(),
            arrivals: Arrivals::new(clock.clone()),
            clock,
        });
        let mut writer = shared.writer.lock();
        shared.open(&mut writer)?;
        let last_id = writer.saved.iter().copied().max().unwrap_or(0);
        let packer = Packer::new(last_id, shared.clock.instant());
        drop(writer);
        let (queue, batches) = sync_channel(QUEUE_BATCHES);
        let committer = shared.clone();
        std::thread::Builder::new()
            .name("writer".into())
            .spawn(move || commit::run(&committer, &batches))?;
        let (upkeep, users) = Default::default();
        Ok(Self { shared, packer: Mutex::new(packer), queue, upkeep, users, copy: None })
    }

    fn put(&self, table: &str, key: &str, value: &str) -> Result<()> {
        self.shared.with_writer(&mut self.shared.writer.lock(), |connection, _| {
            writer::transaction(connection, || {
                connection.execute(&format!("DELETE FROM store.{table} WHERE key = ?"), [key])?;
                let row = params![key, value, self.shared.arrivals.now()];
                connection.execute(&format!("INSERT INTO store.{table} VALUES (?, ?, ?)"), row)?;
                Ok(())
            })
        })
    }
}

impl Backend for Duck {
    fn append(&self, spans: Vec<Span>) -> Receipt {
        let fragments = self.packer.lock().pack(&spans, self.shared.clock.instant());
        let (reply, receipt) = oneshot::channel();
        // A batch that finds the queue full is dropped, and its receipt says so.
        let _ = self.queue.try_send(Batch { fragments, reply });
        let busy = |_| Err(Error::Unavailable("too many batches are waiting to be stored".into()));
        Box::pin(async move { receipt.await.unwrap_or_else(busy) })
    }

    fn due(&self, settle: Duration, max_spans: usize) -> Result<Vec<Due>> {
        let Shared { pending, arrivals, options, database, .. } = &*self.shared;
        let (mut due, mut analysed) = (Vec::new(), Vec::new());
        for (id, trace) in
            pending.lock().due(arrivals.now(), settle, max_spans, options.pending_bytes())
        {
            analysed.extend(trace.analysed_since.map(|since| (id, since)));
            let (fragments, count) = (trace.fragments.clone(), trace.spans);
            let spans = Box::new(move || {
                let mut spans = Vec::with_capacity(count);
                fragments.iter().for_each(|fragment| fragment.unpack(&mut spans));
                spans
            });
            due.push(Due {
                id,
                revision: Revision { spans: count, last_arrival_ns: trace.last_arrival },
                likeness: trace.likeness,
                spans,
                earlier: Vec::new(),
            });
        }
        if let Some(condition) = result_tables::requests_of(&analysed) {
            let mut traces: HashMap<_, _> = due.iter_mut().map(|trace| (trace.id, trace)).collect();
            for request in
                database.read(|from| Ok(result_tables::read_requests(from, &condition)?))?
            {
                traces.entry(request.trace_id).and_modify(|trace| trace.earlier.push(request));
            }
        }
        Ok(due)
    }

    fn record(&self, results: &Results) -> Result<()> {
        self.shared.record(results)
    }

    fn mark(&self, mark: &Mark) -> Result<()> {
        self.shared.with_writer(&mut self.shared.writer.lock(), |connection, _| {
            let row = params![
                format!("{:016x}", mark.finding_id),
                mark.state.name(),
                mark.reason,
                mark.at_ns
            ];
            connection.execute("INSERT INTO store.marks VALUES (?, ?, nullif(?, ''), ?)", row)?;
            Ok(())
        })
    }

    fn put_schema(&self, service: &str, sdl: &str) -> Result<()> {
        self.put("schemas", service, sdl)
    }

    fn put_note(&self, key: &str, value: &str) -> Result<()> {
        self.put("notes", key, value)
    }

    fn retain(&self, retention: &Retention) -> Result<()> {
        self.upkeep.lock().run(&self.shared, retention)
    }

    fn trace(&self, id: TraceId) -> Result<Vec<Span>> {
        let stretches: Vec<_> = self.shared.index.read().arrivals(id).collect();
        let read = |connection: &_| Ok(span_tables::of_traces(connection, &[id], stretches)?);
        let mut spans = Vec::new();
        self.shared
            .database
            .read(read)?
            .iter()
            .for_each(|(_, fragment)| fragment.unpack(&mut spans));
        Ok(spans)
    }

    fn traces_with_attribute(
        &self,
        key: &str,
        value: &str,
        from_ns: i64,
        to_ns: i64,
        limit: usize,
    ) -> Result<Vec<TraceId>> {
        search::with_attribute(&self.shared, (key, value), from_ns..=to_ns, limit)
    }

    fn sums(&self, question: &Question) -> Result<Vec<Group>> {
        self.shared.database.read(|connection| Ok(rollups::sums(connection, question)?))
    }

    fn query(&self, sql: &str, params: &[Param]) -> Result<Table> {
        self.shared.database.read(|connection| Ok(query::run(connection, sql, params)?))
    }

    fn guarded_query(
        &self,
        sql: &str,
        params: &[Param],
        cancel: &CancellationToken,
    ) -> Result<Table> {
        self.users.query(&self.shared, sql, params, cancel)
    }

    fn describe(&self, sql: &str, params: &[Param]) -> Result<(usize, Vec<Column>)> {
        self.users.describe(&self.shared, sql, params)
    }

    fn export_spans(&self, each: &mut dyn FnMut(Vec<Span>) -> anyhow::Result<()>) -> Result<()> {
        // Each stretch is read by itself, so that a slow reader holds no snapshot open.
        for stretch in
            self.shared.database.read(|connection| Ok(span_tables::stretches(connection)?))?
        {
            let condition = format!("arrived BETWEEN {} AND {}", stretch.start(), stretch.end());
            let fragments =
                self.shared.database.read(|from| Ok(span_tables::read(from, &condition)?))?;
            for fragments in fragments.chunks(64) {
                let mut spans = Vec::new();
                fragments.iter().for_each(|(_, fragment)| fragment.unpack(&mut spans));
                each(spans)?;
            }
        }
        Ok(())
    }

    fn export_view(&self, view: &'static str) -> Result<File> {
        let scratch = self.shared.database.scratch();
        let file = fs::create_dir_all(scratch).and_then(|()| tempfile::tempdir_in(scratch));
        let folder = file.context("cannot make a temporary file")?;
        let path = folder.path().join("export.parquet");
        let options =
            "FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 32768, PRESERVE_ORDER false";
        let copy = format!("COPY {view} TO {} ({options})", database::literal(&path));
        self.shared.database.read(|connection| Ok(connection.execute_batch(&copy)?))?;
        let file = File::open(path).context("cannot read the export")?;
        drop(folder);
        // This fails, as it should, while a query has files there.
        let _ = self.shared.options.read_only.then(|| fs::remove_dir(scratch));
        Ok(file)
    }

    fn usage(&self) -> Usage {
        let Shared { pending, usage, dir, .. } = &*self.shared;
        let (disk_bytes, free_bytes) = (dir.bytes(), dir.space().map(|space| space.free));
        let pending = pending.lock();
        let (pending_traces, pending_spans) = (pending.len() as u64, pending.spans as u64);
        Usage { disk_bytes, free_bytes, pending_traces, pending_spans, ..usage.lock().clone() }
    }

    fn clock(&self) -> &Clock {
        &self.shared.clock
    }

    fn value_key(&self) -> ValueKey {
        self.shared.dir.value_key
    }

    fn close(&self) -> Result<()> {
        self.shared.with_writer(&mut self.shared.writer.lock(), |connection, writer| {
            upkeep::checkpoint(&self.shared, connection, writer).map(drop)
        })
    }
}
