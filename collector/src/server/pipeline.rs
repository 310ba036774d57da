//! The background work of a collector: analysing traces that have settled, and retention.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Context;
use fieldscope_analysis::analyze;
use fieldscope_analysis::settings::Settings;
use fieldscope_query::history;
use fieldscope_store::{
    self as store, Due, LabelLimits, Results, ResultsBuilder, Retention, Store,
};
use parking_lot::Mutex;

use crate::server::metrics::{Counter, Metrics};

/// Large rounds make few roll-up rows and few commits; this bounds their memory.
const ROUND_SPANS: usize = 100_000;
const UPKEEP_INTERVAL: Duration = Duration::from_millis(500);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(2);

pub struct Pipeline {
    pub store: Store,
    pub settings: Arc<Settings>,
    pub metrics: Arc<Metrics>,
    pub settle: Duration,
    pub retention: Retention,
    pub threads: usize,
}

pub struct Running {
    /// Each thread stops when its sender is dropped.
    threads: [(SyncSender<()>, JoinHandle<()>); 2],
}

impl Running {
    /// Analyses all that is stored, settled or not, and then stops.
    pub fn drain(self) {
        for (stop, thread) in self.threads {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// The traces of one round. Each worker takes the next until none is left.
struct Round {
    traces: Vec<Due>,
    next: AtomicUsize,
}

struct Analyser {
    pipeline: Arc<Pipeline>,
    limits: Arc<Mutex<LabelLimits>>,
    /// Workers live as long as the collector, because analysis keeps its caches by thread.
    workers: Vec<(SyncSender<Arc<Round>>, Receiver<Results>)>,
}

impl Pipeline {
    pub fn start(self) -> std::io::Result<Running> {
        let interval =
            (self.settle / 5).clamp(Duration::from_millis(20), Duration::from_millis(500));
        let pipeline = Arc::new(self);
        let analyser = Analyser::start(pipeline.clone())?;
        let analysis = background("analyser", move |stop| {
            let (store, metrics) = (&analyser.pipeline.store, &analyser.pipeline.metrics);
            if let Err(error) = history::teach_limits(store, &mut analyser.limits.lock()) {
                tracing::warn!("the limits on names start without those that are stored: {error}");
            }
            repeat(stop, metrics, "results", || {
                let started = Instant::now();
                let is_full = analyser.round(analyser.pipeline.settle)?;
                Ok(if is_full {
                    Duration::ZERO
                } else {
                    interval.saturating_sub(started.elapsed())
                })
            });
            let drain = || {
                while analyser.round(Duration::ZERO)? {}
                // One more, to store the counters of the last.
                analyser.round(Duration::ZERO).and_then(|_| store.close())
            };
            if let Err(error) = drain() {
                tracing::warn!("what is left will be analysed at the next start: {error}");
            }
        })?;
        let upkeep = background("upkeep", move |stop| {
            repeat(stop, &pipeline.metrics, "upkeep", || {
                pipeline.store.retain(&pipeline.retention).map(|()| UPKEEP_INTERVAL)
            });
        })?;
        Ok(Running { threads: [upkeep, analysis] })
    }

    fn work(&self, round: &Round, limits: &Mutex<LabelLimits>) -> Results {
        let mut results = ResultsBuilder::new(limits);
        while let Some(trace) = round.traces.get(round.next.fetch_add(1, Ordering::Relaxed)) {
            // A trace that stayed due would fail again, also after a restart, and hold up the rest.
            let requests =
                catch_unwind(AssertUnwindSafe(|| analyze(&(trace.spans)(), &self.settings)));
            let requests = requests.unwrap_or_else(|_| {
                tracing::error!(trace_id = %trace.id, "a trace could not be analysed; its spans are kept");
                self.metrics.add(Counter::Failures, "analysis", 1);
                Vec::new()
            });
            results.replace(trace, requests);
        }
        results.finish()
    }
}

impl Analyser {
    fn start(pipeline: Arc<Pipeline>) -> std::io::Result<Self> {
        let limits = Arc::<Mutex<LabelLimits>>::default();
        let worker = |_| {
            let (pipeline, limits) = (pipeline.clone(), limits.clone());
            let ((give, rounds), (reply, results)) =
                (sync_channel::<Arc<Round>>(1), sync_channel(1));
            Builder::new().name("analysis".into()).spawn(move || {
                let _ = rounds
                    .iter()
                    .try_for_each(|round| reply.send(pipeline.work(&round, &limits)).ok());
            })?;
            Ok((give, results))
        };
        let workers = (0..pipeline.threads).map(worker).collect::<std::io::Result<_>>()?;
        Ok(Self { pipeline, limits, workers })
    }

    /// Returns whether more traces may be due already.
    fn round(&self, settle: Duration) -> store::Result<bool> {
        let Pipeline { store, metrics, .. } = &*self.pipeline;
        let (started, mut traces) = (Instant::now(), store.due(settle, ROUND_SPANS)?);
        let (count, spans) =
            (traces.len(), traces.iter().map(|trace| trace.revision.spans).sum::<usize>());
        let counters = metrics.unsaved();
        if count == 0 && counters.is_empty() {
            return Ok(false);
        }
        self.limits.lock().forget_unused(store.clock());
        let mut builder = ResultsBuilder::new(&self.limits);
        for ((counter, cause), gain) in &counters {
            let cause = Some(*cause).filter(|cause| !cause.is_empty());
            builder.count(store.clock().now_ns(), counter.name(), cause, *gain);
        }
        let mut results = builder.finish();
        // Like traces use the same labels and sums, which then stay in the processor's cache. Their
        // rows also compress better side by side.
        traces.sort_by_key(|trace| (trace.revision.spans, trace.likeness));
        let round = Arc::new(Round { traces, next: AtomicUsize::new(0) });
        let workers = &self.workers[..self.workers.len().min(count.div_ceil(64))];
        let working: Vec<_> =
            workers.iter().filter(|(give, _)| give.send(round.clone()).is_ok()).collect();
        let shares: Vec<_> = working.iter().map(|(_, results)| results.recv()).collect();
        for share in shares {
            results.merge(share.context("an analysis thread has stopped")?);
        }
        store.record(&results)?;
        metrics.saved(&counters);
        metrics.add(Counter::TracesAnalysed, "", count as u64);
        for (limit, folded) in self.limits.lock().take_counts() {
            metrics.add(Counter::ValuesFolded, limit, folded);
        }
        if count > 0 {
            metrics.analysis_time.add(started.elapsed());
        }
        Ok(spans >= ROUND_SPANS)
    }
}

fn background(
    name: &str,
    run: impl FnOnce(&Receiver<()>) + Send + 'static,
) -> std::io::Result<(SyncSender<()>, JoinHandle<()>)> {
    let (stop, stopped) = sync_channel(0);
    Ok((stop, Builder::new().name(name.into()).spawn(move || run(&stopped))?))
}

/// Runs `step`, which says how long to pause, until `stop`. A lasting failure is logged once.
fn repeat(
    stop: &Receiver<()>,
    metrics: &Metrics,
    name: &'static str,
    step: impl Fn() -> store::Result<Duration>,
) {
    let (mut pause, mut is_failing) = (Duration::ZERO, false);
    while stop.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let outcome = step();
        if let Err(error) = &outcome {
            metrics.add(Counter::Failures, name, 1);
            if !is_failing {
                tracing::error!("{name} failed, and will be tried again: {error}");
            }
        }
        is_failing = outcome.is_err();
        pause = outcome.unwrap_or(PAUSE_AFTER_FAILURE);
    }
}
