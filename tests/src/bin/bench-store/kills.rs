//! Kills a collector under load again and again. It must lose nothing and count nothing twice.

use std::sync::Mutex;
use std::time::Duration;

use fieldscope_tests::load::Batch;
use fieldscope_tests::traffic::Traffic;
use fieldscope_tests::{Collector, eventually};
use rustix::process::{Pid, Signal, kill_process};

use crate::measure::{Figures, setting};

/// Each second or so of load covers hours, so that hours and days are sealed all the time.
const SPANS_A_DAY: usize = 400_000;
const DAYS: usize = 400;
/// Spans expire during the run, and the roll-ups must still hold them.
const RETENTION: Duration = Duration::from_secs(20);

/// What was acknowledged.
#[derive(Default)]
struct Sent {
    spans: usize,
    requests: usize,
    /// The batches of the latest life of the collector, which have not expired yet.
    recent: Vec<Batch>,
}

pub fn run() -> Figures {
    let retention = format!("{}s", RETENTION.as_secs());
    let mut collector = Collector::builder().flag("retention", retention).start();
    let mut traffic =
        Traffic::new(5).over(Duration::from_secs(DAYS as u64 * 86_400), DAYS * SPANS_A_DAY);
    let (sent, unanswered) = (Mutex::<Sent>::default(), Mutex::new(Vec::new()));
    let (kills, mut random) = (setting("KILLS", 200), fastrand::Rng::with_seed(5));
    for kill in 1..=kills {
        std::thread::scope(|scope| {
            for mut traffic in [(); 4].map(|()| traffic.fork()) {
                let (collector, sent, unanswered) = (&collector, &sent, &unanswered);
                // As an exporter does, it first sends again what got no answer.
                scope.spawn(move || {
                    let again = unanswered.lock().unwrap().pop();
                    let mut batch = again.unwrap_or_else(|| traffic.batch());
                    while send(collector, &batch) {
                        sent.lock().unwrap().add(std::mem::replace(&mut batch, traffic.batch()));
                    }
                    unanswered.lock().unwrap().push(batch);
                });
            }
            // Upkeep starts with the process, so early kills fall into sealing and retention. The
            // others wait until the load is being taken.
            if kill % 2 == 0 {
                let is_taking = || !sent.lock().unwrap().recent.is_empty();
                eventually("spans are taken", || is_taking().then_some(()));
            }
            std::thread::sleep(Duration::from_millis((700.0 * random.f64().powi(2)) as u64));
            kill_process(Pid::from_raw(collector.pid() as i32).unwrap(), Signal::KILL).unwrap();
        });
        collector.restart();
        assert_stored_once(&collector, &std::mem::take(&mut sent.lock().unwrap().recent));
        eprint!("\r{kill} of {kills} kills");
    }
    let mut sent = sent.into_inner().unwrap();
    for batch in unanswered.into_inner().unwrap() {
        eventually("the last batches are taken", || send(&collector, &batch).then_some(()));
        sent.add(batch);
    }
    collector.settle();
    // Every span but a request's first two is a resolver or its call.
    let expected = [sent.requests, sent.spans / 2 - sent.requests].map(|count| Some(count as f64));
    let by_minute = collector.sql("SELECT sum(requests), sum(calls) FROM operation_minutes");
    assert_eq!([by_minute[0][0].as_f64(), by_minute[0][1].as_f64()], expected, "by the minute");
    let by_day = &collector.json("/api/v1/operations?since=all")["operations"];
    let by_day = by_day.as_array().unwrap().iter().map(|it| it["stats"]["requests"].as_f64());
    assert_eq!(by_day.sum::<Option<f64>>(), expected[0], "by the day");
    eprintln!();
    vec![
        ("kills", kills as f64),
        ("spans", sent.spans as f64),
        ("expired_spans", sent.spans as f64 - collector.count("spans") as f64),
    ]
}

impl Sent {
    fn add(&mut self, batch: Batch) {
        self.spans += batch.ids.len();
        self.requests += batch.ids.chunk_by(|a, b| a.0 == b.0).count();
        self.recent.push(Batch { body: Vec::new(), ..batch });
    }
}

fn send(collector: &Collector, batch: &Batch) -> bool {
    let request = collector.ingest("/v1/traces", "application/x-protobuf").body(batch.body.clone());
    request.send().is_ok_and(|response| response.status() == 200)
}

fn assert_stored_once(collector: &Collector, batches: &[Batch]) {
    for batches in batches.chunks(200) {
        let ids: Vec<_> = batches.iter().flat_map(|batch| &batch.ids).collect();
        let traces = ids.chunk_by(|a, b| a.0 == b.0).map(|spans| format!("'{:032x}'", spans[0].0));
        let traces = traces.collect::<Vec<_>>().join(",");
        let counts = collector.sql(&format!(
            "SELECT count(*), count(DISTINCT span_id) FROM spans WHERE trace_id IN ({traces})"
        ));
        assert_eq!(counts, serde_json::json!([[ids.len(), ids.len()]]));
    }
}
