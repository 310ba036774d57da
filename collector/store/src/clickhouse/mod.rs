//! The shared store: ClickHouse, on one server or a sharded cluster, for any number of collectors.
//!
//! `commit` stores spans, with their `templates`, and puts their traces in a `queue`. The collector
//! whose share a trace is takes it when it is `due`, and `record`s its requests in the trace's slot,
//! the minute in which it first arrived. `rollups` then sums that slot afresh, and `seal` sums hours
//! and days. Every sum replaces and none adds, so each write can be repeated, and collectors never
//! have to agree. `schema.sql` has the tables, and `views.sql` what queries see.

mod commit;
mod counters;
mod due;
mod fresh;
mod guard;
mod health;
mod labels;
mod options;
mod periods;
mod queue;
mod record;
mod request_row;
mod retention;
mod rollups;
mod seal;
mod search;
mod server;
mod setup;
mod span_row;
mod spans;
mod sums;
mod table;
mod templates;
mod text;
mod upgrade;
mod upkeep;
mod users;

use std::fs::File;
use std::io::{Seek, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use fieldscope_analysis::span::{Span, TraceId};
use fieldscope_proto::shape::ValueKey;
pub use options::{Address, Options, Replica};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use self::commit::Batch;
use self::health::Health;
use self::queue::Slots;
use self::record::{Recorder, TextRow};
use self::server::{Server, in_time};
use self::upkeep::Upkeep;
use self::users::Users;
use super::backend::{Backend, Error, Mark, Receipt, Result, Retention, Usage};
use super::clock::Clock;
use super::packer::Packer;
use super::results::{Due, Results};
use super::sums::{Group, Question};
use super::table::{Column, Param, Table};

/// Batches that wait for a writer. The receivers' limit on bytes is normally reached first.
const QUEUE_BATCHES: usize = 4096;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub struct ClickHouse {
    runtime: Handle,
    cluster: Arc<Cluster>,
    value_key: ValueKey,
    packer: Mutex<Packer>,
    queue: mpsc::Sender<Batch>,
    pace: Mutex<due::Pace>,
    recorder: Mutex<Recorder>,
    upkeep: Mutex<Upkeep>,
    users: Users,
}

/// What the parts of the backend share.
struct Cluster {
    /// In the order of their shards.
    servers: Vec<Server>,
    /// What the names of each server's own tables end in.
    local: &'static str,
    replica: Replica,
    slots: Slots,
    health: Health,
    templates: templates::Reader,
    clock: Clock,
}

impl Cluster {
    /// The server that this collector reads and writes through. It reaches the others.
    fn server(&self) -> &Server {
        &self.servers[self.replica.index as usize % self.servers.len()]
    }
}

impl ClickHouse {
    /// Waits for as long as a server is down. The store works on the caller's runtime.
    pub async fn open(options: Options) -> anyhow::Result<Self> {
        let (address, mut logged) = (&options.address, None);
        loop {
            match Self::connect(&options).await {
                Err(Error::Unavailable(reason)) => {
                    if logged.replace(reason.clone()).as_ref() != Some(&reason) {
                        tracing::warn!("waiting for {address}: {reason}");
                    }
                    tokio::time::sleep(RETRY_INTERVAL).await;
                }
                Err(error) => anyhow::bail!("cannot use {address}: {error}"),
                Ok(store) => return Ok(store),
            }
        }
    }

    async fn connect(options: &Options) -> Result<Self> {
        let (servers, value_key) = setup::prepare(&options.address).await?;
        let cluster = Arc::new(Cluster {
            servers,
            local: setup::local_suffix(&options.address),
            replica: options.replica,
            slots: Slots::new(options.span_age),
            health: Health::default(),
            templates: templates::Reader::default(),
            clock: options.clock.clone(),
        });
        cluster.health.measure(&cluster.servers, cluster.local).await?;
        cluster.health.count_pending(cluster.server()).await?;
        let (queue, batches) = mpsc::channel(QUEUE_BATCHES);
        tokio::spawn(commit::run(cluster.clone(), batches));
        let (runtime, users) = (Handle::current(), Users::new(options.query_limits));
        let (pace, recorder, upkeep) = Default::default();
        let packer = Mutex::new(Packer::new(0, options.clock.instant()));
        Ok(Self { runtime, cluster, value_key, packer, queue, pace, recorder, upkeep, users })
    }

    fn server(&self) -> &Server {
        self.cluster.server()
    }

    fn put(&self, kind: &'static str, key: &str, value: &str) -> Result<()> {
        let written = self.clock().now_ns();
        let row = TextRow { kind, key: key.into(), value: value.into(), written };
        self.runtime.block_on(self.server().insert("store_texts", &[row]))
    }
}

impl Backend for ClickHouse {
    fn append(&self, spans: Vec<Span>) -> Receipt {
        let (reply, receipt) = oneshot::channel();
        let fragments = self.packer.lock().pack(&spans, self.clock().instant());
        let is_queued = self.queue.try_send(Batch { fragments, reply }).is_ok();
        Box::pin(async move {
            let outcome = if is_queued { receipt.await.ok() } else { None };
            outcome.unwrap_or(Err(Error::Unavailable("ClickHouse has fallen behind".into())))
        })
    }

    fn due(&self, settle: Duration, max_spans: usize) -> Result<Vec<Due>> {
        let mut pace = self.pace.lock();
        let (due, round) = self.runtime.block_on(pace.take(&self.cluster, settle, max_spans))?;
        self.recorder.lock().round = round;
        Ok(due)
    }

    fn record(&self, results: &Results) -> Result<()> {
        let mut recorder = self.recorder.lock();
        self.runtime.block_on(recorder.record(self.server(), results, self.clock().now_ns()))
    }

    fn mark(&self, mark: &Mark) -> Result<()> {
        let id = format!("{:016x}", mark.finding_id);
        let row =
            [id.into(), mark.state.name().into(), mark.reason.as_str().into(), mark.at_ns.into()];
        let sql = text::bind("INSERT INTO store_marks SELECT ?, ?, ?, ?", &row);
        self.runtime.block_on(self.server().execute(&sql))
    }

    fn put_schema(&self, service: &str, sdl: &str) -> Result<()> {
        self.put("schema", service, sdl)
    }

    fn put_note(&self, key: &str, value: &str) -> Result<()> {
        self.put("note", key, value)
    }

    fn retain(&self, retention: &Retention) -> Result<()> {
        self.runtime.block_on(self.upkeep.lock().run(&self.cluster, retention))
    }

    fn trace(&self, id: TraceId) -> Result<Vec<Span>> {
        let condition = spans::trace_id_in([id]);
        let found = self.runtime.block_on(spans::of_traces(&self.cluster, &condition, None))?;
        Ok(found.traces.get(&id).map(spans::Spans::unpack).unwrap_or_default())
    }

    fn traces_with_attribute(
        &self,
        key: &str,
        value: &str,
        from_ns: i64,
        to_ns: i64,
        limit: usize,
    ) -> Result<Vec<TraceId>> {
        let search = search::with_attribute(self.server(), (key, value), from_ns..=to_ns, limit);
        self.runtime.block_on(search)
    }

    fn sums(&self, question: &Question) -> Result<Vec<Group>> {
        self.runtime.block_on(sums::sums(self.server(), question))
    }

    fn query(&self, sql: &str, params: &[Param]) -> Result<Table> {
        self.runtime.block_on(self.server().table(&text::bind(sql, params)))
    }

    fn guarded_query(
        &self,
        sql: &str,
        params: &[Param],
        cancel: &CancellationToken,
    ) -> Result<Table> {
        self.runtime.block_on(self.users.query(self.server(), sql, params, cancel))
    }

    fn describe(&self, sql: &str, params: &[Param]) -> Result<(usize, Vec<Column>)> {
        self.runtime.block_on(self.users.describe(self.server(), sql, params))
    }

    fn export_spans(&self, each: &mut dyn FnMut(Vec<Span>) -> anyhow::Result<()>) -> Result<()> {
        // Each batch is a query of its own, so that a slow reader holds none open.
        let mut last = None;
        loop {
            let spans = self.runtime.block_on(spans::after(&self.cluster, last.as_ref()))?;
            last = spans.last().cloned();
            if last.is_none() {
                return Ok(());
            }
            each(spans)?;
        }
    }

    fn export_view(&self, view: &'static str) -> Result<File> {
        let mut file = tempfile::tempfile().context("cannot make a temporary file")?;
        let query = self.server().client.query_raw(&format!("SELECT * FROM {view}"));
        let mut parquet = query.fetch_bytes("Parquet")?;
        while let Some(chunk) = self.runtime.block_on(in_time(parquet.next()))? {
            file.write_all(&chunk).context("cannot write a temporary file")?;
        }
        file.rewind().context("cannot read the export")?;
        Ok(file)
    }

    fn usage(&self) -> Usage {
        self.cluster.health.usage()
    }

    fn clock(&self) -> &Clock {
        &self.cluster.clock
    }

    fn value_key(&self) -> ValueKey {
        self.value_key
    }

    fn close(&self) -> Result<()> {
        self.runtime.block_on(rollups::refresh(self.server(), self.cluster.replica))
    }
}
