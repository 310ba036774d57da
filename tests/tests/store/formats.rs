//! What a release stored opens in every later one.
//!
//! Each fixture in `tests/stores` was written by the release that introduced its format, and never
//! changes. It holds two recordings: one analysed and ignored, and one that a crash left unanalysed.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use fieldscope_tests::clickhouse::{self, ClickHouse, PASSWORD};
use fieldscope_tests::{Builder, Collector, corpus, fieldscope, refuse, root, succeed};
use serde_json::json;
use tempfile::TempDir;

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

#[test]
fn duck_finishes_an_upgrade_that_was_killed_again_and_again() {
    let (data, mut random) = (folder(&oldest_folder()), fastrand::Rng::with_seed(2));
    let builder = keeping_all(Collector::builder().flag("data", data.path()));
    let mut kills = 0;
    while fs::read_to_string(data.path().join("format")).unwrap().trim() == "1" {
        let mut child = builder.command().stderr(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(log.any(|line| line.contains("format 2") || line.contains("\"ui\"")));
        // Each attempt may run for longer, so that the upgrade ends on a slow machine too.
        std::thread::sleep(Duration::from_millis(random.u64(..=kills * 10)));
        child.kill().and_then(|()| child.wait()).unwrap();
        kills += 1;
        assert!(kills < 100, "the upgrade does not end");
    }
    assert!(kills > 1, "no kill came during the upgrade");
    assert_whole(builder);
}

#[test]
fn duck_loses_nothing_when_an_upgrade_cannot_write() {
    let data = folder(&oldest_folder());
    let builder = keeping_all(Collector::builder().flag("data", data.path()));
    // Each limit on the size of files, in blocks of 512 bytes, stops it at another step.
    for blocks in [1, 1000] {
        let limit = format!(r#"trap '' XFSZ; ulimit -f {blocks}; exec "$@""#);
        let complaint = refuse(&mut builder.clone().wrapper(&["sh", "-c", &limit, "sh"]).command());
        assert!(
            complaint.contains("nothing is lost") && complaint.contains("too large"),
            "{complaint}"
        );
    }
    assert_whole(builder);
}

#[test]
fn duck_reads_a_stopped_store_of_an_old_format_without_changing_it() {
    let data = folder(&oldest_folder());
    let before = fs::read(data.path().join("store.duckdb")).unwrap();
    let sql = ["sql", "SELECT count(*) AS n FROM spans", "--format=csv", "--data"];
    assert_eq!(succeed(fieldscope().args(sql).arg(data.path())), "n\n501\n");
    assert!(fs::read(data.path().join("store.duckdb")).unwrap() == before);
}

fn oldest_folder() -> PathBuf {
    root().join("tests/stores/duckdb/format-1")
}

fn folder(fixture: &Path) -> TempDir {
    let data = tempfile::tempdir().unwrap();
    for file in entries(fixture) {
        fs::write(data.path().join(file.file_stem().unwrap()), unpacked(&file)).unwrap();
    }
    data
}

fn open_folder(fixture: &Path) {
    let data = folder(fixture);
    assert_whole(Collector::builder().flag("data", data.path()));
}

fn keeping_all(builder: Builder) -> Builder {
    builder.flag("retention", "200years").flag("summary-retention", "200years")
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
    let collector = keeping_all(builder).start();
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
        let since = "start_time > '2020-01-01 00:00:00'";
        let sql = format!("SELECT {value} FROM {view} WHERE trace_id = '{TRACE}' AND {since}");
        assert_eq!(collector.sql(&sql), json!([[expected]]), "{sql}");
    }
    let as_their_spans =
        "SELECT count(*) FROM calls JOIN spans USING (trace_id, span_id, start_time)";
    assert_eq!(collector.sql(as_their_spans), json!([[collector.count("calls")]]));
    let found = collector.json("/api/v1/traces?since=all&attribute=network.peer.port%3D43838");
    assert_eq!(found["requests"][0]["trace_id"], TRACE);
    let stats = &collector.json("/api/v1/overview?since=all")["stats"];
    let requests = collector
        .sql("SELECT count(*), max(duration_ms) FROM requests WHERE operation_type IS NOT NULL");
    assert_eq!(stats["requests"].as_f64(), requests[0][0].as_f64());
    let slowest = stats["latency"]["p99_ms"].as_f64().unwrap() / requests[0][1].as_f64().unwrap();
    assert!((0.9..1.1).contains(&slowest), "{stats} against {requests}");

    collector.import(["apollo-sql-n1", "apollo-http-n1-merged"].map(corpus::file));
    assert_eq!((collector.count("spans"), collector.sql(findings)), (501, expected));
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn unpacked(file: &Path) -> Vec<u8> {
    zstd::decode_all(&*fs::read(file).unwrap()).unwrap()
}
