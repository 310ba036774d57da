//! The blog's client for the other services.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use async_graphql::Result;
use fieldscope_agent::HttpMiddleware;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use serde::de::DeserializeOwned;

pub const STATS_EVERYWHERE: [&str; 3] = ["stats", "stats-eu", "stats-ap"];

pub struct Remote {
    client: ClientWithMiddleware,
    addresses: HashMap<&'static str, SocketAddr>,
}

/// A client for this machine only, which needs neither certificates nor the host's proxy.
pub fn plain_client() -> anyhow::Result<reqwest::Client> {
    #[allow(deprecated, reason = "reqwest wants a provider, though this client never uses TLS")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(rustls::RootCertStore::empty())
        .with_no_client_auth();
    let client = reqwest::Client::builder().tls_backend_preconfigured(tls).no_proxy();
    Ok(client.timeout(Duration::from_secs(30)).build()?)
}

impl Remote {
    pub fn new(addresses: HashMap<&'static str, SocketAddr>) -> anyhow::Result<Self> {
        let client = ClientBuilder::new(plain_client()?).with(HttpMiddleware::default()).build();
        Ok(Self { client, addresses })
    }

    async fn get<T: DeserializeOwned>(&self, service: &str, target: String) -> Result<T> {
        let response =
            self.client.get(format!("http://{}{target}", self.addresses[service])).send();
        Ok(response.await?.error_for_status()?.json().await?)
    }

    pub async fn views(&self, post: i64) -> Result<i64> {
        self.get("stats", format!("/posts/{post}/views")).await
    }

    pub async fn views_of_all(&self, posts: &[i64]) -> Result<Vec<i64>> {
        self.get("stats", format!("/views?ids={}", list(posts))).await
    }

    pub async fn readers(&self, service: &str, post: i64) -> Result<i64> {
        self.get(service, format!("/posts/{post}/readers")).await
    }

    pub async fn replicated_readers(&self, post: i64) -> Result<i64> {
        self.get("stats", format!("/posts/{post}/readers-worldwide")).await
    }

    pub async fn avatar(&self, user: i64) -> Result<String> {
        self.get("media", format!("/avatars/{user}")).await
    }

    pub async fn avatars(&self, users: &[i64]) -> Result<Vec<String>> {
        self.get("media", format!("/avatars?ids={}", list(users))).await
    }

    pub async fn recommendations(&self, post: i64) -> Result<Vec<i64>> {
        self.get("recommender", format!("/posts/{post}/related")).await
    }
}

fn list(ids: &[i64]) -> String {
    Vec::from_iter(ids.iter().map(i64::to_string)).join(",")
}
