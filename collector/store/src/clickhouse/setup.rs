//! Checks the servers, and makes the tables and views that they lack.
//!
//! Any number of collectors may do this at once, and may die halfway. It runs on each server in
//! turn, since `ON CLUSTER` would need a ClickHouse Keeper.

use anyhow::{Context, anyhow};
use fieldscope_proto::shape::ValueKey;
use serde::Deserialize;
use xxhash_rust::xxh3::xxh3_64;

use super::labels::{columns, tuple_type};
use super::options::Address;
use super::server::{Replication, Server};
use super::sums::minute_entries;
use super::upgrade;
use crate::backend::Result;
use crate::cuts::LABELS;
use crate::labels::{Origin, Subject};
use crate::rollup::Series;

/// The format that this release writes.
const FORMAT: i64 = 2;

/// Each table, and what picks a row's shard. Rows that replace each other must share one.
const TABLES: [(&str, &str); 15] = [
    ("store_span_rows", "trace_id"),
    ("store_templates", "id"),
    ("store_resources", "id"),
    ("store_sites", "id"),
    ("store_queue", "trace_id"),
    ("store_traces", "trace_id"),
    ("store_request_rows", "trace_id"),
    ("store_stale_slots", "slot"),
    ("store_minutes", "slot"),
    ("store_periods", "time"),
    ("store_sealed", "time"),
    ("store_sightings", "id"),
    ("store_marks", "finding_id"),
    ("store_texts", "key"),
    ("store_horizon", "0"),
];

/// What is acknowledged is on the disk, so merged parts need not be kept for long.
const DURABLE: &str = "fsync_after_insert = 1, fsync_part_directory = 1, \
                       min_rows_to_fsync_after_merge = 1, old_parts_lifetime = 30";

/// Kept as a view, because making one is atomic.
#[derive(Deserialize)]
struct Meta {
    format: i64,
    layout: String,
    value_key: String,
}

/// What a table that holds a server's own rows has at the end of its name.
pub fn local_suffix(address: &Address) -> &'static str {
    if address.cluster.is_some() { "_local" } else { "" }
}

/// Returns the servers in the order of their shards, and the first one's key for masked values.
pub async fn prepare(address: &Address) -> Result<(Vec<Server>, ValueKey)> {
    let mut servers = servers(address).await?;
    let (database, count) = (&address.database, servers.len());
    let layout = |shard: usize| match &address.cluster {
        Some(cluster) => format!("shard {} of {count} in the cluster {cluster}", shard + 1),
        None => "a single server".into(),
    };
    let mut found = Vec::new();
    for (shard, server) in servers.iter().enumerate() {
        found.push(check(server, database, &layout(shard)).await?);
    }
    let mut metas = Vec::new();
    for (shard, (server, meta)) in servers.iter_mut().zip(found).enumerate() {
        let meta = match meta {
            Some(meta) => meta,
            None => claim(server, database, &layout(shard)).await?,
        };
        server.enter(database).await?;
        if meta.format < FORMAT {
            // From now on an older release refuses to start, and cannot make its tables again.
            let meta = select_meta(&meta.layout, &meta.value_key);
            server.execute(&format!("CREATE OR REPLACE VIEW store_meta AS {meta}")).await?;
        }
        metas.push(meta);
        // One server after another, since a view of a Distributed table may ask every shard.
        let settings = table_settings(server).await?;
        create(server, "store_tables", &tables(address, server.replication, &settings)).await?;
    }
    upgrade::run(&servers, local_suffix(address)).await?;
    for server in &servers {
        create(server, "store_views", &views()).await?;
    }
    let key = u128::from_str_radix(&metas[0].value_key, 16).context("store_meta is damaged")?;
    Ok((servers, ValueKey::from_bytes(key.to_le_bytes())))
}

fn select_meta(layout: &str, value_key: &str) -> String {
    format!("SELECT {FORMAT} AS format, '{layout}' AS layout, '{value_key}' AS value_key")
}

async fn servers(address: &Address) -> Result<Vec<Server>> {
    #[derive(Deserialize)]
    struct Member {
        shard_num: usize,
        is_local: u8,
    }
    let mut servers = Vec::new();
    for name in &address.servers {
        let server = Server::new(address, name)?;
        let Some(cluster) = &address.cluster else { return Ok(vec![server]) };
        let sql = format!("SELECT * FROM system.clusters WHERE cluster = '{cluster}'");
        let members: Vec<Member> = server.rows(&sql).await?;
        let own = members.iter().find(|member| member.is_local == 1);
        let own = own.with_context(|| format!("{name} is in no cluster named {cluster}"))?;
        let count = members.iter().map(|member| member.shard_num).max().unwrap_or(0);
        if count < members.len() {
            Err(anyhow!(
                "the cluster {cluster} has replicas; name one with one server a shard, or leave it out and use a database with the Replicated engine"
            ))?;
        }
        if count != address.servers.len() || servers.iter().any(|(at, _)| *at == own.shard_num) {
            Err(anyhow!("the cluster {cluster} has {count} shards; list each one's server, once"))?;
        }
        servers.push((own.shard_num, server));
    }
    servers.sort_by_key(|(shard, _)| *shard);
    Ok(servers.into_iter().map(|(_, server)| server).collect())
}

/// Refuses a database that is not ours to write to. `None` if it holds nothing yet.
async fn check(server: &Server, database: &str, layout: &str) -> Result<Option<Meta>> {
    let sql = format!("SELECT name FROM system.tables WHERE database = '{database}'");
    let names: Vec<String> = server.column(&sql).await?;
    if names.is_empty() {
        return Ok(None);
    }
    if !names.iter().any(|name| name == "store_meta") {
        Err(anyhow!("{database} holds other tables; Fieldscope needs a database of its own"))?;
    }
    let from = format!("FROM `{database}`.store_meta");
    let format = server.number(&format!("SELECT format {from}")).await?.unwrap_or(0);
    if format > FORMAT {
        Err(anyhow!(
            "it has format {format}, from a newer release; this one reads up to format {FORMAT}, and has changed nothing"
        ))?;
    }
    let meta = server.rows::<Meta>(&format!("SELECT * {from}")).await?.pop();
    let meta = meta.filter(|meta| meta.format > 0).context("store_meta is damaged")?;
    if meta.layout != layout {
        Err(anyhow!(
            "{} was set up as {} and is now {layout}; to change shards, export and import into a new database",
            server.name,
            meta.layout
        ))?;
    }
    Ok(Some(meta))
}

async fn claim(server: &Server, database: &str, layout: &str) -> Result<Meta> {
    // A user who was given a database need not have the right to make one.
    if server.number(&format!("EXISTS DATABASE `{database}`")).await? != Some(1) {
        server.execute(&format!("CREATE DATABASE IF NOT EXISTS `{database}`")).await?;
    }
    let key = u128::from_le_bytes(ValueKey::random().to_bytes());
    let meta = select_meta(layout, &format!("{key:x}"));
    server.execute(&format!("CREATE VIEW IF NOT EXISTS `{database}`.store_meta AS {meta}")).await?;
    Ok(check(server, database, layout).await?.context("store_meta has gone")?)
}

/// Runs the statements, unless the view `receipt` says that just these have run.
async fn create(server: &Server, receipt: &str, statements: &str) -> Result<()> {
    let hash = format!("{:016x}", xxh3_64(statements.as_bytes()));
    let sql = format!(
        "SELECT count() FROM system.tables
         WHERE database = currentDatabase() AND name = '{receipt}' AND as_select LIKE '%{hash}%'"
    );
    if server.number(&sql).await? == Some(1) {
        return Ok(());
    }
    for statement in statements.split_terminator(";\n") {
        server.execute(statement).await?;
    }
    server.execute(&format!("CREATE OR REPLACE VIEW {receipt} AS SELECT '{hash}' AS hash")).await
}

async fn table_settings(server: &Server) -> Result<String> {
    let mut settings = DURABLE.to_owned();
    if server.replication != Replication::None {
        // A replicated table drops an insert that equals an earlier one, such as a period's next change.
        settings += ", replicated_deduplication_window = 0";
    }
    // Newer releases gather statistics in each insert and merge, which none of our queries gain from.
    // Only the version tells, since the list of a table's settings takes a right of its own.
    let sql = "SELECT arrayMap(it -> toUInt32OrZero(it), splitByChar('.', version())) >= [26, 7]";
    if server.number(sql).await? == Some(1) {
        settings += ", auto_statistics_types = ''";
    }
    Ok(settings)
}

fn tables(address: &Address, replication: Replication, settings: &str) -> String {
    let (database, local) = (&address.database, local_suffix(address));
    let labels =
        LABELS.map(|label| format!("{label} LowCardinality(Nullable(String)) CODEC(ZSTD)"));
    let mut sql = include_str!("schema.sql")
        .replace("{local}", local)
        .replace("{settings}", settings)
        .replace("{origin_type}", &tuple_type::<Origin>("LowCardinality(Nullable(String))"))
        .replace("{site_type}", &tuple_type::<Subject>("Nullable(String)"))
        .replace("{labels}", &labels.join(", "));
    if replication == Replication::Replicated {
        sql = sql.replace("ENGINE = ", "ENGINE = Replicated");
    }
    if let Some(cluster) = &address.cluster {
        sql.extend(TABLES.map(|(table, key)| {
            format!(
                "CREATE TABLE IF NOT EXISTS {table} AS {table}{local}
                 ENGINE = Distributed('{cluster}', '{database}', '{table}{local}', sipHash64({key}));\n"
            )
        }));
    }
    sql
}

fn views() -> String {
    let rollups = Series::ALL.map(|series| {
        let measures = series.measures().iter().zip(1..);
        let measures: Vec<_> = measures.map(|(name, at)| format!("sums[{at}] AS {name}")).collect();
        format!(
            "CREATE OR REPLACE VIEW {} AS SELECT minute, {}, {} FROM {};\n",
            series.view(),
            dimensions(series),
            measures.join(", "),
            minute_entries(series, &LABELS, "1"),
        )
    });
    include_str!("views.sql")
        .replace("{minutes}\n", &rollups.concat())
        .replace("{origin}", &columns::<Origin>("origin"))
        .replace("{site}", &columns::<Subject>("site"))
}

/// The columns of a series' view between `minute` and the measures.
fn dimensions(series: Series) -> String {
    let shared = "environment service version region operation operation_type client";
    let own = match series {
        Series::Operation => {
            "client_version dialect document_id caller_service caller_operation bucket"
        }
        Series::Field => "path field bucket",
        Series::Error => "path field code",
        Series::Call => "path field system target shape to_service to_region",
        Series::Finding => "name",
        Series::Counter => "name code",
    };
    let shared = shared.split(' ').filter(|_| series != Series::Counter);
    Vec::from_iter(shared.chain(own.split(' ')).map(|label| series.column(label))).join(", ")
}
