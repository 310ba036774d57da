//! Requests in, calls out, and the context that travels with them.

use axum::routing::{get, post};
use axum::{Json, Router};
use fieldscope_agent::{Agent, Call, GrpcLayer, UrlTemplate};
use http::{HeaderMap, StatusCode};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_client::TraceServiceClient;
use tower::Layer;

use crate::blog::Way;
use crate::receiver::{Answer, Receiver};
use crate::support::*;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";

async fn profiles(agent: &Agent) -> String {
    let state = async |headers: HeaderMap| format!("{:?}", headers.get("tracestate"));
    let router = Router::new()
        .route("/profiles/{id}", get(state))
        .route("/broken", get(async || StatusCode::BAD_GATEWAY));
    serve(router.layer(agent.server_layer())).await
}

#[tokio::test]
async fn the_trace_and_correlation_id_cross_services() {
    let (agent, capture) = builder().region("us-east-1").capture().unwrap();
    let (callee, callee_capture) = builder().region("eu-west-1").capture().unwrap();
    let url = profiles(&callee).await;
    let traced = agent.clone();
    let handler = async move || {
        select("SELECT session").await;
        let call = async {
            client().get(format!("{url}/profiles/7")).send().await.unwrap().text().await.unwrap()
        };
        in_resolver(&traced, call).await
    };
    let front =
        serve(Router::new().route("/graphql", post(handler)).layer(agent.server_layer())).await;
    let response = client()
        .post(format!("{front}/graphql"))
        .header("traceparent", format!("00-{TRACE}-b7ad6b7169203331-01"))
        .header("tracestate", "other=1")
        .header("x-request-id", "order-42")
        .header("apollographql-client-name", "ios")
        .header("apollographql-client-version", "3.1")
        .send()
        .await
        .unwrap();
    assert_eq!(response.headers()["x-correlation-id"], "order-42");
    assert_eq!(response.text().await.unwrap(), r#"Some("fieldscope=r:us-east-1,other=1")"#);
    assert_tree(
        &capture,
        "
        POST /graphql
          SELECT session
          query Q
            Query.field
              GET /profiles/{id}
        ",
    );
    let (call, served) = (only(&capture, "GET"), only(&callee_capture, "GET /profiles/{id}"));
    assert_eq!(served.parent_id(), Some(call.id()));
    assert_eq!(only(&capture, "POST /graphql").parent_id().unwrap(), "b7ad6b7169203331");
    assert_eq!(attributes(&call, &["peer.region", "http.response.status_code"]), "eu-west-1 200");
    assert_eq!(
        attributes(&only(&capture, "query Q"), &["client.name", "client.version"]),
        "ios 3.1"
    );
    for span in capture.spans().iter().chain([&served]) {
        assert_eq!(
            (span.trace_id(), attributes(span, &["correlation.id"])),
            (TRACE.into(), "order-42".into())
        );
    }
}

#[tokio::test]
async fn a_batch_shares_its_server_span_and_a_generated_id() {
    let (agent, capture) = capture();
    let blog = Way::Extension.blog(&agent);
    let handler = async move |Json(batch)| blog.execute_batch(batch).await;
    let url = serve(Router::new().route("/", post(handler)).layer(agent.server_layer())).await;
    let body = r#"[{"query": "query A { posts { id } }"}, {"query": "query B { pinned { id } }"}]"#;
    let request = client().post(url).header("content-type", "application/json").body(body);
    let response = request.send().await.unwrap();
    assert_tree(
        &capture,
        "\nPOST /\n  query A\n    Query.posts\n      SELECT * FROM posts\n  query B",
    );
    let id = response.headers()["x-correlation-id"].to_str().unwrap();
    assert!(capture.spans().iter().all(|span| attributes(span, &["correlation.id"]) == id));
    assert_eq!(
        folded(&only(&capture, "query B")),
        ["pinned Query.pinned 1", "pinned.id Post.id 1"]
    );
}

#[tokio::test]
async fn http_calls_have_their_outcome_template_and_region() {
    let (agent, capture) = builder().peer_region("127.0.0.1", "West Europe").capture().unwrap();
    let (url, http) = (profiles(&Agent::disabled()).await, client());
    in_resolver(&agent, async {
        http.get(format!("{url}/broken")).send().await.unwrap();
        let template = UrlTemplate::new("/profiles/{name}");
        http.get(format!("{url}/profiles/ada")).with_extension(template).send().await.unwrap();
        Call::new("profiles", "wrapped")
            .run(http.get(format!("{url}/profiles/1")).send())
            .await
            .unwrap();
    })
    .await;
    assert_tree(
        &capture,
        "\nquery Q\n  Query.field\n    GET /broken (failed)\n    GET /profiles/{name}\n    wrapped",
    );
    let call = only(&capture, "GET /profiles/{name}");
    assert_eq!(
        attributes(&call, &["url.full", "peer.region"]),
        format!("{url}/profiles/{{name}} westeurope")
    );
}

#[tokio::test]
async fn bodies_tell_calls_apart_and_count_keys() {
    let (agent, capture) = capture();
    let (url, http) = (profiles(&Agent::disabled()).await, client());
    in_resolver(&agent, async {
        for body in [r#"{"ids": [1, 2, 3]}"#, r#"{"ids": [4]}"#, r#"{"ids": [4]}"#] {
            http.post(&url).body(body).send().await.unwrap();
        }
    })
    .await;
    let each =
        |key| Vec::from_iter(named(&capture, "POST").iter().map(|it| attributes(it, &[key])));
    assert_eq!(each("fieldscope.call.keys"), ["3", "-", "-"]);
    let values = each("fieldscope.call.values");
    assert!(values[0] != values[1] && values[1] == values[2], "{values:?}");
}

#[tokio::test]
async fn grpc_calls_have_their_status_and_carry_the_context() {
    let (agent, capture) = capture();
    let server = Receiver::start(None).await;
    let channel =
        tonic::transport::Channel::from_shared(server.url.clone()).unwrap().connect_lazy();
    let mut client = TraceServiceClient::new(GrpcLayer::new(&server.url).layer(channel));
    in_resolver(&agent, async {
        client.export(ExportTraceServiceRequest::default()).await.unwrap();
        server.answer(Answer::Refuse);
        client.export(ExportTraceServiceRequest::default()).await.unwrap_err();
    })
    .await;
    let name = "opentelemetry.proto.collector.trace.v1.TraceService/Export";
    assert_tree(&capture, &format!("\nquery Q\n  Query.field\n    {name}\n    {name} (failed)"));
    let calls = named(&capture, name);
    let keys = ["rpc.system", "rpc.method", "rpc.grpc.status_code", "server.address"];
    assert_eq!(attributes(&calls[0], &keys), "grpc Export 0 127.0.0.1");
    assert_eq!(attributes(&calls[1], &keys), "grpc Export 3 127.0.0.1");
    assert_eq!(
        server.header("traceparent"),
        format!("00-{}-{}-01", calls[0].trace_id(), calls[0].id())
    );
    assert_eq!(server.header("x-correlation-id"), attributes(&calls[0], &["correlation.id"]));
}

#[tokio::test]
async fn sampling_keeps_both_sides_of_a_call_that_crosses_regions_or_repeats() {
    let sampled = |region| builder().region(region).sample_rate(0.0).capture().unwrap();
    for (region, calls, kept) in
        [("eu-west-1", 1, [1, 1]), ("us-east-1", 4, [0, 0]), ("us-east-1", 6, [1, 2])]
    {
        let ((agent, capture), (callee, callee_capture)) = (sampled("us-east-1"), sampled(region));
        let (url, http) = (profiles(&callee).await, client());
        in_resolver(&agent, async {
            for id in 0..calls {
                http.get(format!("{url}/profiles/{id}")).send().await.unwrap();
            }
        })
        .await;
        assert_eq!(
            [capture.operations().len(), callee_capture.spans().len()],
            kept,
            "{calls} to {region}"
        );
    }
}
