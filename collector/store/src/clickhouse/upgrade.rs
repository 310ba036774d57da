//! Moves the rows of format 1 into the tables of format 2.
//!
//! Each day is copied and then dropped, and a row that is copied twice replaces itself. So the
//! upgrade goes on where it was killed, several collectors may run it at once, and it needs room
//! for only one more day.

use super::labels::tuple_type;
use super::periods;
use super::server::Server;
use crate::backend::Result;
use crate::labels::{Origin, Subject};

/// A collector of format 1 that still runs must not acknowledge spans or finish work once its tables
/// are being copied. It cannot without its queues, so they get these names first.
const QUEUES: [(&str, &str); 2] =
    [("store_pending", "store_old_pending"), ("store_stale", "store_old_stale")];
const TABLES: [&str; 5] =
    ["store_rollups", "store_requests", "store_spans", QUEUES[0].1, QUEUES[1].1];

/// Does nothing if no table of format 1 is left. A server's own tables end in `local`.
pub async fn run(servers: &[Server], local: &str) -> Result<()> {
    let mut is_done = true;
    for server in servers {
        is_done &= old_tables(server, local).await?.is_empty();
    }
    if is_done {
        return Ok(());
    }
    for (name, hidden) in QUEUES {
        for server in servers {
            let name = format!("{name}{local}");
            let rename = format!("RENAME TABLE {name} TO {hidden}{local}");
            if exists(server, &name).await? {
                unless_gone(server, &name, server.execute(&rename)).await?;
            }
        }
    }
    let mut days = Vec::new();
    for table in TABLES {
        for server in servers {
            let own = format!("{table}{local}");
            let sql = format!("SELECT _partition_id, count() FROM {own} GROUP BY 1 ORDER BY 1");
            if exists(server, &own).await? {
                let found = unless_gone(server, &own, server.all::<(String, u64)>(&sql)).await?;
                days.extend(found.into_iter().map(|(day, rows)| (server, table, day, rows)));
            }
        }
    }
    let (total, mut done) = (days.iter().map(|(.., rows)| rows).sum::<u64>(), 0);
    for (server, table, day, rows) in &days {
        let percent = 100 * done / total;
        tracing::info!("upgrading the store to format 2: {percent}% of {total} rows");
        let own = format!("{table}{local}");
        unless_gone(server, &own, move_day(server, table, &own, day)).await?;
        done += rows;
    }
    for server in servers {
        for name in old_tables(server, local).await? {
            server.execute(&format!("DROP TABLE IF EXISTS {name}")).await?;
        }
    }
    tracing::info!("the store has format 2");
    Ok(())
}

/// `own` is the server's part of `table`.
async fn move_day(server: &Server, table: &str, own: &str, day: &str) -> Result<()> {
    let is_of_day = format!("_partition_id = '{day}'");
    let statements = include_str!("upgrade.sql").split_terminator(";\n");
    let source = format!("{{{table}}}");
    for statement in statements.filter(|statement| statement.contains(&source)) {
        let sql = statement
            .replace(&source, own)
            .replace("{day}", &is_of_day)
            .replace("{origin_type}", &tuple_type::<Origin>("Nullable(String)"))
            .replace("{site_type}", &tuple_type::<Subject>("Nullable(String)"));
        let query = (server.client.query_raw(&sql))
            .with_setting("aggregate_functions_null_for_empty", "0")
            .with_setting("prefer_column_name_to_alias", "1")
            .with_setting("max_bytes_before_external_group_by", "1000000000");
        // This has no time limit, since a day may be large.
        query.execute().await?;
    }
    if table == "store_rollups" {
        // Once their periods are listed, upkeep seals them like any other.
        periods::note_changes(server, own, &is_of_day).await?;
    }
    server.drop_partition(own, day).await
}

/// A server's tables of format 1, with those that read all shards.
async fn old_tables(server: &Server, local: &str) -> Result<Vec<String>> {
    let names = [&TABLES[..], &QUEUES.map(|(name, _)| name)].concat().join("|");
    let sql = format!(
        "SELECT name FROM system.tables
         WHERE database = currentDatabase() AND match(name, '^({names})({local})?$')"
    );
    server.column(&sql).await
}

async fn exists(server: &Server, table: &str) -> Result<bool> {
    Ok(server.number(&format!("EXISTS TABLE {table}")).await? == Some(1))
}

/// Work on a table fails without harm if another collector has finished with that table.
async fn unless_gone<T: Default>(
    server: &Server,
    table: &str,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    match work.await {
        Err(_) if !exists(server, table).await? => Ok(T::default()),
        outcome => outcome,
    }
}
