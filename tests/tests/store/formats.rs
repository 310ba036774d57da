//! What a release stored opens in every later one.
//!
//! Each fixture in `tests/stores` was written by the release that introduced its format, and never
//! changes. It holds two recordings: one analysed and ignored, and one that a crash left unanalysed.

use std::fs;
use std::path::{Path, PathBuf};

use fieldscope_tests::clickhouse::{self, ClickHouse, PASSWORD};
use fieldscope_tests::{Builder, Collector, corpus, root};
use serde_json::json;

const TRACE: &str = "25d27828f593e3239bf08e97d69f3171";

#[test]
fn every_released_format_opens() {
    let store = if clickhouse::is_under_test() { "clickhouse" } else { "duckdb" };
    let fixtures = entries(&root().join("tests/stores").join(store));
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        if clickhouse::is_under_test() { open_dump(&fixture) } else { open_folder(&fixture) }
    }
}

fn open_folder(fixture: &Path) {
    let data = tempfile::tempdir().unwrap();
    for file in entries(fixture) {
        fs::write(data.path().join(file.file_stem().unwrap()), unpacked(&file)).unwrap();
    }
    assert_whole(Collector::builder().flag("data", data.path()));
}

/// A dump makes the database `released`, with a statement on each line.
fn open_dump(fixture: &Path) {
    let clickhouse = ClickHouse::start(1);
    for statement in String::from_utf8(unpacked(fixture)).unwrap().lines() {
        clickhouse.shards[0].sql(statement);
    }
    let builder = Collector::builder().flag("store", clickhouse.store("released"));
    assert_whole(builder.flag("store-password", PASSWORD));
}

fn assert_whole(builder: Builder) {
    let collector =
        builder.flag("retention", "200years").flag("summary-retention", "200years").start();
    collector.settle();
    let findings = "SELECT operation, field, requests, calls_per_request, state FROM findings \
                    ORDER BY calls_per_request";
    let expected = json!([
        ["RecentPosts", "Post.author", 3, 10.0, "open"],
        ["RecentPosts", "Post.author", 3, 20.0, "ignored"],
    ]);
    assert_eq!((collector.count("spans"), collector.sql(findings)), (501, expected.clone()));

    // Packed lists and digests are our own formats, so their contents are checked too.
    for (value, view, expected) in [
        ("count(DISTINCT parent_span_id)", "spans", json!(24)),
        ("max(start_ns) - min(start_ns)", "spans", json!(62_000_000)),
        ("sum(duration_ns)::BIGINT", "spans", json!(1_343_969_418)),
        ("sum(executions)::BIGINT", "resolvers", json!(61)),
        ("round(sum(duration_ms), 3)", "calls", json!(202.239)),
    ] {
        let sql = format!("SELECT {value} FROM {view} WHERE trace_id = '{TRACE}'");
        assert_eq!(collector.sql(&sql), json!([[expected]]), "{sql}");
    }
    let found = collector.json("/api/v1/traces?since=all&attribute=network.peer.port%3D43838");
    assert_eq!(found["requests"][0]["trace_id"], TRACE);

    collector.import(["apollo-sql-n1", "apollo-http-n1-merged"].map(corpus::file));
    assert_eq!((collector.count("spans"), collector.sql(findings)), (501, expected));
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn unpacked(file: &Path) -> Vec<u8> {
    zstd::decode_all(&*fs::read(file).unwrap()).unwrap()
}
