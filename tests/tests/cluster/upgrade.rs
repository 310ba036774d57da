//! A store of format 1 shows the same rows after its upgrade, however often that is killed.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use fieldscope_tests::clickhouse::{ClickHouse, PASSWORD, Shard};
use fieldscope_tests::{Builder, Collector, root};

use crate::on;

/// The fixture's requests, spans and roll-ups are copied to this many earlier days.
const COPIES: u64 = 2;
const VIEWS: &str = "spans requests resolvers calls occurrences operation_minutes field_minutes \
                     call_minutes finding_minutes";
const OLD_TABLES: &str = "^store_(spans|requests|rollups|(old_)?(pending|stale))(_local)?$";

/// The statements that make the database `released`, as the first release left it.
fn dump() -> Vec<String> {
    let packed = std::fs::read(root().join("tests/stores/clickhouse/format-1.sql.zst")).unwrap();
    let text = String::from_utf8(zstd::decode_all(&*packed).unwrap()).unwrap();
    let copies = [
        (
            "spans",
            "arrived - shift AS arrived, lower(hex(MD5(concat(old.trace_id, shift)))) AS trace_id",
        ),
        (
            "requests",
            "slot - shift AS slot, lower(hex(MD5(concat(old.trace_id, shift)))) AS trace_id",
        ),
        ("rollups", "slot - shift AS slot"),
    ];
    let copies = copies.map(|(table, changes)| {
        format!(
            "INSERT INTO released.store_{table} SELECT old.* REPLACE ({changes})
             FROM released.store_{table} AS old
             ARRAY JOIN arrayMap(day -> day * 86400000000000, range(1, {COPIES} + 1)) AS shift"
        )
    });
    text.lines().map(String::from).chain(copies).collect()
}

/// Spreads the same store over two shards, as the first release laid a cluster out.
fn load_sharded(clickhouse: &ClickHouse) {
    for statement in dump() {
        if statement.starts_with("INSERT") {
            let settings = "SETTINGS distributed_foreground_insert = 1";
            let (kind, rest) = statement.split_at(statement.match_indices(' ').nth(2).unwrap().0);
            clickhouse.shards[0].sql(&format!("{kind} {settings}{rest}"));
            continue;
        }
        for (number, shard) in (1..).zip(&clickhouse.shards) {
            let Some(table) = statement.strip_prefix("CREATE TABLE released.") else {
                let layout = format!("shard {number} of 2 in the cluster shards");
                shard.sql(&statement.replace("a single server", &layout));
                continue;
            };
            let (name, definition) = table.split_once(' ').unwrap();
            let key = ["trace_id", "slot", "finding_id", "key", "id"]
                .into_iter()
                .find(|column| definition.contains(&format!("`{column}` ")));
            shard.sql(&format!("CREATE TABLE released.{name}_local {definition}"));
            shard.sql(&format!(
                "CREATE TABLE released.{name} AS released.{name}_local
                 ENGINE = Distributed('shards', 'released', '{name}_local', sipHash64({}))",
                key.unwrap()
            ));
        }
    }
}

/// Each view's rows, sorted.
fn views(server: &Shard) -> Vec<Vec<String>> {
    let rows = |view| {
        let columns = match view {
            // This private view has lost a column since, and this public one has gained one.
            "call_minutes" => "* EXCEPT bucket",
            "requests" => "* EXCEPT duration_ns",
            _ => "*",
        };
        let text = server.sql(&format!("SELECT {columns} FROM released.{view}"));
        let mut rows: Vec<_> = text.lines().map(String::from).collect();
        assert!(!rows.is_empty(), "{view}");
        rows.sort();
        rows
    };
    VIEWS.split_whitespace().map(rows).collect()
}

fn old_rows(clickhouse: &ClickHouse) -> u64 {
    let sql = format!(
        "SELECT sum(coalesce(total_rows, 0)) FROM system.tables
         WHERE database = 'released' AND match(name, '{OLD_TABLES}')"
    );
    clickhouse.shards.iter().map(|shard| shard.sql(&sql).parse::<u64>().unwrap()).sum()
}

/// It analyses nothing and deletes nothing, so only the upgrade changes the store.
fn collector(clickhouse: &ClickHouse) -> Builder {
    let builder = on(&clickhouse.store("released")).flag("store-password", PASSWORD);
    let for_ever = ["settle", "retention", "summary-retention"];
    for_ever.into_iter().fold(builder, |builder, flag| builder.flag(flag, "200years"))
}

#[track_caller]
fn assert_upgraded(clickhouse: &ClickHouse, before: &[Vec<String>], mut running: Vec<Collector>) {
    for (found, expected) in views(&clickhouse.shards[0]).iter().zip(before) {
        found.iter().zip(expected).for_each(|(found, expected)| assert_eq!(found, expected));
        assert_eq!(found.len(), expected.len());
    }
    let left = format!("SELECT name FROM system.tables WHERE match(name, '{OLD_TABLES}')");
    clickhouse.shards.iter().for_each(|shard| assert_eq!(shard.sql(&left), ""));

    // Three traces still wait for analysis, which a collector does before it stops.
    running.iter_mut().for_each(|collector| assert!(collector.stop().success()));
    let findings = "SELECT requests, state FROM released.findings ORDER BY requests SETTINGS join_use_nulls = 1";
    let expected = format!("3\topen\n{}\tignored", 3 * (1 + COPIES));
    assert_eq!(clickhouse.shards[0].sql(findings), expected);
}

#[test]
#[ignore = "needs ClickHouse"]
fn an_upgrade_that_is_killed_again_and_again_loses_and_doubles_nothing() {
    let (clickhouse, mut random) = (ClickHouse::start(1), fastrand::Rng::with_seed(4));
    dump().iter().for_each(|statement| _ = clickhouse.shards[0].sql(statement));
    // A request that was withdrawn, and whose two rows are not merged yet.
    for statement in [
        "SYSTEM STOP MERGES released.store_requests",
        "INSERT INTO released.store_requests
         SELECT * REPLACE ('withdrawn' AS request_id) FROM released.store_requests LIMIT 1",
        "INSERT INTO released.store_requests (slot, trace_id, request_id, revision)
         SELECT slot, trace_id, request_id, revision + 1 FROM released.store_requests
         WHERE request_id = 'withdrawn'",
    ] {
        clickhouse.shards[0].sql(statement);
    }
    let (before, all) = (views(&clickhouse.shards[0]), old_rows(&clickhouse));
    let (mut kills, mut kills_midway) = (0, 0);
    while old_rows(&clickhouse) > 0 {
        let mut child = collector(&clickhouse).command().stderr(Stdio::piped()).spawn().unwrap();
        let log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        // Every other attempt finishes a day before it is killed, so that the upgrade ends.
        let is_progress = |line: &String| line.contains("format 2") || line.contains("\"ui\"");
        let mut progress = log.filter(is_progress);
        assert!(progress.nth(kills % 2).is_some());
        std::thread::sleep(Duration::from_millis(random.u64(..40)));
        child.kill().and_then(|()| child.wait()).unwrap();
        kills += 1;
        kills_midway += usize::from((1..all).contains(&old_rows(&clickhouse)));
        assert!(kills < 100, "the upgrade does not end");
    }
    assert!(kills_midway > 1, "no kill came during the upgrade");
    assert_upgraded(&clickhouse, &before, vec![collector(&clickhouse).start()]);
}

#[test]
#[ignore = "needs ClickHouse"]
fn several_collectors_upgrade_a_cluster_at_once() {
    let clickhouse = ClickHouse::start(2);
    load_sharded(&clickhouse);
    let before = views(&clickhouse.shards[0]);
    let running = std::thread::scope(|scope| {
        let start = |builder: Builder| scope.spawn(|| builder.start());
        [(); 2].map(|()| start(collector(&clickhouse))).map(|started| started.join().unwrap())
    });
    assert_upgraded(&clickhouse, &before, running.into());
}
