//! The DataLoaders that fix the N+1s.

use std::collections::HashMap;
use std::sync::Arc;

use async_graphql::dataloader::Loader;
use async_graphql::{Error, Result};
use fieldscope_agent::DataLoader;
use sqlx::SqlitePool;

use crate::database::rows_in;
use crate::model::{Comment, Reaction, User};
use crate::remote::Remote;

pub struct Loaders {
    pub users: DataLoader<UserLoader>,
    pub comments: DataLoader<CommentLoader>,
    pub reactions: DataLoader<ReactionLoader>,
    pub avatars: DataLoader<AvatarLoader>,
}

impl Loaders {
    pub fn new(pool: &SqlitePool, remote: &Arc<Remote>) -> Self {
        Self {
            users: DataLoader::new(UserLoader(pool.clone()), tokio::spawn),
            comments: DataLoader::new(CommentLoader(pool.clone()), tokio::spawn),
            reactions: DataLoader::new(ReactionLoader(pool.clone()), tokio::spawn),
            avatars: DataLoader::new(AvatarLoader(remote.clone()), tokio::spawn),
        }
    }
}

pub struct UserLoader(SqlitePool);

impl Loader<i64> for UserLoader {
    type Value = User;
    type Error = Error;

    async fn load(&self, ids: &[i64]) -> Result<HashMap<i64, User>> {
        let users =
            rows_in(&self.0, "SELECT id, name, email FROM users WHERE id IN", ids, User::read);
        Ok(users.await?.into_iter().map(|user| (user.id, user)).collect())
    }
}

pub struct CommentLoader(SqlitePool);

impl Loader<i64> for CommentLoader {
    type Value = Vec<Comment>;
    type Error = Error;

    async fn load(&self, posts: &[i64]) -> Result<HashMap<i64, Vec<Comment>>> {
        let rows =
            rows_in(&self.0, "SELECT * FROM comments WHERE post_id IN", posts, Comment::read);
        Ok(group(rows.await?, |comment| comment.post_id))
    }
}

pub struct ReactionLoader(SqlitePool);

impl Loader<i64> for ReactionLoader {
    type Value = Vec<Reaction>;
    type Error = Error;

    async fn load(&self, comments: &[i64]) -> Result<HashMap<i64, Vec<Reaction>>> {
        let select = "SELECT * FROM reactions WHERE comment_id IN";
        Ok(group(rows_in(&self.0, select, comments, Reaction::read).await?, |it| it.comment_id))
    }
}

pub struct AvatarLoader(Arc<Remote>);

impl Loader<i64> for AvatarLoader {
    type Value = String;
    type Error = Error;

    async fn load(&self, users: &[i64]) -> Result<HashMap<i64, String>> {
        Ok(users.iter().copied().zip(self.0.avatars(users).await?).collect())
    }
}

fn group<R>(rows: Vec<R>, key: fn(&R) -> i64) -> HashMap<i64, Vec<R>> {
    let mut groups = HashMap::<_, Vec<_>>::new();
    rows.into_iter().for_each(|row| groups.entry(key(&row)).or_default().push(row));
    groups
}
