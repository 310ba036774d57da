//! DuckDB runs users' SQL in the process that writes, so what it may do is tested on every route.

use std::path::Path;

use fieldscope_tests::load::Load;
use fieldscope_tests::{Collector, corpus, fieldscope, otlp, refuse, root};
use serde_json::json;

use crate::durability::is_acknowledged;

/// Statements that write, read a file or change a setting. Their files are where DuckDB has access.
pub fn forbidden(data: &Path) -> Vec<String> {
    let statements = [
        "INSERT INTO store.notes VALUES ('a', 'b', 1)",
        "CREATE TABLE t (a INT)",
        "CREATE TEMP TABLE t AS SELECT 1",
        "CREATE OR REPLACE VIEW spans AS SELECT 1",
        "DROP VIEW spans",
        "SET memory_limit = '1MB'",
        "PRAGMA enable_profiling",
        "COMMIT; INSERT INTO store.notes VALUES ('a', 'b', 1)",
        "SELECT 1; DELETE FROM store.fragments",
        "COPY spans TO 'DATA/tmp/out.csv'",
        "EXPORT DATABASE 'DATA/tmp/out'",
        "ATTACH 'DATA/tmp/out.db'",
        "DETACH store",
        "EXPLAIN ANALYZE COPY spans TO 'DATA/tmp/out.csv'",
        "WITH x AS (COPY spans TO 'DATA/tmp/out.csv') SELECT 1",
        "SELECT (WITH x AS (DELETE FROM store.fragments RETURNING 1) SELECT count(*) FROM x)",
        "DESCRIBE WITH x AS (INSERT INTO store.notes VALUES ('a', 'b', 1) RETURNING 1) FROM x",
        "CHECKPOINT",
        "FROM checkpoint()",
        "CALL force_checkpoint()",
        "FROM read_blob('DATA/store.duckdb')",
        "SELECT * FROM range(1), LATERAL (FROM system.main.\"READ_BLOB\"('DATA/store.duckdb.wal'))",
        "FROM range((SELECT size FROM read_blob('DATA/value-key')))",
        "FROM read_text('DATA/format')",
        "FROM 'DATA/tmp/in.csv'",
        "SUMMARIZE 'DATA/tmp/in.csv'",
        "DESCRIBE 'DATA/tmp/in.csv'",
        "FROM \"DATA/tmp/in\".csv",
        "FROM query('SELECT 1')",
        "FROM query_table('DATA/tmp/in.csv')",
        "FROM histogram('DATA/tmp/in.csv', secret)",
        "FROM enable_logging()",
        "SELECT sleep_ms(100000)",
        "SELECT unpack_templates('a'::BLOB)",
        "LOAD 'DATA/tmp/in.csv'",
    ];
    std::fs::create_dir_all(data.join("tmp")).unwrap();
    std::fs::write(data.join("tmp/in.csv"), "secret\n1\n").unwrap();
    statements.map(|sql| sql.replace("DATA/", &format!("{}/", data.display()))).into()
}

pub fn assert_untouched(collector: &Collector) {
    assert_eq!((collector.count("spans"), collector.count("notes WHERE key = 'a'")), (11, 0));
    assert_eq!(std::fs::read_dir(collector.data().join("tmp")).unwrap().count(), 1);
}

#[test]
fn nothing_writes_reads_a_file_or_changes_a_setting() {
    let mut collector = Collector::start();
    collector.send(&otlp::request("blog", otlp::posts_with_authors(1, "Posts", 5)));
    let statements = forbidden(&collector.data());
    let is_refusal = |text: &str| {
        ["allowed", "one statement", "cannot be read"].iter().any(|it| text.contains(it))
    };
    for sql in &statements {
        let (status, answer) = collector.try_sql(sql);
        assert!(status == 400 && is_refusal(&answer.to_string()), "{sql}: {answer}");
        for console in ["/sql", "/sql.csv"] {
            let url = reqwest::Url::parse_with_params(
                &format!("{}{console}", collector.urls.ui),
                [("q", sql)],
            );
            assert!(
                is_refusal(&collector.client.get(url.unwrap()).send().unwrap().text().unwrap()),
                "{console}: {sql}"
            );
        }
    }
    assert_untouched(&collector);
    collector.stop();
    for sql in &statements {
        let complaint = refuse(fieldscope().args(["sql", sql, "--data"]).arg(collector.data()));
        assert!(is_refusal(&complaint), "{sql}: {complaint}");
    }
}

#[test]
fn what_only_reads_is_allowed() {
    let collector = Collector::start();
    for sql in [
        "-- a comment\nFROM spans SELECT name; ",
        "SHOW TABLES",
        "DESCRIBE spans",
        "SUMMARIZE requests",
        "VALUES (1, 'DROP TABLE spans; --')",
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5) FROM n",
        "PIVOT spans ON kind IN ('client', 'server') USING count(*) GROUP BY service",
        "SELECT key FROM main.spans, json_each(attributes) EXCEPT SELECT 'a' FROM range(3), unnest([1])",
        "SELECT table_name FROM information_schema.columns",
        "SELECT rank() OVER (ORDER BY start_time), [x + 1 FOR x IN [1]], 1::DECIMAL(9, 2) FROM spans USING SAMPLE 5",
    ] {
        collector.sql(sql);
    }
}

#[test]
fn cells_keep_their_values() {
    let collector = Collector::start();
    for (sql, cell) in [
        ("sum(9007199254740993)", json!(9_007_199_254_740_993u64)),
        (
            "170141183460469231731687303715884105727",
            json!("170141183460469231731687303715884105727"),
        ),
        ("1.50", json!(1.5)),
        ("'-inf'::DOUBLE", json!("-Infinity")),
        ("TIMESTAMPTZ '2026-01-31 13:00:00.25+01'", json!("2026-01-31T12:00:00.250Z")),
        (
            "TIMESTAMPTZ '2026-01-31 12:00:00Z' AT TIME ZONE 'Asia/Tokyo'",
            json!("2026-01-31T21:00:00"),
        ),
        ("DATE '2026-01-31'", json!("2026-01-31")),
        ("INTERVAL '2 days 90.5 seconds'", json!("2 days 00:01:30.5")),
        ("{'a': [1, NULL], 'b': MAP {1: true}}", json!({"a": [1, null], "b": {"1": true}})),
        ("'x'::ENUM('x')", json!("x")),
        (
            "'00000000-0000-0000-0000-000000000001'::UUID",
            json!("00000000-0000-0000-0000-000000000001"),
        ),
        ("NULL", json!(null)),
    ] {
        assert_eq!(collector.sql(&format!("SELECT {sql}")), json!([[cell]]), "{sql}");
    }
}

#[test]
fn runaway_queries_are_stopped_while_ingest_goes_on() {
    let collector = Collector::builder().flag("sql-timeout", "4s").flag("memory", "1GiB").start();
    let (endless, mut load) = (
        "SELECT sum(hash(a.range + b.range)) FROM range(1000000000) a, range(1000000) b",
        Load::new(8),
    );
    let (answers, sent) = std::thread::scope(|scope| {
        let queries = [(); 5].map(|()| scope.spawn(|| collector.try_sql(endless)));
        let mut sent = 0;
        while !queries.iter().all(|query| query.is_finished()) {
            assert!(is_acknowledged(&collector, &load.batch(100)));
            sent += 100;
        }
        (queries.map(|query| query.join().unwrap()), sent)
    });
    let is_stopped = |(status, answer): &&(u16, serde_json::Value)| {
        *status == 400 && answer.to_string().contains("time limit of 4s")
    };
    assert!(answers.iter().filter(is_stopped).count() >= 4, "{answers:?}");
    assert!(answers.iter().all(|answer| is_stopped(&answer) || answer.0 == 429), "{answers:?}");

    for greedy in [
        "SELECT list(range) FROM range(10000000000)",
        "SELECT max(repeat('x', 1000000 + range % 2)) FROM range(1000000)",
    ] {
        assert_eq!(collector.try_sql(greedy).0, 400);
    }
    assert!(is_acknowledged(&collector, &load.batch(100)));
    assert!(sent > 100 && collector.count("spans") == sent + 100);
}

#[test]
fn every_query_in_the_docs_finds_something() {
    let collector = Collector::start();
    collector.import(corpus::files());
    let batch = Load::new(9).batch(3000);
    assert!(is_acknowledged(&collector, &batch));
    collector.settle();
    let correlation_id = collector.sql("SELECT max(correlation_id) FROM requests")[0][0].take();
    let docs = std::fs::read_to_string(root().join("docs/reference/sql.md")).unwrap();
    let queries: Vec<_> =
        docs.split("```sql\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(queries.len() >= 10);
    for sql in queries {
        let sql = sql.replace("checkout-42", correlation_id.as_str().unwrap());
        assert_ne!(collector.sql(&sql), json!([]), "{sql}");
    }
}

#[test]
fn a_filter_on_time_finds_the_same_rows_though_it_skips_others() {
    let collector = Collector::start();
    // Each request takes 1.2 s, so its rows lie on both sides of a whole second.
    let start = |hours_ago: u64| 1_700_000_000_500 * otlp::MS - hours_ago * 3_600_000 * otlp::MS;
    let request =
        |hours: u64| otlp::posts_with_authors_at(start(hours), u128::from(hours) + 1, "Posts", 600);
    collector.send(&otlp::request("blog", (0..3).flat_map(request).collect()));
    collector.settle();
    let (early, late) = ("'2023-11-14 21:13:21.2'", "TIMESTAMP '2023-11-14 22:13:20.9'");
    for query in [
        "FROM VIEW WHERE TIME > EARLY",
        "FROM VIEW WHERE LATE >= TIME AND service = 'blog'",
        "FROM VIEW v WHERE v.TIME BETWEEN EARLY AND LATE + INTERVAL 0.2 SECOND",
        "FROM VIEW WHERE TIME NOT BETWEEN EARLY AND LATE",
        "FROM VIEW WHERE TIME < EARLY OR TIME > LATE",
        "FROM VIEW WHERE TIME > current_timestamp - INTERVAL 99 YEAR AND TIME < 'infinity'",
        "FROM requests r LEFT JOIN VIEW v USING (trace_id) WHERE r.TIME > EARLY",
        "FROM requests r ASOF JOIN VIEW v ON r.start_time >= v.start_time - INTERVAL 1 HOUR WHERE v.TIME > EARLY",
        "WITH VIEW AS (SELECT now() AS start_time) FROM VIEW WHERE TIME > EARLY",
    ] {
        for view in ["spans", "requests", "resolvers", "calls"] {
            let query = query.replace("VIEW", view).replace("EARLY", early).replace("LATE", late);
            // No bound is looked for in an expression, so the second reads every row.
            let [skipping, reading_all] = ["start_time", "start_time::TIMESTAMPTZ"].map(|time| {
                collector.count(&format!("({})", query.replace("TIME ", &format!("{time} "))))
            });
            assert!(skipping > 0 && skipping == reading_all, "{query}: {skipping}, {reading_all}");
        }
    }
}
