//! ClickHouse goes away, and writes break off halfway.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use fieldscope_tests::clickhouse::{ClickHouse, PASSWORD};
use fieldscope_tests::{Collector, eventually, otlp};
use serde_json::json;

use crate::{faulty, on};

#[test]
#[ignore = "needs ClickHouse"]
fn senders_retry_while_it_is_down_and_a_new_collector_waits() {
    let mut clickhouse = ClickHouse::start(1);
    let store = clickhouse.new_store();
    let collector = on(&store).flag("settle", "1h").start();
    collector.send(&faulty(1));
    clickhouse.shards[0].kill();

    let refusal = collector.post(&faulty(2));
    assert_eq!(refusal.status(), 503);
    assert!(refusal.headers().contains_key("retry-after"));
    assert!(collector.get("/readyz").text().unwrap().contains("ClickHouse is out of reach"));
    assert_eq!(collector.get("/healthz").status(), 200);
    assert_eq!(collector.get("/findings").status(), 503);
    assert_eq!(collector.try_sql("SELECT 1").0, 503);

    let mut waiting = on(&store).command().stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(waiting.stderr.take().unwrap()).lines().map(Result::unwrap);
    let first = log.next().unwrap();
    assert!(first.contains("waiting for clickhouse://") && !first.contains(PASSWORD), "{first}");
    clickhouse.shards[0].restart();
    assert!(log.any(|line| line.contains("listening")));

    eventually("it is ready", || (collector.get("/readyz").status() == 200).then_some(()));
    collector.send(&faulty(2));
    collector.settle();
    assert_eq!(collector.sql("SELECT requests FROM findings"), json!([[2]]));
    assert!(!collector.log().contains(PASSWORD));
    waiting.kill().unwrap();
    waiting.wait().unwrap();
}

/// Each step of a round is made to fail in turn, so those before it are repeated several times.
#[test]
#[ignore = "needs ClickHouse"]
fn a_round_that_breaks_off_at_any_step_counts_once() {
    let clickhouse = ClickHouse::start(1);
    let (server, store) = (&clickhouse.shards[0], clickhouse.store("steps"));
    let mut collector = on(&store).flag("store-password", PASSWORD).start();
    let steps = [
        ("store_traces", "0"),
        ("store_sightings", "0"),
        ("store_request_rows", "0"),
        ("store_stale_slots", "traces < 0"),
        ("store_queue", "spans > 0"),
        ("store_minutes", "series = 6"),
        ("store_stale_slots", "traces > 0"),
    ];
    for (trace, (table, allowed)) in (1..).zip(steps) {
        // The first part is an N+1 of 5 calls, and the rest makes it one of 8.
        let spans = otlp::posts_with_authors(trace, "Posts", 8);
        collector.send(&otlp::request("blog", spans[..11].to_vec()));
        collector.settle();
        let alter = format!("ALTER TABLE steps.{table}");
        server.sql(&format!("{alter} ADD CONSTRAINT broken CHECK {allowed}"));
        collector.send(&otlp::request("blog", spans[11..].to_vec()));
        eventually("the step fails", || collector.log().contains("broken").then_some(()));
        collector.kill();
        server.sql(&format!("{alter} DROP CONSTRAINT broken"));
        collector.restart();
        collector.settle();
        let found = collector.sql("SELECT requests, calls_per_request FROM findings");
        assert_eq!(found, json!([[trace as u64, 8.0]]), "{table}");
    }
    assert_eq!(collector.sql("SELECT sum(calls) FROM operation_minutes"), json!([[56.0]]));
    assert_eq!(collector.count("calls"), 56);
}

#[test]
#[ignore = "needs ClickHouse"]
fn retention_deletes_on_every_shard_by_size_and_by_age() {
    let clickhouse = ClickHouse::start(2);
    let mut collector = on(&clickhouse.new_store()).flag("retention", "200s").start();
    let send = |collector: &Collector, traces: std::ops::Range<u128>| {
        let resource_spans = traces.flat_map(|trace| faulty(trace).resource_spans).collect();
        collector.send(&otlp::Request { resource_spans });
        collector.settle();
    };
    let expires = |collector: &Collector, view| {
        eventually("the rows expire", || (collector.count(view) == 0).then_some(()));
    };
    send(&collector, 1..21);
    assert_eq!(collector.count("spans"), 220);
    collector.restart_with(|it| it.flag("retention-size", "1kB"));
    expires(&collector, "spans");
    expires(&collector, "requests");

    collector.restart_with(|it| it.flag("retention", "1s").flag("retention-size", "1GB"));
    send(&collector, 21..41);
    expires(&collector, "spans");
    expires(&collector, "calls");
    assert_eq!(collector.sql("SELECT requests FROM findings"), json!([[40]]));

    collector.restart_with(|it| it.flag("summary-retention", "1s"));
    expires(&collector, "call_minutes");
    expires(&collector, "finding_details");
}

#[test]
#[ignore = "needs ClickHouse"]
fn retention_drops_expired_days_without_rewriting_any() {
    let clickhouse = ClickHouse::start(1);
    let mut collector = on(&clickhouse.store("days")).flag("store-password", PASSWORD).start();
    collector.send(&faulty(1));
    collector.settle();
    for days in [6, 9, 10] {
        clickhouse.shards[0].sql(&format!(
            "INSERT INTO days.store_span_rows SELECT * REPLACE (
                 '{days:032x}' AS trace_id, arrived - {days} * 86400000000000 AS arrived)
             FROM days.store_span_rows AS copied WHERE copied.trace_id = '{:032x}'",
            1
        ));
    }
    collector.restart();
    eventually("the two oldest days are gone", || (collector.count("spans") == 22).then_some(()));
    assert_eq!(clickhouse.shards[0].sql("SELECT count() FROM system.mutations"), "0");
}

#[test]
#[ignore = "needs ClickHouse"]
fn retention_deletes_the_templates_and_sites_that_nothing_names() {
    let clickhouse = ClickHouse::start(1);
    let server = &clickhouse.shards[0];
    let mut collector = on(&clickhouse.store("shared")).flag("store-password", PASSWORD).start();
    collector.send(&faulty(1));
    collector.settle();
    let tables = ["templates", "resources", "sites"].map(|name| format!("shared.store_{name}"));
    for table in &tables {
        // Id 1 was last used before all that is kept, and id 2 before the spans alone.
        server.sql(&format!(
            "INSERT INTO {table} (id, written) SELECT
                 arrayJoin([1, 2]) AS id, toUnixTimestamp64Nano(now64(9) - INTERVAL [100, 30][id] DAY)"
        ));
    }
    collector.restart();
    let left = |table| server.sql(&format!("SELECT groupArray(id) FROM {table} WHERE id < 3"));
    eventually("they expire", || {
        (tables.each_ref().map(left) == ["[]", "[]", "[2]"]).then_some(())
    });
    assert_eq!([collector.count("spans"), collector.count("calls")], [11, 5]);
}
