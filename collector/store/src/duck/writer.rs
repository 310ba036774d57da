//! The one writer: its transactions, and what it rebuilds from the database on opening.

use std::time::{Duration, Instant};

use anyhow::Context;
use duckdb::Connection;
use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};

use super::arrivals::Arrivals;
use super::columns::{Columns, each_row, stream_rows};
use super::data_dir::DataDir;
use super::database::Database;
use super::index::Index;
use super::options::Options;
use super::pending::Pending;
use super::result_tables::{Dictionaries, requests_of};
use super::rollups::Additions;
use super::span_tables;
use crate::backend::{Error, Result, Usage};
use crate::clock::Clock;
use crate::results::Results;

const REOPEN_INTERVAL: Duration = Duration::from_secs(1);

/// What the threads share. Locks are taken in the order of the fields.
pub struct Shared {
    pub options: Options,
    pub writer: Mutex<Writer>,
    pub database: Database,
    pub pending: Mutex<Pending>,
    pub index: RwLock<Index>,
    pub usage: Mutex<Usage>,
    pub clock: Clock,
    pub arrivals: Arrivals,
    /// Last, so that its lock outlives the database.
    pub dir: DataDir,
}

#[derive(Default)]
pub struct Writer {
    /// `None` once DuckDB has given up on the instance.
    connection: Option<Connection>,
    opened: Option<Instant>,
    /// The ids of the templates and resources that are stored.
    pub saved: HashSet<i64>,
    pub dictionaries: Dictionaries,
    /// Whether results were recorded since upkeep merged them.
    pub has_deltas: bool,
    /// Free blocks within the database file, as of the last checkpoint.
    pub reusable_bytes: u64,
}

impl Shared {
    /// Opens the database, and finds the traces that a stop or crash left unanalysed.
    pub fn open(&self, writer: &mut Writer) -> anyhow::Result<()> {
        *writer = Writer { opened: Some(Instant::now()), has_deltas: true, ..Writer::default() };
        let connection = self.database.open(&self.dir, &self.options, self.arrivals.now())?;
        if self.options.read_only {
            return Ok(());
        }
        let ids = "SELECT id FROM store.templates UNION ALL SELECT id FROM store.resources";
        each_row(&connection, ids, [], |mut cells| {
            writer.saved.insert(cells.int());
            Ok(())
        })?;
        let (mut index, mut usage) = (Index::default(), Usage::default());
        let fragments = "SELECT trace_id, arrived, span_count FROM store.fragments";
        stream_rows(&connection, fragments, |mut cells| {
            let (id, arrived) = (cells.trace_id(), cells.int());
            index.insert(id, arrived);
            usage.spans += cells.int() as u64;
            usage.oldest_arrival_ns.get_or_insert(arrived);
            Ok(())
        })?;
        let latest = "SELECT coalesce(max(arrived), 0) FROM (SELECT arrived FROM store.fragments \
                      UNION ALL SELECT arrived FROM store.open_rollups UNION ALL FROM store.progress)";
        self.arrivals.skip_to(int(&connection, latest)? + 1);
        let pending = unanalysed(&connection, &index)?;
        (*self.pending.lock(), *self.index.write(), *self.usage.lock()) = (pending, index, usage);
        writer.connection = Some(connection);
        Ok(())
    }

    /// Replaces DuckDB's instance, and keeps all else. Returns `false` if it must wait.
    pub fn renew(&self, writer: &mut Writer) -> Result<bool> {
        // After an error, what is in memory must be rebuilt too, which `with_writer` sees to.
        if writer.connection.is_none() {
            return Ok(false);
        }
        self.database
            .renew(&mut writer.connection, &self.dir, &self.options, self.arrivals.now())
            .map_err(|error| Error::Unavailable(format!("cannot open the store again: {error:#}")))
    }

    /// Runs `work` with the writer's connection, opening the database again if it must.
    pub fn with_writer<T>(
        &self,
        writer: &mut Writer,
        work: impl FnOnce(&Connection, &mut Writer) -> anyhow::Result<T>,
    ) -> Result<T> {
        let may_reopen = writer.opened.is_none_or(|at| at.elapsed() > REOPEN_INTERVAL);
        if writer.connection.is_none() && may_reopen && !self.options.read_only {
            tracing::warn!("opening the store again");
            self.open(writer).map_err(|error| Error::Unavailable(format!("{error:#}")))?;
        }
        let closed = || Error::Unavailable("the store is being opened again after an error".into());
        let connection = writer.connection.take().ok_or_else(closed)?;
        let _writing = self.database.writing();
        let outcome = work(&connection, writer);
        if let Err(error) = &outcome {
            // A user's query may hold the memory or the disk that was lacking.
            let has_spilled = self.dir.scratch().read_dir().is_ok_and(|mut it| it.next().is_some());
            if has_spilled || is_out_of_memory(error) {
                self.database.raise_alarm();
            }
            writer.dictionaries = Dictionaries::default();
            // There may be no transaction to roll back. Whether the instance works is asked next.
            let _ = connection.execute_batch("ROLLBACK");
        }
        if outcome.is_ok() || int(&connection, "SELECT format FROM store.meta").is_ok() {
            writer.connection = Some(connection);
        }
        outcome.map_err(|error| Error::Unavailable(format!("cannot write to the store: {error}")))
    }

    pub fn record(&self, results: &Results) -> Result<()> {
        let last_arrivals: HashMap<_, _> =
            results.traces.iter().map(|(id, revision)| (*id, revision.last_arrival_ns)).collect();
        let rollups = Additions::of(results);
        self.with_writer(&mut self.writer.lock(), |connection, writer| {
            let arrived = self.arrivals.stamp();
            let (replaced, analysed_before) = {
                let pending = self.pending.lock();
                let since = |&(id, _)| Some((id, pending.get(id)?.analysed_since?));
                let replaced: Vec<_> = results.traces.iter().filter_map(since).collect();
                (replaced, pending.earliest_after(&last_arrivals).unwrap_or(arrived))
            };
            transaction(connection, || {
                if let Some(replaced) = requests_of(&replaced) {
                    connection
                        .execute_batch(&format!("DELETE FROM store.requests WHERE {replaced}"))?;
                }
                writer.dictionaries.append(
                    connection,
                    results,
                    rollups,
                    &last_arrivals,
                    arrived,
                )?;
                Columns::new(&[analysed_before]).int(|at| *at).append_to(connection, "progress")
            })?;
            writer.has_deltas = true;
            let mut pending = self.pending.lock();
            for (id, revision) in &results.traces {
                pending.analysed(*id, revision.last_arrival_ns);
            }
            Ok(())
        })
    }
}

/// The `duckdb` crate gives every failed statement the same code, so only the text tells.
fn is_out_of_memory(error: &anyhow::Error) -> bool {
    let message = error.to_string();
    message.contains("Memory") || message.contains("allocate")
}

/// [`Shared::with_writer`] rolls back after an error.
pub fn transaction<T>(
    connection: &Connection,
    work: impl FnOnce() -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    connection.execute_batch("BEGIN")?;
    let outcome = work()?;
    connection.execute_batch("COMMIT")?;
    Ok(outcome)
}

pub fn int(connection: &Connection, sql: &str) -> duckdb::Result<i64> {
    connection.query_row(sql, [], |row| row.get(0))
}

fn unanalysed(connection: &Connection, index: &Index) -> anyhow::Result<Pending> {
    let since = int(connection, "SELECT coalesce(max(analysed_before), 0) FROM store.progress")?;
    let sql = format!(
        "SELECT trace_id FROM (
             SELECT trace_id, max(arrived) AS arrived FROM store.fragments WHERE arrived >= {since} GROUP BY ALL
         ) ANTI JOIN (FROM store.requests WHERE arrived >= {since}) USING (trace_id, arrived)
         ORDER BY arrived"
    );
    let mut ids = Vec::new();
    each_row(connection, &sql, [], |mut cells| {
        ids.push(cells.trace_id());
        Ok(())
    })?;
    let mut pending = Pending::default();
    for ids in ids.chunks(16_384) {
        let stretches = ids.iter().flat_map(|id| index.arrivals(*id));
        let fragments = span_tables::of_traces(connection, ids, stretches);
        pending.restore(fragments.context("cannot read the traces that await analysis")?, since);
    }
    Ok(pending)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fieldscope_analysis::span::{Kind, Resource, Scope, Source, Span, SpanId, Status, TraceId};

    use super::*;
    use crate::backend::{Backend, QueryLimits};
    use crate::duck::Duck;

    fn span(id: u64) -> Span {
        let resource = Arc::new(Resource::new(Default::default(), "".into()));
        Span {
            trace_id: TraceId(1),
            span_id: SpanId(id),
            parent_id: None,
            start_ns: 1,
            end_ns: 2,
            name: "work".into(),
            kind: Kind::Internal,
            status: Status::Unset,
            flags: 0,
            attributes: Default::default(),
            source: Arc::new(Source { resource, scope: Scope::default() }),
            detail: None,
        }
    }

    #[test]
    fn renewal_waits_for_reads_and_replaces_only_the_instance() {
        let folder = tempfile::tempdir().unwrap();
        let query_limits = QueryLimits { time: Duration::from_secs(30), rows: 10 };
        let options = Options { memory_bytes: 1 << 30, threads: 1, query_limits, read_only: false };
        let duck = Duck::open(folder.path(), options, Clock::system()).unwrap();
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let append = |spans| runtime.block_on(duck.append(spans)).unwrap();
        let renew = || duck.shared.renew(&mut duck.shared.writer.lock()).unwrap();
        append(vec![span(1)]);
        let mark = |connection: &Connection, _: &mut Writer| {
            Ok(connection.execute_batch("CREATE VIEW old_instance AS SELECT 1")?)
        };
        duck.shared.with_writer(&mut duck.shared.writer.lock(), mark).unwrap();

        assert!(!duck.shared.database.read(|_| Ok(renew())).unwrap());
        assert!(duck.query("FROM old_instance", &[]).is_ok());
        assert!(renew());
        assert!(duck.query("FROM old_instance", &[]).is_err());

        let appended = append(vec![span(1), span(2)]);
        assert_eq!((appended.duplicates, appended.stored), (1, 1));
        assert_eq!(duck.query("FROM spans", &[]).unwrap().rows.len(), 2);
        assert_eq!(duck.due(Duration::ZERO, usize::MAX).unwrap()[0].revision.spans, 2);
    }
}
