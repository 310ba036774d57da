//! What was acknowledged stays, once, until retention takes it.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::Duration;

use fieldscope_tests::load::{Batch, Load};
use fieldscope_tests::{Collector, eventually, otlp};
use serde_json::json;

use crate::ingest::PROTOBUF;

pub fn is_acknowledged(collector: &Collector, batch: &Batch) -> bool {
    let response = collector.ingest("/v1/traces", PROTOBUF).body(batch.body.clone()).send();
    response.is_ok_and(|response| response.status() == 200)
}

/// Asserts that no span is stored twice, and returns them all.
pub fn stored_ids(collector: &Collector) -> HashSet<(u128, u64)> {
    let mut ids = HashSet::new();
    for digit in "0123456789abcdef".chars() {
        let rows = collector
            .sql(&format!("SELECT trace_id, span_id FROM spans WHERE trace_id LIKE '{digit}%'"));
        for row in rows.as_array().unwrap() {
            let hex = |at: usize| u128::from_str_radix(row[at].as_str().unwrap(), 16).unwrap();
            assert!(ids.insert((hex(0), hex(1) as u64)), "{row} is stored twice");
        }
    }
    ids
}

#[test]
fn twenty_kills_under_load_lose_and_repeat_nothing() {
    let (mut collector, mut load) = (Collector::start(), Load::new(5));
    let (acknowledged, unanswered) = (Mutex::new(Vec::new()), Mutex::new(Vec::new()));
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..20 {
        let before = acknowledged.lock().unwrap().len();
        std::thread::scope(|scope| {
            for mut load in [(); 4].map(|()| load.fork()) {
                let (collector, acknowledged, unanswered) =
                    (&collector, &acknowledged, &unanswered);
                // As an exporter does, it first sends again what got no answer.
                scope.spawn(move || {
                    let again = unanswered.lock().unwrap().pop();
                    let mut batch = again.unwrap_or_else(|| load.batch(100));
                    while is_acknowledged(collector, &batch) {
                        acknowledged
                            .lock()
                            .unwrap()
                            .push(std::mem::replace(&mut batch, load.batch(100)));
                    }
                    unanswered.lock().unwrap().push(batch);
                });
            }
            eventually("spans are flowing", || {
                (acknowledged.lock().unwrap().len() > before).then_some(())
            });
            std::thread::sleep(Duration::from_millis(random.u64(..300)));
            let pid = rustix::process::Pid::from_raw(collector.pid() as i32).unwrap();
            rustix::process::kill_process(pid, rustix::process::Signal::KILL).unwrap();
        });
        collector.restart();
    }
    let (acknowledged, unanswered) =
        (acknowledged.into_inner().unwrap(), unanswered.into_inner().unwrap());
    let stored = stored_ids(&collector);
    assert!(acknowledged.iter().flat_map(|batch| &batch.ids).all(|id| stored.contains(id)));

    // The results are those of a collector that got the same spans in peace.
    let calm = Collector::start();
    assert!(unanswered.iter().all(|batch| is_acknowledged(&collector, batch)));
    for batches in acknowledged.chunks(50).chain([&unanswered[..]]) {
        let body = batches.iter().flat_map(|batch| batch.body.iter().copied()).collect();
        assert!(is_acknowledged(&calm, &Batch { body, ids: Vec::new() }));
    }
    let results = |collector: &Collector| {
        collector.settle();
        [
            "SELECT count(*) FROM spans",
            "SELECT count(*), sum(calls) FROM requests",
            "SELECT sum(requests), sum(calls) FROM operation_minutes",
            "SELECT id, requests FROM findings ORDER BY id",
        ]
        .map(|sql| collector.sql(sql))
    };
    assert_eq!(results(&collector), results(&calm));
}

#[test]
fn a_batch_sent_again_is_stored_once_whenever_it_comes() {
    let mut collector = Collector::start();
    let spans = otlp::posts_with_authors(1, "Posts", 5);
    let request = otlp::request("blog", [spans.clone(), spans].concat());
    collector.send(&request);
    collector.send(&request);
    collector.settle();
    collector.send(&request);
    collector.restart();
    collector.send(&request);
    collector.settle();
    assert_eq!(collector.count("spans"), 11);
    assert_eq!(
        collector.sql("SELECT requests, calls_per_request FROM findings"),
        json!([[1, 5.0]])
    );
}

#[test]
fn a_trace_that_had_not_settled_is_analysed_after_a_crash() {
    let mut collector = Collector::builder().flag("settle", "1h").start();
    collector.send(&otlp::request("blog", otlp::posts_with_authors(1, "Posts", 5)));
    collector.restart();
    collector.send(&otlp::request("blog", otlp::posts_with_authors(2, "Posts", 5)));
    assert_eq!(collector.count("requests"), 0);
    collector.restart_with(|builder| builder.flag("settle", "100ms"));
    collector.settle();
    assert_eq!(collector.sql("SELECT field, requests FROM findings"), json!([["Post.author", 2]]));
}

#[test]
fn sigterm_drains() {
    let mut collector = Collector::builder().flag("settle", "1h").start();
    collector.send(&otlp::request("blog", otlp::posts_with_authors(1, "Posts", 5)));
    assert!(collector.stop().success());
    assert!(
        collector.log().lines().all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok())
    );
    collector.restart();
    assert_eq!(collector.count("findings"), 1);
}

#[test]
fn duck_keeps_findings_and_rollups_after_their_spans_expire() {
    let mut collector = Collector::start();
    let mut spans = otlp::posts_with_authors(1, "Posts", 5);
    let year_ns = 365 * 86_400_000 * otlp::MS;
    for span in &mut spans {
        (span.start_time_unix_nano, span.end_time_unix_nano) =
            (span.start_time_unix_nano - year_ns, span.end_time_unix_nano - year_ns);
    }
    collector.send(&otlp::request("blog", spans));
    collector.settle();
    // Retention runs at each start, and counts from arrival.
    collector.restart();
    collector.send(&otlp::request("blog", otlp::posts_with_authors(2, "Posts", 5)));
    collector.settle();
    assert_eq!(collector.count("spans"), 22);

    collector.restart_with(|builder| builder.flag("retention", "1s"));
    eventually("the spans expire", || (collector.count("spans") == 0).then_some(()));
    assert_eq!(collector.count("requests") + collector.count("calls"), 0);
    assert_eq!(collector.findings()[0]["requests"], 2);
    assert_eq!(collector.sql("SELECT sum(calls) FROM call_minutes"), json!([[10.0]]));

    collector.restart_with(|builder| builder.flag("summary-retention", "1s"));
    eventually("the finding expires", || (collector.count("finding_details") == 0).then_some(()));
    collector.send(&otlp::request("blog", otlp::posts_with_authors(3, "Posts", 5)));
    collector.restart_with(|builder| builder.flag("retention", "1h"));
    collector.settle();
    assert_eq!(collector.findings()[0]["field"], "Post.author");
}
