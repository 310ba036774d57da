//! The HTTP services that the blog calls. They all run here, and wait to simulate distance or work.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::extract::{Path, Query, Request};
use axum::middleware::{Next, from_fn};
use axum::routing::get;
use axum::{Json, Router};
use fieldscope_agent::{Agent, Builder};
use tokio::sync::Semaphore;

pub struct Spec {
    pub name: &'static str,
    pub region: &'static str,
    latency_ms: u64,
    /// How many requests it serves at once.
    workers: usize,
    routes: fn() -> Router,
}

pub const ALL: [Spec; 5] = [
    Spec { name: "stats", region: "us-east-1", latency_ms: 4, workers: 64, routes: stats },
    Spec { name: "stats-eu", region: "eu-west-1", latency_ms: 40, workers: 64, routes: stats },
    Spec { name: "stats-ap", region: "ap-southeast-1", latency_ms: 90, workers: 64, routes: stats },
    Spec { name: "media", region: "us-east-1", latency_ms: 8, workers: 4, routes: media },
    Spec {
        name: "recommender",
        region: "us-east-1",
        latency_ms: 280,
        workers: 64,
        routes: related,
    },
];

impl Spec {
    pub fn build(&self, agent: Builder) -> Result<(Agent, Router)> {
        let agent = agent
            .service_name(self.name)
            .service_version("2.0.0")
            .region(self.region)
            .resource_attribute("demo.simulated_latency_ms", self.latency_ms.to_string())
            .build()?;
        let latency = Duration::from_millis(self.latency_ms);
        let workers = Arc::new(Semaphore::new(self.workers));
        let wait = from_fn(move |request: Request, next: Next| {
            let workers = workers.clone();
            async move {
                let _worker = workers.acquire().await;
                tokio::time::sleep(latency).await;
                next.run(request).await
            }
        });
        let router = (self.routes)().layer(wait).layer(agent.server_layer());
        Ok((agent, router))
    }
}

#[derive(serde::Deserialize)]
struct Many {
    ids: String,
}

impl Many {
    fn each<T>(&self, answer: fn(u32) -> T) -> Json<Vec<T>> {
        Json(self.ids.split(',').filter_map(|id| id.parse().ok()).map(answer).collect())
    }
}

fn stats() -> Router {
    fn views(post: u32) -> u32 {
        100 + post % 17 * 53
    }
    Router::new()
        .route("/posts/{id}/views", get(async |Path(post)| Json(views(post))))
        .route("/views", get(async |Query(posts): Query<Many>| posts.each(views)))
        .route("/posts/{id}/readers", get(async |Path(post)| Json(views(post) / 20)))
        .route("/posts/{id}/readers-worldwide", get(async |Path(post)| Json(views(post) / 20 * 3)))
}

fn media() -> Router {
    fn avatar(user: u32) -> String {
        format!("https://media.example/avatars/{user}.png")
    }
    Router::new()
        .route("/avatars/{id}", get(async |Path(user)| Json(avatar(user))))
        .route("/avatars", get(async |Query(users): Query<Many>| users.each(avatar)))
}

fn related() -> Router {
    let related = async |Path(post): Path<u32>| Json([0, 1, 2].map(|it| (post % 60 + it) % 60 + 1));
    Router::new().route("/posts/{id}/related", get(related))
}
