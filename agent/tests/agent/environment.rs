//! `Agent::from_env`, in a process of its own since variables are shared by all threads.

use std::process::Output;

use fieldscope_agent::Agent;

use crate::receiver::{Receiver, value};
use crate::support::*;

const IS_CHILD: &str = "FIELDSCOPE_TEST_CHILD";

/// Runs this test again, as a service with only these variables.
async fn service(variables: &[(&str, &str)]) -> Output {
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", "environment::the_standard_variables_are_honoured", "--nocapture"]);
    let ours = std::env::vars()
        .filter(|(name, _)| name.starts_with("OTEL_") || name.starts_with("FIELDSCOPE_"));
    ours.for_each(|(name, _)| _ = command.env_remove(name));
    command.env(IS_CHILD, "1").envs(variables.iter().copied());
    tokio::task::spawn_blocking(move || command.output().unwrap()).await.unwrap()
}

#[tokio::test]
async fn the_standard_variables_are_honoured() {
    if std::env::var_os(IS_CHILD).is_some() {
        let agent = Agent::from_env().unwrap_or_else(|error| panic!("{error}"));
        let call = fieldscope_agent::Call::http("GET", "http://stock.internal/");
        in_resolver(&agent, async { drop(call.start()) }).await;
        return assert!(agent.shutdown(PATIENCE));
    }
    const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
    for (protocol, compression) in
        [("http/protobuf", "content-encoding"), ("grpc", "grpc-encoding")]
    {
        let receiver = Receiver::start(None).await;
        let output = service(&[
            (ENDPOINT, &receiver.url),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol),
            ("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Bearer%20t"),
            ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
            ("OTEL_SERVICE_NAME", "shop"),
            ("OTEL_RESOURCE_ATTRIBUTES", "cloud.region=eu-west-1,service.version=7"),
            ("FIELDSCOPE_PEER_REGIONS", "*.internal=us-east-1"),
            // Kept all the same, since its call crosses regions.
            ("FIELDSCOPE_SAMPLE_RATE", "0"),
        ])
        .await;
        let errors = String::from_utf8(output.stderr).unwrap();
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
            ["shop", "7"]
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
        assert!(service(&[&common, silencing].concat()).await.status.success());
        assert_eq!(receiver.spans(), []);
    }

    let errors =
        String::from_utf8(service(&[("FIELDSCOPE_MAX_SPANS", "many")]).await.stderr).unwrap();
    assert!(errors.contains("FIELDSCOPE_MAX_SPANS: expected a count, found \"many\""), "{errors}");
}
