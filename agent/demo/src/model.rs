//! The blog's rows.

use async_graphql::SimpleObject;
use sqlx::sqlite::SqliteRow;
use sqlx::{Result, Row};

#[derive(Clone)]
pub struct Post {
    pub id: i64,
    pub author_id: i64,
    pub title: String,
    pub body: String,
    pub likes: i64,
}

#[derive(Clone)]
pub struct User {
    pub id: i64,
    pub name: String,
    pub email: Option<String>,
}

#[derive(Clone)]
pub struct Comment {
    pub id: i64,
    pub post_id: i64,
    pub author_id: i64,
    pub body: String,
}

#[derive(Clone, SimpleObject)]
pub struct Reaction {
    #[graphql(skip)]
    pub comment_id: i64,
    pub emoji: String,
}

impl Post {
    pub fn read(row: SqliteRow) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            author_id: row.try_get("author_id")?,
            title: row.try_get("title")?,
            body: row.try_get("body")?,
            likes: row.try_get("likes")?,
        })
    }
}

impl User {
    pub fn read(row: SqliteRow) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            name: row.try_get("name")?,
            email: row.try_get("email")?,
        })
    }
}

impl Comment {
    pub fn read(row: SqliteRow) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            post_id: row.try_get("post_id")?,
            author_id: row.try_get("author_id")?,
            body: row.try_get("body")?,
        })
    }
}

impl Reaction {
    pub fn read(row: SqliteRow) -> Result<Self> {
        Ok(Self { comment_id: row.try_get("comment_id")?, emoji: row.try_get("emoji")? })
    }
}
