//! Outgoing calls in a service that has traces of its own, at another vendor.

use axum::Router;
use axum::routing::get;
use fieldscope_agent::testing::Capture;
use fieldscope_agent::{Agent, Caller};
use http::HeaderMap;
use opentelemetry::trace::TraceContextExt;
use tracing::{Instrument, info_span};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::process::{child, is_child};
use crate::support::*;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";

/// A service with the agent, which answers with one line for each header that it was sent.
async fn callee() -> (String, Capture) {
    let (agent, capture) = capture();
    let echo = async |headers: HeaderMap| {
        let text = |name| headers.get(name).map_or("-", |it| it.to_str().unwrap());
        ["traceparent", "tracestate", "baggage"].map(text).join("\n")
    };
    (serve(Router::new().route("/", get(echo)).layer(agent.server_layer())).await, capture)
}

fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
    pairs.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
}

/// Calls `url` with the host's own headers, in a request that came with `incoming`.
async fn call(agent: &Agent, incoming: &HeaderMap, url: &str, own: HeaderMap) -> Vec<String> {
    let operation = agent.operation("query Q { field }", None);
    operation.caller(&Caller::from(incoming));
    let response = operation.run(client().get(url).headers(own).send()).await.unwrap();
    operation.finish();
    response.text().await.unwrap().lines().map(str::to_owned).collect()
}

#[tokio::test]
async fn the_hosts_headers_stay_and_an_agent_in_the_callee_still_finds_the_call() {
    let ((agent, capture), (url, served)) = (capture(), callee().await);
    let incoming = format!("00-{TRACE}-b7ad6b7169203331-00");
    let incoming = headers(&[("traceparent", &incoming), ("baggage", "plan=free")]);
    let hosts = format!("00-{TRACE}-00000000000000aa-00");
    let own = headers(&[("traceparent", &hosts), ("tracestate", "vendor=1"), ("baggage", "a=1")]);
    let seen = call(&agent, &incoming, &url, own).await;
    let id = only(&capture, "GET").id();
    assert_eq!(seen, [hosts, format!("fieldscope=c:{id}-00000000000000aa,vendor=1"), "a=1".into()]);
    assert_eq!(only(&served, "GET /").parent_id(), Some(id));
}

#[tokio::test]
async fn a_service_in_between_is_the_parent_though_it_passes_our_entry_on() {
    let (url, served) = callee().await;
    let parent = format!("00-{TRACE}-00000000000000bb-01");
    let state = "fieldscope=c:00000000000000cc-00000000000000aa";
    let own = headers(&[("traceparent", &parent), ("tracestate", state)]);
    client().get(url).headers(own).send().await.unwrap();
    assert_eq!(only(&served, "GET /").parent_id().unwrap(), "00000000000000bb");
}

#[tokio::test]
async fn with_two_backends_each_gets_a_trace_without_gaps() {
    let (agent, capture) = builder().endpoint("http://127.0.0.1:1").capture().unwrap();
    let ((url, served), none) = (callee().await, HeaderMap::new());
    let request = info_span!(target: "host", "request");
    let seen = call(&agent, &none, &url, HeaderMap::new()).instrument(request.clone()).await;
    let host = request.context().span().span_context().clone();
    assert_eq!(seen[0], format!("00-{}-{}-01", host.trace_id(), host.span_id()));
    assert_eq!(only(&served, "GET /").parent_id(), Some(only(&capture, "GET").id()));
}

#[tokio::test]
async fn a_host_whose_spans_cannot_be_seen_gets_no_gap_at_its_vendor() {
    if !is_child() {
        let ours = ("FIELDSCOPE_ENDPOINT", "http://127.0.0.1:1");
        child(&[ours, ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:2")]).await;
        return;
    }
    let ((agent, capture), (url, served)) = (capture(), callee().await);
    let parent = format!("00-{TRACE}-b7ad6b7169203331-01");
    let seen = call(&agent, &headers(&[("traceparent", &parent)]), &url, HeaderMap::new()).await;
    assert_eq!(seen[0], parent);
    assert_eq!(only(&served, "GET /").parent_id(), Some(only(&capture, "GET").id()));
}

#[tokio::test]
async fn baggage_is_passed_on_in_whole_entries_and_never_exported() {
    let ((agent, capture), (url, _)) = (capture(), callee().await);
    let long = format!("long={}", "x".repeat(9000));
    let incoming = headers(&[("baggage", "user=ada;p=1"), ("baggage", &long), ("baggage", "b=2")]);
    assert_eq!(call(&agent, &incoming, &url, HeaderMap::new()).await[2], "user=ada;p=1,b=2");
    assert!(!format!("{:?}", capture.spans()).contains("user=ada"));
}
