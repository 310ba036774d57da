//! `Agent::from_env`, in a process of its own since variables are shared by all threads.

use fieldscope_agent::{Agent, Builder, Call, Caller, Protocol};
use http::HeaderMap;

use crate::process::{child, is_child};
use crate::receiver::{Receiver, value};
use crate::support::*;

const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";

/// A service that answers one request.
async fn serve_once(builder: Builder) {
    let agent = builder.build().unwrap();
    in_resolver(&agent, async { drop(Call::http("GET", "http://stock.internal/").start()) }).await;
    assert!(agent.shutdown(PATIENCE));
}

#[tokio::test]
async fn the_standard_variables_are_honoured() {
    if is_child() {
        return serve_once(Agent::builder()).await;
    }
    for (protocol, compression) in
        [("http/protobuf", "content-encoding"), ("grpc", "grpc-encoding")]
    {
        let receiver = Receiver::start(None).await;
        let errors = child(&[
            (ENDPOINT, &receiver.url),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol),
            ("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Bearer%20t"),
            ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
            ("OTEL_EXPORTER_OTLP_TIMEOUT", "0"),
            ("OTEL_SERVICE_NAME", "shop"),
            (
                "OTEL_RESOURCE_ATTRIBUTES",
                "cloud.region=eu-west-1,service.version=7%2C1,service.name=no",
            ),
            ("FIELDSCOPE_PEER_REGIONS", "*.internal=us-east-1"),
            // Kept all the same, since its call crosses regions.
            ("FIELDSCOPE_SAMPLE_RATE", "0"),
        ])
        .await;
        assert!(
            errors.contains("the subscriber lacks fieldscope_agent::tracing_layer()"),
            "{errors}"
        );
        assert_eq!(
            ["authorization", compression].map(|it| receiver.header(it)),
            ["Bearer t", "gzip"]
        );
        assert_eq!(
            ["service.name", "service.version"].map(|it| receiver.resource(it).unwrap()),
            ["shop", "7,1"]
        );
        let regions =
            receiver.spans().into_iter().filter_map(|it| value(&it.attributes, "peer.region"));
        assert_eq!(Vec::from_iter(regions), ["us-east-1"]);
    }

    let ratio =
        [("OTEL_TRACES_SAMPLER", "parentbased_traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "0")];
    for silencing in
        [&[("OTEL_SDK_DISABLED", "true")][..], &[("OTEL_TRACES_EXPORTER", "none")], &ratio]
    {
        let receiver = Receiver::start(None).await;
        let common = [(ENDPOINT, &*receiver.url), ("FIELDSCOPE_SLOW_REQUEST_MS", "60000")];
        child(&[&common, silencing].concat()).await;
        assert_eq!(receiver.spans(), []);
    }
}

#[tokio::test]
async fn a_bad_value_gets_a_warning_that_no_log_filter_hides() {
    if is_child() {
        use tracing_subscriber::prelude::*;
        let own =
            tracing_subscriber::filter::Targets::new().with_target("myapp", tracing::Level::DEBUG);
        tracing_subscriber::registry().with(own).init();
        return serve_once(Agent::builder()).await;
    }
    let receiver = Receiver::start(None).await;
    let bad = [
        ("FIELDSCOPE_MAX_SPANS", "many"),
        ("FIELDSCOPE_PEER_REGIONS", "db"),
        ("FIELDSCOPE_SAMPLE_RATE", "7"),
        ("OTEL_BSP_SCHEDULE_DELAY", "soon"),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", "missing.pem"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "brotli"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "hunter2"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "smoke"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "-1"),
        ("OTEL_SDK_DISABLED", "maybe"),
        ("OTEL_TRACES_SAMPLER", "dice"),
    ];
    let errors = child(&[&bad[..], &[(ENDPOINT, &receiver.url)]].concat()).await;
    for (name, _) in bad {
        assert_eq!(errors.matches(&format!("{name}: expected")).count(), 1, "{name} in {errors}");
    }
    assert!(errors.contains("sqlx queries are not recorded") && !errors.contains("hunter2"));
    assert_eq!(receiver.spans().len(), 3);

    let errors = child(&[(ENDPOINT, "nowhere")]).await;
    assert!(errors.contains("found \"nowhere\"; nothing is recorded"), "{errors}");
}

#[tokio::test]
async fn a_bad_variable_does_not_stop_a_service_that_sets_other_things_in_code() {
    if is_child() {
        let builder = match std::env::var("IN_CODE") {
            Ok(url) => Agent::builder().endpoint(url),
            Err(_) => Agent::builder().protocol(Protocol::Http),
        };
        return drop(builder.build().unwrap());
    }
    let errors = child(&[("FIELDSCOPE_ENDPOINT", "nowhere")]).await;
    assert!(errors.contains("found \"nowhere\"; nothing is recorded"), "{errors}");

    let no_certificate = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let authority = ("OTEL_EXPORTER_OTLP_CERTIFICATE", no_certificate);
    let errors = child(&[("IN_CODE", "https://127.0.0.1:1"), authority]).await;
    assert!(errors.contains("CERTIFICATE: expected a PEM file"), "{errors}");
    assert!(!errors.contains("nothing is recorded"), "{errors}");
}

#[tokio::test]
async fn another_vendors_settings_stay_at_home() {
    if is_child() {
        let builder = match std::env::var("IN_CODE") {
            Ok(url) => Agent::builder().endpoint(url).header("authorization", "Bearer ours"),
            Err(_) => Agent::builder(),
        };
        return serve_once(builder).await;
    }
    let vendor = Receiver::start(None).await;
    let headers = ("OTEL_EXPORTER_OTLP_HEADERS", "authorization=theirs,x-team=theirs");
    let theirs = [(ENDPOINT, &*vendor.url), headers, ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc")];
    for way in ["FIELDSCOPE_ENDPOINT", "IN_CODE"] {
        let ours = Receiver::start(None).await;
        let token = if way == "IN_CODE" { "" } else { "ours" };
        child(&[&theirs[..], &[(way, &ours.url), ("FIELDSCOPE_INGEST_TOKEN", token)]].concat())
            .await;
        let sent = ["authorization", "x-team", "content-type"].map(|name| ours.header(name));
        assert_eq!(sent, ["Bearer ours", "-", "application/x-protobuf"], "{way}");
    }
    assert_eq!(vendor.spans(), []);

    // With no sign of another backend the headers are meant for us, but code still wins.
    let ours = Receiver::start(None).await;
    child(&[headers, ("IN_CODE", &ours.url)]).await;
    assert_eq!(
        ["authorization", "x-team"].map(|name| ours.header(name)),
        ["Bearer ours", "theirs"]
    );
}

#[tokio::test]
async fn samplers_decide_what_is_exported_and_what_callees_are_told() {
    if is_child() {
        let agent = Agent::builder().slow_request(PATIENCE).build().unwrap();
        for (name, flags) in [("Root", ""), ("Sampled", "01"), ("Unsampled", "00")] {
            let parent = format!("00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-{flags}");
            let headers =
                HeaderMap::from_iter([("traceparent".parse().unwrap(), parent.parse().unwrap())]);
            let operation = agent.operation(&format!("query {name} {{ a }}"), None);
            operation.caller(&Caller::from(&headers));
            let sent = operation.run_sync(|| Call::new("mail", "send").start().headers().next());
            eprint!("{}", &sent.unwrap().1[52..]);
            operation.finish();
        }
        eprintln!();
        return assert!(agent.shutdown(PATIENCE));
    }
    for (sampler, own_rate, exported, root_flags) in [
        ("", "", "Root Sampled Unsampled", "01"),
        ("parentbased_always_on", "", "Root Sampled", "01"),
        ("ParentBased_Always_Off", "", "Sampled", "00"),
        ("parentbased_traceidratio", "", "Sampled", "00"),
        ("traceidratio", "", "", "00"),
        ("parentbased_traceidratio", "1", "Root Sampled Unsampled", "00"),
        ("", "0", "", "00"),
    ] {
        let receiver = Receiver::start(None).await;
        let errors = child(&[
            (ENDPOINT, &receiver.url),
            ("OTEL_TRACES_SAMPLER", sampler),
            ("OTEL_TRACES_SAMPLER_ARG", "0"),
            ("FIELDSCOPE_SAMPLE_RATE", own_rate),
        ])
        .await;
        let spans = receiver.spans();
        let names = spans.iter().filter_map(|span| span.name.strip_prefix("query "));
        assert_eq!(Vec::from_iter(names).join(" "), exported, "{sampler} {own_rate}");
        assert!(
            errors.contains(&format!("-{root_flags}-01-00\n")),
            "{sampler} {own_rate}: {errors}"
        );
    }
}
