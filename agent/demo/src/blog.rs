//! The blog's HTTP server, and its two releases.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use async_graphql::Request;
use axum::routing::get;
use axum::{Json, Router};
use fieldscope_agent::{Agent, Builder};
use sqlx::SqlitePool;
use tower::ServiceExt;

use crate::database;
use crate::loaders::Loaders;
use crate::operations::{DEPLOYED_FIX, FIXED_SUFFIX};
use crate::remote::Remote;
use crate::schema::{self, Fixed};

/// A server that switches from the first release to the second, and the agent of each.
pub fn build(
    agent: Builder,
    pool: SqlitePool,
    remote: Arc<Remote>,
    deploy_after: Duration,
) -> Result<([Agent; 2], Router)> {
    let agent = agent.database(format!("sqlite:{}", database::FILE));
    let old_agent = agent.clone().service_version("1.4.0").build()?;
    let new_agent = agent.service_version("1.4.1").build()?;
    let old = release(&old_agent, None, &pool, &remote);
    let new = release(&new_agent, Some(DEPLOYED_FIX), &pool, &remote);
    let started = Instant::now();
    let router = Router::new().fallback(move |request: axum::extract::Request| {
        let live = if started.elapsed() < deploy_after { &old } else { &new };
        live.clone().oneshot(request)
    });
    Ok(([old_agent, new_agent], router))
}

/// `fixes` is the operation whose fault this release has mended.
fn release(
    agent: &Agent,
    fixes: Option<&'static str>,
    pool: &SqlitePool,
    remote: &Arc<Remote>,
) -> Router {
    let schema = schema::builder()
        .extension(agent.extension())
        .data(Loaders::new(pool, remote))
        .data(pool.clone())
        .data(remote.clone())
        .finish();
    let execute = async move |Json(request): Json<Request>| {
        let name = request.operation_name.as_deref();
        let fixed = name.is_some_and(|name| name.ends_with(FIXED_SUFFIX) || Some(name) == fixes);
        Json(schema.execute(request.data(Fixed(fixed))).await)
    };
    let graphql = get(async || schema::sdl()).post(execute);
    Router::new().route("/graphql", graphql).layer(agent.server_layer())
}
