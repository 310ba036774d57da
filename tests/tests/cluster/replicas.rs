//! Several collectors on a sharded cluster find what one finds on DuckDB.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, RwLock};
use std::time::Duration;

use fieldscope_tests::clickhouse::{ClickHouse, Shard};
use fieldscope_tests::otlp::{self, Request};
use fieldscope_tests::{Collector, client, corpus, eventually, fieldscope, succeed};
use prost::Message;
use serde_json::{Value, json};

use crate::{faulty, on};

const VALUES_HASH: &str = "fieldscope.call.values";

/// Three collectors that start at once on an empty database.
fn replicas(store: &str, shares: [&str; 3]) -> [Collector; 3] {
    std::thread::scope(|scope| {
        let start = |share| scope.spawn(move || on(store).flag("replica", share).start());
        shares.map(start).map(|started| started.join().unwrap())
    })
}

/// The spans of the corpus, shuffled, in requests of 100.
fn shuffled_corpus(random: &mut fastrand::Rng) -> Vec<Request> {
    let mut singles = Vec::new();
    let batches = corpus::files().into_iter().flat_map(|file| corpus::batches(&file));
    for mut resource in batches.flat_map(|batch| batch.resource_spans) {
        for mut scope in std::mem::take(&mut resource.scope_spans) {
            for span in std::mem::take(&mut scope.spans) {
                let mut single = resource.clone();
                single.scope_spans.push(scope.clone());
                single.scope_spans[0].spans.push(span);
                singles.push(single);
            }
        }
    }
    random.shuffle(&mut singles);
    singles.chunks(100).map(|some| Request { resource_spans: some.to_vec() }).collect()
}

/// The rows of a view, in order. JSON is parsed, and hashes of values are left out, since each
/// store has a key of its own for them.
fn rows(collector: &Collector, sql: &str) -> (Value, Vec<String>) {
    let (status, mut answer) = collector.try_sql(sql);
    assert_eq!((status, &answer["truncated"]), (200, &json!(false)), "{sql}: {}", answer["error"]);
    let cell = |cell: &Value| match cell.as_str().map(serde_json::from_str) {
        Some(Ok(Value::Object(mut members))) => {
            members.remove(VALUES_HASH);
            members.sort_keys();
            Value::Object(members)
        }
        Some(Ok(Value::Array(items))) => items.into(),
        _ => cell.clone(),
    };
    let row = |row: &Value| row.as_array().unwrap().iter().map(cell).collect::<Value>().to_string();
    let mut rows: Vec<_> = answer["rows"].as_array().unwrap().iter().map(row).collect();
    rows.sort();
    (answer["columns"].take(), rows)
}

#[track_caller]
fn assert_same_views(cluster: &Collector, duck: &Collector) {
    let whole = ["spans", "requests", "resolvers", "calls", "occurrences"];
    let whole = whole.map(|view| format!("SELECT * FROM {view}"));
    // The evidence depends on the order of analysis, and the state on when it was last judged.
    let findings = ["findings", "hints"].map(|view| {
        format!(
            "SELECT id, kind, environment, service, operation, path, requests, calls_per_request,
                 saving_ms, total_saving_ms FROM {view}"
        )
    });
    let rollups = [
        ("operation", "operation_type", "requests duration_ns failed calls traced"),
        ("field", "path, field", "executions own_ns requests calls errors"),
        ("call", "path, region, target, to_region", "calls duration_ns failed"),
        ("finding", "finding_id", "requests calls saving_ns duration_ns"),
    ];
    let rollups = rollups.map(|(view, keys, measures)| {
        let keys = format!("minute, environment, service, operation, {keys}");
        let sums: Vec<_> = measures.split(' ').map(|it| format!("sum({it}) AS all_{it}")).collect();
        format!("SELECT {keys}, {} FROM {view}_minutes GROUP BY {keys}", sums.join(", "))
    });
    for sql in whole.iter().chain(&findings).chain(&rollups) {
        let (found, expected) = (rows(cluster, sql), rows(duck, sql));
        assert_eq!(found.0, expected.0, "{sql}");
        assert!(!expected.1.is_empty(), "{sql}");
        for (found, expected) in found.1.iter().zip(&expected.1) {
            assert_eq!(found, expected, "{sql}");
        }
        assert_eq!(found.1.len(), expected.1.len(), "{sql}");
    }
}

fn duck_with_corpus() -> Collector {
    let duck = on("duckdb").flag("settle", "2s").start();
    duck.import(corpus::files());
    duck
}

#[test]
#[ignore = "needs ClickHouse"]
fn sprayed_spans_give_the_findings_of_one_collector_though_a_collector_and_a_shard_die() {
    let mut clickhouse = ClickHouse::start(2);
    let mut collectors = replicas(&clickhouse.new_store(), ["0/3", "1/3", "2/3"]);
    let requests = shuffled_corpus(&mut fastrand::Rng::with_seed(7));
    let urls = RwLock::new(collectors.each_ref().map(|collector| collector.urls.http.clone()));
    let (total, unsent) = (requests.len(), Mutex::new(requests));
    let (sent, refused) = (AtomicUsize::new(0), AtomicUsize::new(0));
    // As an exporter behind a Service does: any replica, until one acknowledges.
    let spray = |seed| {
        let (client, mut random) = (client().build().unwrap(), fastrand::Rng::with_seed(seed));
        while let Some(request) = { unsent.lock().unwrap().pop() } {
            eventually("a replica takes the spans", || {
                let url = urls.read().unwrap()[random.usize(..3)].clone() + "/v1/traces";
                let post = client.post(url).header("content-type", "application/x-protobuf");
                let status = post.body(request.encode_to_vec()).send().ok()?.status().as_u16();
                assert!([200, 503].contains(&status), "{status}");
                refused.fetch_add((status == 503).into(), Relaxed);
                (status == 200).then_some(())
            });
            sent.fetch_add(1, Relaxed);
            std::thread::sleep(Duration::from_millis(100));
        }
    };
    let until = |fifths: usize| {
        eventually("spans flow", || (sent.load(Relaxed) >= total * fifths / 5).then_some(()));
    };
    std::thread::scope(|scope| {
        for seed in 0..3 {
            scope.spawn(move || spray(seed));
        }
        until(1);
        collectors[1].kill();
        until(2);
        collectors[1].restart();
        urls.write().unwrap()[1].clone_from(&collectors[1].urls.http);
        until(3);
        clickhouse.shards[1].kill();
        eventually("senders are told to retry", || (refused.load(Relaxed) > 3).then_some(()));
        // This build of ClickHouse may abort when a peer resets a connection, so revive them all.
        eventually("all spans are taken", || {
            clickhouse.shards.iter_mut().for_each(Shard::revive);
            (sent.load(Relaxed) == total).then_some(())
        });
    });
    collectors.iter().for_each(Collector::settle);

    let duck = duck_with_corpus();
    assert!(duck.findings().len() > 20);
    let ids = |collector: &Collector| {
        Vec::from_iter(collector.findings().into_iter().map(|mut finding| finding["id"].take()))
    };
    for collector in &collectors {
        assert_eq!((ids(collector), collector.count("spans")), (ids(&duck), duck.count("spans")));
        assert!(collector.metric("traces_analysed_total") > 0.0);
    }
    assert_same_views(&collectors[2], &duck);
    for shard in &clickhouse.shards {
        let rows =
            "SELECT sum(total_rows) > 1000 FROM system.tables WHERE name = 'store_span_rows_local'";
        assert_eq!(shard.sql(rows), "1");
    }
}

#[test]
#[ignore = "needs ClickHouse"]
fn a_share_waits_for_its_collector_and_overlapping_shares_count_once() {
    let clickhouse = ClickHouse::start(1);
    let store = clickhouse.new_store();
    let first = on(&store).flag("replica", "0/2").start();
    let traces = |ids: std::ops::Range<u128>| Request {
        resource_spans: ids.flat_map(|trace| faulty(trace).resource_spans).collect(),
    };
    first.send(&traces(1..41));
    let own =
        eventually("a share is analysed", || Some(first.count("requests")).filter(|n| *n > 0));
    assert!(own < 40 && first.metric("pending_traces") > 0.0);

    // As in a rolling update from two replicas to one or three.
    let others = replicas(&store, ["0/1", "0/1", "1/3"]);
    for (at, collector) in (1..10).zip(others.iter().cycle()) {
        collector.send(&traces(at * 41..at * 41 + 40));
    }
    others.iter().for_each(Collector::settle);
    assert_eq!(first.count("requests"), 400);
    assert_eq!(first.sql("SELECT requests, calls_per_request FROM findings"), json!([[400, 5.0]]));
    assert_eq!(first.sql("SELECT sum(calls) FROM call_minutes"), json!([[2000.0]]));

    // A mark that one replica takes holds on all of them.
    let id = first.findings()[0]["id"].as_str().unwrap().to_owned();
    let ignore = others[2].request(reqwest::Method::POST, &format!("/api/v1/findings/{id}/ignore"));
    ignore.json(&json!({"reason": r"it's \ known?"})).send().unwrap().error_for_status().unwrap();
    assert_eq!(
        first.sql("SELECT state, ignore_reason FROM findings"),
        json!([["ignored", r"it's \ known?"]])
    );
}

#[test]
#[ignore = "needs ClickHouse"]
fn replicas_hash_a_value_alike() {
    let clickhouse = ClickHouse::start(2);
    let collectors = replicas(&clickhouse.new_store(), ["0/3", "1/3", "2/3"]);
    let spans = otlp::posts_with_authors(1, "Posts", 5);
    for (trace, collector) in (1u128..).zip(&collectors) {
        let call = otlp::Span { trace_id: trace.to_be_bytes().into(), ..spans[2].clone() };
        collector.send(&otlp::request("blog", vec![call]));
    }
    let distinct = "SELECT count(*), count(DISTINCT attributes) FROM spans WHERE attributes LIKE '%call.values%'";
    assert_eq!(collectors[0].sql(distinct), json!([[3, 1]]));
}

#[test]
#[ignore = "needs ClickHouse"]
fn export_and_import_move_a_duckdb_store_over() {
    let (clickhouse, duck) = (ClickHouse::start(1), duck_with_corpus());
    let file = duck.folder().join("spans.jsonl");
    succeed(fieldscope().args(["export", "--format", "otlp", "--url", &duck.urls.ui]).arg(&file));
    let collector = on(&clickhouse.new_store()).start();
    collector.import([&file]);
    assert_same_views(&collector, &duck);
}
