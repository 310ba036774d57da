//! Decides when to sum and seal roll-ups, to measure the store and to delete from it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinHandle;

use super::Cluster;
use super::retention::{RUNS_PER_AGE, Shards, deletable};
use super::rollups;
use super::seal::Sealer;
use crate::backend::{Result, Retention};
use crate::clock::Chore;

const MEASURE_INTERVAL: Duration = Duration::from_secs(2);
/// How often the store is checked against its size, and the least time between deletions by age.
const DELETE_INTERVAL: Duration = Duration::from_secs(1);
/// A period is sealed when it has not changed for this long.
const SEAL_INTERVAL: Duration = Duration::from_secs(5);

/// When each chore is next due.
pub struct Upkeep {
    sum: Instant,
    measure: Instant,
    deletion: Job<Ages>,
    sealing: Job<Sealer>,
}

/// A chore that may take many minutes, and so runs by itself. Each run hands its state to the next.
#[derive(Default)]
struct Job<State> {
    state: State,
    running: Option<JoinHandle<Result<State>>>,
    last_ended: Option<Instant>,
}

impl<State: Default + Send + 'static> Job<State> {
    /// Returns the error of a run that has ended, or starts the next once `pause` has passed.
    async fn tend<Run>(&mut self, pause: Duration, start: impl FnOnce(State) -> Run) -> Result<()>
    where
        Run: Future<Output = Result<State>> + Send + 'static,
    {
        if let Some(run) = self.running.take_if(|run| run.is_finished()) {
            self.last_ended = Some(Instant::now());
            self.state = run.await.map_err(anyhow::Error::from)??;
        }
        if self.running.is_none() && self.last_ended.is_none_or(|at| at.elapsed() >= pause) {
            self.running = Some(tokio::spawn(start(std::mem::take(&mut self.state))));
        }
        Ok(())
    }
}

/// When spans and summaries were last deleted by age.
#[derive(Clone, Copy, Default)]
struct Ages {
    spans: Chore,
    summaries: Chore,
}

impl Default for Upkeep {
    fn default() -> Self {
        let now = Instant::now();
        Self { sum: now, measure: now, deletion: Job::default(), sealing: Job::default() }
    }
}

impl Upkeep {
    pub async fn run(&mut self, cluster: &Arc<Cluster>, retention: &Retention) -> Result<()> {
        let outcome = self.keep_current(cluster).await;
        // Readiness must recover without a span arriving, since an unready pod gets none.
        cluster.health.observe(&outcome);
        let unfinished = outcome?;
        if cluster.replica.index > 0 {
            return Ok(());
        }
        let delete = |ages| delete(cluster.clone(), *retention, ages, unfinished);
        self.deletion.tend(DELETE_INTERVAL, delete).await?;
        self.sealing.tend(SEAL_INTERVAL, |sealer| seal(cluster.clone(), sealer)).await
    }

    /// Returns the arrival from which on spans may be unanalysed.
    async fn keep_current(&mut self, cluster: &Cluster) -> Result<i64> {
        let (started, now) = (Instant::now(), cluster.clock.now_ns());
        if started >= self.sum || cluster.health.usage().pending_spans == 0 {
            rollups::refresh(cluster.server(), cluster.replica).await?;
            // A slot is summed whole each time, so a busy one waits longer while analysis has work.
            self.sum = Instant::now() + (started.elapsed() * 20).min(Duration::from_secs(60));
        }
        if started >= self.measure {
            cluster.health.measure(&cluster.servers, cluster.local).await?;
            self.measure = Instant::now() + MEASURE_INTERVAL;
        }
        Ok(cluster.health.count_pending(cluster.server()).await?.unwrap_or(now))
    }
}

async fn seal(cluster: Arc<Cluster>, mut sealer: Sealer) -> Result<Sealer> {
    sealer.run(cluster.server(), cluster.clock.now_ns() / 1_000_000_000).await?;
    Ok(sealer)
}

async fn delete(
    cluster: Arc<Cluster>,
    retention: Retention,
    mut ages: Ages,
    unfinished: i64,
) -> Result<Ages> {
    let shards = Shards { servers: &cluster.servers, local: cluster.local };
    let expired = |deletion: &mut Chore, age: Duration| {
        let is_due = deletion.take_turn(&cluster.clock, age / RUNS_PER_AGE);
        is_due.then(|| deletable(cluster.clock.ago_ns(age), age))
    };
    let excess =
        shards.excess(&cluster.health.usage(), retention.max_bytes, cluster.clock.now_ns()).await?;
    // Slots go whole, and one may hold all of the excess.
    let excess = excess.map(|arrived| cluster.slots.after(arrived));
    if let Some(before) = expired(&mut ages.spans, retention.span_age).max(excess) {
        shards.delete_spans(cluster.slots, before.min(unfinished)).await?;
        cluster.health.measure(shards.servers, shards.local).await?;
    }
    if let Some(before) = expired(&mut ages.summaries, retention.summary_age) {
        shards.delete_summaries(before).await?;
    }
    Ok(ages)
}
