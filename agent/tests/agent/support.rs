use std::collections::HashMap;
use std::sync::{Once, OnceLock};
use std::time::Duration;

use async_graphql::{EmptyMutation, EmptySubscription, ObjectType, Schema, SchemaBuilder};
use fieldscope_agent::testing::{Capture, CapturedSpan};
use fieldscope_agent::{Agent, Builder, Call, HttpMiddleware};
use opentelemetry::trace::TracerProvider;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// Long enough for any machine; nothing waits it out unless a test is failing.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// An agent in a host that has a subscriber and an OpenTelemetry set-up of its own. Time alone
/// gives no field a span and keeps no request, so a busy machine changes nothing.
pub fn builder() -> Builder {
    static HOST: Once = Once::new();
    HOST.call_once(|| {
        #[allow(deprecated, reason = "ring is what the workspace builds")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let tracer = opentelemetry_sdk::trace::SdkTracerProvider::builder().build().tracer("host");
        let own_spans = Targets::new().with_target("host", LevelFilter::DEBUG);
        tracing_subscriber::registry()
            .with(tracing_opentelemetry::layer().with_tracer(tracer).with_filter(own_spans))
            .with(fieldscope_agent::tracing_layer())
            .with(
                FaultyLog
                    .with_filter(Targets::new().with_target("fieldscope_agent", LevelFilter::WARN)),
            )
            .init();
    });
    Agent::builder().min_resolver_time(PATIENCE).slow_request(PATIENCE)
}

/// The host's log panics on a warning that holds this text.
pub static UNLOGGABLE: OnceLock<String> = OnceLock::new();

struct FaultyLog;

impl<S: tracing::Subscriber> tracing_subscriber::Layer<S> for FaultyLog {
    fn on_event(&self, event: &tracing::Event<'_>, _: tracing_subscriber::layer::Context<'_, S>) {
        assert!(UNLOGGABLE.get().is_none_or(|text| !format!("{event:?}").contains(text)));
    }
}

pub fn capture() -> (Agent, Capture) {
    builder().capture().unwrap()
}

pub fn schema<Q: ObjectType + 'static>(
    query: Q,
) -> SchemaBuilder<Q, EmptyMutation, EmptySubscription> {
    Schema::build(query, EmptyMutation, EmptySubscription)
}

/// A call that waits, as a real one does.
pub async fn select(statement: &str) {
    let answer = async {
        tokio::task::yield_now().await;
        Ok::<_, ()>(())
    };
    Call::sql("postgresql", statement).run(answer).await.unwrap();
}

/// Runs `work` as the only resolver of `query Q`, at `Query.field`.
pub async fn in_resolver<T>(agent: &Agent, work: impl Future<Output = T>) -> T {
    let operation = agent.operation("query Q { field }", None);
    let output = operation.run(fieldscope_agent::resolve("field", "Query", "field", work)).await;
    operation.finish();
    output
}

pub fn client() -> ClientWithMiddleware {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    ClientBuilder::new(client).with(HttpMiddleware::default()).build()
}

/// Returns the server's URL.
pub async fn serve(router: axum::Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, router).into_future());
    url
}

#[track_caller]
pub fn assert_tree(capture: &Capture, expected: &str) {
    let margin = expected.lines().nth(1).map_or(0, |line| line.len() - line.trim_start().len());
    let expected = Vec::from_iter(expected.trim_end().lines().skip(1).map(|line| &line[margin..]));
    let (actual, expected) = (capture.outline(), expected.join("\n"));
    assert!(actual.trim_end() == expected, "expected\n{expected}\nfound\n{actual}");
}

pub fn named(capture: &Capture, name: &str) -> Vec<CapturedSpan> {
    capture.spans().into_iter().filter(|span| span.name() == name).collect()
}

#[track_caller]
pub fn only(capture: &Capture, name: &str) -> CapturedSpan {
    let [span] = &named(capture, name)[..] else {
        panic!("not one {name} in\n{}", capture.outline())
    };
    span.clone()
}

pub fn by_id(capture: &Capture) -> HashMap<String, CapturedSpan> {
    capture.spans().into_iter().map(|span| (span.id(), span)).collect()
}

/// The values of `keys`, with `-` for a missing one.
pub fn attributes(span: &CapturedSpan, keys: &[&str]) -> String {
    Vec::from_iter(keys.iter().map(|key| span.attribute(key).unwrap_or("-".into()))).join(" ")
}

/// The operation's folded executions, as sorted `path field count`.
pub fn folded(operation: &CapturedSpan) -> Vec<String> {
    let list = operation.attribute("fieldscope.folded").unwrap_or("[]".into());
    let list: Vec<String> = serde_json::from_str(&list).unwrap();
    let mut list =
        Vec::from_iter(list.iter().map(|it| Vec::from_iter(it.split(' ').take(3)).join(" ")));
    list.sort();
    list
}
