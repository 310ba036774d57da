//! Resolvers that wait on SQLite and on an HTTP service.
//!
//! A subscriber is global, so each variant has a process of its own, and the untraced one has none.

use std::hint::black_box;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use async_graphql::{
    ComplexObject, Context, EmptyMutation, EmptySubscription, Object, Schema, SimpleObject,
};
use fieldscope_agent::{Agent, HttpMiddleware};
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};

use crate::Rounds;

pub const ROLE: &str = "with-io";
/// A healthy page: 3 queries, 1 HTTP call and 68 fields.
const PAGE: &str =
    "query Page { posts(first: 1) { id title views author { id name } comments { id name } } }";
/// Two parallel N+1s: 11 queries and 10 HTTP calls, and so 43 spans in the time of one call.
const N_PLUS_ONE: &str = "query Feed { posts(first: 10) { id title views author { id name } } }";
const SERVICE_TIME: Duration = Duration::from_millis(5);
const ROUNDS: usize = 20;
const REQUESTS: usize = 100;

struct Backends {
    pool: SqlitePool,
    http: ClientWithMiddleware,
    service: String,
}

struct Query;

#[derive(SimpleObject)]
#[graphql(complex)]
struct Post {
    id: i64,
    title: String,
}

#[derive(SimpleObject)]
struct User {
    id: i64,
    name: String,
}

#[Object]
impl Query {
    async fn posts(&self, ctx: &Context<'_>, first: i64) -> async_graphql::Result<Vec<Post>> {
        let rows = sqlx::query_as("SELECT id, text FROM rows ORDER BY id LIMIT ?").bind(first);
        let rows = rows.fetch_all(&ctx.data::<Backends>()?.pool).await?;
        Ok(rows.into_iter().map(|(id, title)| Post { id, title }).collect())
    }
}

#[ComplexObject]
impl Post {
    async fn author(&self, ctx: &Context<'_>) -> async_graphql::Result<User> {
        let row = sqlx::query_as("SELECT id, text FROM rows WHERE id = ?").bind(self.id);
        let (id, name) = row.fetch_one(&ctx.data::<Backends>()?.pool).await?;
        Ok(User { id, name })
    }

    async fn comments(&self, ctx: &Context<'_>) -> async_graphql::Result<Vec<User>> {
        let rows = sqlx::query_as("SELECT id, text FROM rows WHERE id > ? LIMIT 30").bind(self.id);
        let rows = rows.fetch_all(&ctx.data::<Backends>()?.pool).await?;
        Ok(rows.into_iter().map(|(id, name)| User { id, name }).collect())
    }

    async fn views(&self, ctx: &Context<'_>) -> async_graphql::Result<usize> {
        let Backends { http, service, .. } = ctx.data()?;
        let response = http.get(format!("{service}/posts/{}/views", self.id)).send().await?;
        Ok(response.bytes().await?.len())
    }
}

/// Runs a round of each query on standard input, and prints its time.
pub fn serve_rounds(traced: bool, collector: &str, service: &str) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut http = ClientBuilder::new(fieldscope_demo::plain_client()?);
    let mut schema = Schema::build(Query, EmptyMutation, EmptySubscription);
    let mut agent = Agent::disabled();
    if traced {
        crate::install_layer();
        agent = Agent::builder().endpoint(collector).sample_rate(1.0).build()?;
        http = http.with(HttpMiddleware::default());
        schema = schema.extension(agent.extension());
    }
    let data = tempfile::tempdir()?;
    let file = SqliteConnectOptions::new().filename(data.path().join("db")).create_if_missing(true);
    let pool = runtime.block_on(SqlitePoolOptions::new().max_connections(4).connect_with(file))?;
    let fill = "CREATE TABLE rows (id INTEGER PRIMARY KEY, text TEXT);
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100)
        INSERT INTO rows SELECT i, 'Row ' || i FROM n";
    runtime.block_on(sqlx::raw_sql(fill).execute(&pool))?;
    let schema =
        schema.data(Backends { pool, http: http.build(), service: service.into() }).finish();

    for query in std::io::stdin().lines() {
        let query = query?;
        let start = Instant::now();
        for _ in 0..REQUESTS {
            let response = runtime.block_on(schema.execute(&query));
            ensure!(response.is_ok(), "{:?}", response.errors);
            black_box(serde_json::to_vec(&response)?);
        }
        ensure!(agent.flush(Duration::from_secs(30)), "the export failed");
        println!("{}", start.elapsed().as_secs_f64() / REQUESTS as f64);
    }
    ensure!(
        !traced || agent.stats().exported == (2 * ROUNDS * REQUESTS) as u64,
        "requests went missing"
    );
    Ok(())
}

/// For each query, the rounds without the agent and with it.
pub fn measure(collector: &str) -> Result<[(Rounds, Rounds); 2]> {
    let service = fieldscope_agent_bench::serve(|_| std::thread::sleep(SERVICE_TIME))?;
    let start = |traced: bool| {
        let mut command = Command::new(std::env::current_exe()?);
        command.args([ROLE, &traced.to_string(), collector, &service]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()
    };
    let (mut none, mut extension) = (start(false)?, start(true)?);
    let [page, n_plus_one] = [PAGE, N_PLUS_ONE].map(|query| {
        let pair = |_| Ok((round(&mut none, query)?, round(&mut extension, query)?));
        (0..ROUNDS).map(pair).collect::<Result<_>>()
    });
    ensure!(none.wait()?.success() && extension.wait()?.success(), "a variant failed");
    Ok([page?, n_plus_one?])
}

fn round(variant: &mut Child, query: &str) -> Result<f64> {
    writeln!(variant.stdin.as_mut().context("no input")?, "{query}")?;
    let mut line = String::new();
    BufReader::new(variant.stdout.as_mut().context("no output")?).read_line(&mut line)?;
    line.trim().parse().context("a variant stopped")
}
