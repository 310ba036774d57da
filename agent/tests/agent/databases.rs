//! sqlx on real databases.

use async_graphql::{Context, Object, Result};
use fieldscope_agent::testing::Capture;
use fieldscope_agent::{Agent, resolvers};
use fieldscope_test_postgres::Postgres;
use sqlx::sqlite::SqlitePoolOptions;
use sqlx::{AssertSqlSafe, Executor, PgPool, SqlitePool};
use tracing::Instrument;

use crate::support::*;

enum Pool {
    Sqlite(SqlitePool),
    Postgres(PgPool),
}

impl Pool {
    async fn run(&self, statement: String) -> sqlx::Result<()> {
        let statement = AssertSqlSafe(statement);
        match self {
            Self::Sqlite(pool) => sqlx::query(statement).bind(1).fetch_one(pool).await.map(drop),
            Self::Postgres(pool) => sqlx::query(statement).bind(1).fetch_one(pool).await.map(drop),
        }
    }
}

struct Query;
struct Item(String);

/// Each statement names, in a column alias, the request and the path that should be above it.
async fn mark(ctx: &Context<'_>, request: &str) -> Result<i32> {
    let path = ctx.path_node.unwrap().to_string().replace('.', "_");
    let statement = format!("SELECT 1 AS {request}_{path} WHERE 1 = $1 AND 'secret' <> ''");
    ctx.data::<Pool>()?.run(statement).await?;
    Ok(1)
}

#[resolvers]
#[Object]
impl Query {
    async fn items(&self, ctx: &Context<'_>, request: String) -> Result<Vec<Item>> {
        mark(ctx, &request).await?;
        Ok((0..3).map(|_| Item(request.clone())).collect())
    }
}

#[resolvers]
#[Object]
impl Item {
    async fn plain(&self, ctx: &Context<'_>) -> Result<i32> {
        mark(ctx, &self.0).await
    }

    async fn in_span(&self, ctx: &Context<'_>) -> Result<i32> {
        mark(ctx, &self.0).instrument(tracing::info_span!("repository")).await
    }

    /// The span is enabled for the host's layer and not for the agent's.
    async fn in_hidden_span(&self, ctx: &Context<'_>) -> Result<i32> {
        mark(ctx, &self.0).instrument(tracing::debug_span!(target: "host", "detail")).await
    }

    async fn spawned(&self, ctx: &Context<'_>) -> Result<i32> {
        let path = ctx.path_node.unwrap().to_string().replace('.', "_");
        let statement = format!("SELECT 1 AS {}_{path} WHERE 1 = $1", self.0);
        let pool = match ctx.data::<Pool>()? {
            Pool::Sqlite(pool) => Pool::Sqlite(pool.clone()),
            Pool::Postgres(pool) => Pool::Postgres(pool.clone()),
        };
        fieldscope_agent::spawn(async move { pool.run(statement).await }).await??;
        Ok(1)
    }
}

/// Runs requests at once, half through each way in.
async fn run(agent: &Agent, pool: impl Fn() -> Pool, requests: usize, fields: &str) {
    let extension =
        Agent::disabled().wrap(schema(Query).data(pool()).extension(agent.extension()).finish());
    let attribute = agent.wrap(schema(Query).data(pool()).finish());
    let tasks = Vec::from_iter((0..requests).map(|n| {
        let schema = [&extension, &attribute][n % 2].clone();
        let document = format!("query r{n} {{ items(request: \"r{n}\") {{ {fields} }} }}");
        tokio::spawn(async move { schema.execute(document).await.errors })
    }));
    for task in tasks {
        assert_eq!(task.await.unwrap(), []);
    }
}

fn assert_every_call_is_in_place(capture: &Capture, expected: usize) {
    let spans = by_id(capture);
    let calls = Vec::from_iter(spans.values().filter(|span| span.name() == "SELECT"));
    assert_eq!(calls.len(), expected);
    for call in calls {
        let above = || std::iter::successors(Some(call), |span| spans.get(&span.parent_id()?));
        let nearest = |key| above().find_map(|span| span.attribute(key)).unwrap_or_default();
        let place =
            format!("{}.{}", nearest("graphql.operation.name"), nearest("graphql.field.path"));
        let text = call.attribute("db.query.text").unwrap();
        assert_eq!(text.split(' ').nth(3).unwrap(), place.replace('.', "_"));
        assert!(above().all(|span| span.trace_id() == call.trace_id()));
    }
}

async fn check(url: &str, pool: impl Fn() -> Pool, target: &str) {
    let (agent, capture) = builder().database(url).capture().unwrap();
    run(&agent, &pool, 1, "inSpan").await;
    assert_tree(
        &capture,
        "
        query r0
          Query.items
            Item.inSpan
              repository
                SELECT ? AS r0_items_0_inSpan WHERE ? = ? AND ? <> ?
            Item.inSpan
              repository
                SELECT ? AS r0_items_1_inSpan WHERE ? = ? AND ? <> ?
            Item.inSpan
              repository
                SELECT ? AS r0_items_2_inSpan WHERE ? = ? AND ? <> ?
            SELECT ? AS r0_items WHERE ? = ? AND ? <> ?
        ",
    );
    let keys = ["db.system.name", "server.address", "server.port", "db.namespace"];
    assert_eq!(attributes(&named(&capture, "SELECT")[0], &keys), target);

    let (agent, capture) = builder().database(url).capture().unwrap();
    run(&agent, &pool, 200, "plain inSpan inHiddenSpan spawned").await;
    assert_every_call_is_in_place(&capture, 200 * 13);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn sqlite_queries_of_200_concurrent_requests_are_in_place() {
    let _ = builder();
    let options = SqlitePoolOptions::new().max_connections(4).acquire_timeout(PATIENCE);
    let pool = options.connect("sqlite::memory:").await.unwrap();
    check("sqlite:data/shop.db", || Pool::Sqlite(pool.clone()), "sqlite - - shop.db").await;
}

/// With a connection in hand the query leaves in the resolver's first poll, and a field that has
/// only been trivial so far runs that poll without a carrier.
#[tokio::test]
async fn a_cache_miss_on_a_held_sqlite_connection_is_in_place() {
    use fieldscope_agent::resolve;
    let (agent, capture) = capture();
    let mut connection =
        <sqlx::SqliteConnection as sqlx::Connection>::connect("sqlite::memory:").await.unwrap();
    let slow = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500000) SELECT max(i) FROM n";
    let operation = agent.operation("query Q { items { cached } }", None);
    let items = async {
        resolve("items.0.cached", "Item", "cached", async {}).await;
        resolve("items.1.cached", "Item", "cached", connection.execute(slow)).await.unwrap();
        resolve("items.2.cached", "Item", "cached", connection.execute("SELECT 2")).await.unwrap();
    };
    operation.run(items).await;
    operation.finish();
    let operation = capture.operation("Q");
    assert!(
        operation.assert_calls(2).calls().iter().all(|call| call.field == "Item.cached"),
        "{operation}"
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
#[ignore = "needs PostgreSQL's programs; `make test-all` runs it"]
async fn postgres_queries_of_200_concurrent_requests_are_in_place() {
    let server = Postgres::start();
    let url = format!("postgres://postgres:hunter2@127.0.0.1:{}/postgres", server.port);
    let options = sqlx::postgres::PgPoolOptions::new().max_connections(4).acquire_timeout(PATIENCE);
    let pool = options.connect(&url).await.unwrap();
    let target = format!("postgresql 127.0.0.1 {} postgres", server.port);
    check(&url, || Pool::Postgres(pool.clone()), &target).await;
}
