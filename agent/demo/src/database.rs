//! The blog's SQLite database.

use std::path::Path;

use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{QueryBuilder, Sqlite, SqlitePool};

pub const FILE: &str = "blog.db";
const CONNECTIONS: u32 = 4;

pub async fn create(file: &Path) -> sqlx::Result<SqlitePool> {
    let options = SqliteConnectOptions::new()
        .filename(file)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Off);
    let pool = SqlitePoolOptions::new().min_connections(CONNECTIONS).max_connections(CONNECTIONS);
    let pool = pool.connect_with(options).await?;
    sqlx::raw_sql(include_str!("blog.sql")).execute(&pool).await?;
    Ok(pool)
}

/// The rows of `select`, which ends in `IN`, for a list of ids.
pub async fn rows_in<R>(
    pool: &SqlitePool,
    select: &'static str,
    ids: &[i64],
    row: fn(sqlx::sqlite::SqliteRow) -> sqlx::Result<R>,
) -> sqlx::Result<Vec<R>> {
    let mut query = QueryBuilder::<Sqlite>::new(select);
    let mut list = query.push(" (").separated(", ");
    for id in ids {
        list.push_bind(id);
    }
    query.push(")").build().fetch_all(pool).await?.into_iter().map(row).collect()
}
