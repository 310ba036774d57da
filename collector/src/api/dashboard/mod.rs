//! The dashboard's pages, and the same data as JSON.

use axum::extract::{Query, State};
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::app::App;
use super::error::ApiError;
use crate::store::{now_ns, read};

pub fn router() -> Router<App> {
    Router::new().route("/api/v1/findings", get(findings))
}

#[derive(Deserialize)]
struct Range {
    since: Option<String>,
}

async fn findings(
    State(app): State<App>,
    Query(range): Query<Range>,
) -> Result<Json<Value>, ApiError> {
    let since = match range.since.as_deref().unwrap_or("24h") {
        "all" => 0,
        since => {
            let since = humantime::parse_duration(since)
                .map_err(|error| ApiError::bad_request(format!("since: {error}")))?;
            (now_ns() / 1_000_000_000).saturating_sub_unsigned(since.as_secs())
        }
    };
    let all = app.blocking(move |store| read::findings(store, since)).await?;
    let (hints, findings): (Vec<_>, Vec<_>) = all.into_iter().partition(|it| it.key.kind.is_hint());
    Ok(Json(json!({"findings": findings, "hints": hints})))
}
