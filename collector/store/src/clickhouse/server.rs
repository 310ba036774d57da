//! Talks to one ClickHouse server, and tells a passing failure from a lasting one.

use std::time::Duration;

use anyhow::{Context, anyhow};
use clickhouse::query::RowCursor;
use clickhouse::{Client, Compression, RowOwned, RowRead, RowWrite};
use futures_util::FutureExt;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use rustls::crypto::CryptoProvider;
use rustls_platform_verifier::BuilderVerifierExt;
use serde::de::DeserializeOwned;

use super::options::Address;
use super::table;
use crate::backend::{Error, Result};
use crate::table::Table;

/// A server that takes longer over one of our own statements counts as down.
const PATIENCE: Duration = Duration::from_secs(120);

const SETTINGS: &[(&str, &str)] = &[
    // An insert returns once every shard has its rows, and a read misses no shard.
    ("async_insert", "0"),
    ("distributed_foreground_insert", "1"),
    ("skip_unavailable_shards", "0"),
    ("distributed_product_mode", "global"),
    ("use_query_cache", "0"),
    // Reads and merges combine the rows of one key, so an insert need not.
    ("optimize_on_insert", "0"),
    // At the default level, compressing an answer takes longer than finding it.
    ("http_zlib_compression_level", "1"),
    ("output_format_parallel_formatting", "0"),
    // As standard SQL has it.
    ("aggregate_functions_null_for_empty", "1"),
    ("join_use_nulls", "1"),
    ("union_default_mode", "DISTINCT"),
    ("session_timezone", "UTC"),
    // A round of analysis names all of its traces.
    ("max_query_size", "16000000"),
    ("cancel_http_readonly_queries_on_client_close", "1"),
];

/// ClickHouse's codes for a shard that is out of reach.
const UNREACHABLE: &[u32] = &[3, 32, 95, 96, 198, 209, 210, 279, 297, 519];
/// Its codes for too few live replicas, a write that no quorum confirmed, and a lost Keeper.
const WITHOUT_QUORUM: &[u32] = &[285, 286, 289, 319, 999];
/// Its codes for too many queries, too little memory or disk, too many parts, and shutting down.
const OVERLOADED: &[u32] = &[202, 236, 241, 242, 243, 252, 439, 745];

#[derive(Clone)]
pub struct Server {
    pub name: String,
    pub client: Client,
    pub replication: Replication,
}

/// How a database's tables are copied between servers, which its engine says.
#[derive(Clone, Copy, PartialEq)]
pub enum Replication {
    None,
    /// Each server has a copy, and fetches what the others wrote.
    Replicated,
    /// The servers of ClickHouse Cloud share one copy, and any of them may answer a query.
    Shared,
}

impl Server {
    pub fn new(address: &Address, name: &str) -> anyhow::Result<Self> {
        let mut connector = HttpConnector::new();
        connector.set_connect_timeout(Some(Duration::from_secs(5)));
        connector.set_keepalive(Some(Duration::from_secs(30)));
        connector.set_nodelay(true);
        connector.enforce_http(!address.has_tls);
        let mut pool = hyper_util::client::legacy::Client::builder(TokioExecutor::new());
        // Shorter than any server keeps an idle connection.
        pool.pool_idle_timeout(Duration::from_secs(2));
        let client = if address.has_tls {
            let provider = CryptoProvider::get_default().context("TLS is not set up")?;
            let tls = rustls::ClientConfig::builder_with_provider(provider.clone());
            let tls = tls.with_safe_default_protocol_versions()?.with_platform_verifier();
            let tls = tls.context("cannot load the trusted certificates")?.with_no_client_auth();
            let connector = hyper_rustls::HttpsConnector::from((connector, tls));
            Client::with_http_client(pool.build(connector)).with_url(format!("https://{name}"))
        } else {
            // Such a server is near, and then processors are scarcer than bandwidth.
            let client = Client::with_http_client(pool.build(connector));
            client.with_compression(Compression::None).with_url(format!("http://{name}"))
        };
        let client = client.with_user(address.user.as_deref().unwrap_or("default"));
        let mut client = address.password.iter().fold(client, Client::with_password);
        for (setting, value) in SETTINGS.iter().chain(table::SETTINGS) {
            client.set_setting(*setting, *value);
        }
        // The format version vouches for the tables' columns.
        let client = client.with_validation(false);
        let client = client.with_product_info("fieldscope", env!("CARGO_PKG_VERSION"));
        Ok(Self { name: name.into(), client, replication: Replication::None })
    }

    /// Sends all later statements to a database that exists.
    pub async fn enter(&mut self, database: &str) -> Result<()> {
        let sql = format!("SELECT engine FROM system.databases WHERE name = '{database}'");
        let engine = self.column::<String>(&sql).await?.pop();
        self.client = self.client.clone().with_database(database);
        match engine.as_deref() {
            Some("Replicated") => {
                self.replication = Replication::Replicated;
                // What is acknowledged must outlive the server that took it.
                self.client.set_setting("insert_quorum", "auto");
            }
            Some("Shared") => {
                self.replication = Replication::Shared;
                self.client.set_setting("select_sequential_consistency", "1");
            }
            _ => {}
        }
        Ok(())
    }

    /// Waits until this server has all that others wrote to these tables. Work is announced after its
    /// data is written, but a replica may fetch the two in the other order.
    pub async fn catch_up(&self, tables: &[&str]) -> Result<()> {
        for table in tables.iter().filter(|_| self.replication == Replication::Replicated) {
            self.execute(&format!("SYSTEM SYNC REPLICA {table} LIGHTWEIGHT")).await?;
        }
        Ok(())
    }

    pub async fn execute(&self, sql: &str) -> Result<()> {
        in_time(self.client.query_raw(sql).execute()).await
    }

    pub async fn table(&self, sql: &str) -> Result<Table> {
        in_time(table::read(self.client.query_raw(sql), usize::MAX, usize::MAX)).await
    }

    /// Reads each row into a `T` by column name.
    pub async fn rows<T: DeserializeOwned>(&self, sql: &str) -> Result<Vec<T>> {
        Ok(self.table(sql).await?.into_rows().map_err(anyhow::Error::from)?)
    }

    /// The first column of a result.
    pub async fn column<T: DeserializeOwned>(&self, sql: &str) -> Result<Vec<T>> {
        let cells = self.table(sql).await?.rows.into_iter().flat_map(|row| row.into_iter().next());
        Ok(serde_json::from_value(cells.collect()).map_err(anyhow::Error::from)?)
    }

    /// The only cell of a result, unless it is null or missing.
    pub async fn number(&self, sql: &str) -> Result<Option<i64>> {
        Ok(self.column(sql).await?.pop().flatten())
    }

    /// Reads a result in ClickHouse's binary form, which is by position and must have `T`'s types.
    pub fn stream<T: RowOwned + RowRead>(&self, sql: &str) -> Result<Rows<T>> {
        Ok(Rows(self.client.query_raw(sql).fetch()?))
    }

    /// All rows of a [`stream`](Self::stream).
    pub async fn all<T: RowOwned + RowRead>(&self, sql: &str) -> Result<Vec<T>> {
        in_time(self.client.query_raw(sql).fetch_all()).await
    }

    pub async fn drop_partition(&self, table: &str, id: &str) -> Result<()> {
        // ClickHouse otherwise refuses to drop more than 50 GB.
        let any_size = "SETTINGS max_partition_size_to_drop = 0";
        self.execute(&format!("ALTER TABLE {table} DROP PARTITION ID '{id}' {any_size}")).await
    }

    pub async fn insert<T: RowOwned + RowWrite>(&self, table: &str, rows: &[T]) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        in_time(async {
            let mut insert = self.client.insert::<T>(table).await?;
            for row in rows {
                insert.write(row).await?;
            }
            insert.end().await
        })
        .await
    }
}

pub struct Rows<T>(RowCursor<T>);

impl<T: RowOwned + RowRead> Rows<T> {
    pub async fn next(&mut self) -> Result<Option<T>> {
        // Most rows have arrived already, and need no timer.
        match self.0.next().now_or_never() {
            Some(row) => Ok(row?),
            None => in_time(self.0.next()).await,
        }
    }
}

pub async fn in_time<T>(work: impl Future<Output = clickhouse::error::Result<T>>) -> Result<T> {
    let outcome = tokio::time::timeout(PATIENCE, work).await;
    Ok(outcome.unwrap_or(Err(clickhouse::error::Error::TimedOut))?)
}

/// The number in `Code: 60. DB::Exception: …`. The client hands an exception over only as text.
pub fn code(message: &str) -> Option<u32> {
    message.strip_prefix("Code: ")?.split('.').next()?.parse().ok()
}

/// An exception's text without its code and the server's version.
pub fn reason(message: &str) -> &str {
    let text = message.split_once("DB::Exception: ").map_or(message, |(_, text)| text);
    text.rsplit_once(" (version ").map_or(text, |(text, _)| text)
}

impl From<clickhouse::error::Error> for Error {
    /// Senders and probes see why the store is unavailable, so that text quotes no query.
    fn from(error: clickhouse::error::Error) -> Self {
        use clickhouse::error::Error::{BadResponse, Network, TimedOut};
        let symbol = |message| reason(message).rsplit(' ').next().unwrap_or_default();
        Self::Unavailable(match &error {
            Network(_) | TimedOut => {
                format!("ClickHouse is out of reach: {}", anyhow!(error).root_cause())
            }
            BadResponse(message) => match code(message) {
                Some(code) if UNREACHABLE.contains(&code) => {
                    format!("a ClickHouse shard is out of reach {}", symbol(message))
                }
                Some(code) if WITHOUT_QUORUM.contains(&code) => {
                    format!("ClickHouse's replicas have no quorum {}", symbol(message))
                }
                Some(code) if OVERLOADED.contains(&code) => {
                    format!("ClickHouse is overloaded {}", symbol(message))
                }
                None if is_from_proxy(message) => "ClickHouse is out of reach of its proxy".into(),
                _ => return Self::Failed(anyhow!("ClickHouse: {}", reason(message))),
            },
            _ => return Self::Failed(error.into()),
        })
    }
}

/// A proxy's answer has no code of ClickHouse's, and the client drops its HTTP status.
fn is_from_proxy(message: &str) -> bool {
    let message = message.to_ascii_lowercase();
    ["gateway", "unavailable", "upstream"].iter().any(|word| message.contains(word))
}
