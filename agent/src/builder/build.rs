//! Makes an agent: each setting from code, else from the environment, else its default.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use fieldscope_proto::{attribute, region};
use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use opentelemetry::Key;
use opentelemetry_sdk::Resource;

use super::{Builder, env};
use crate::agent::Agent;
use crate::error::Error;
use crate::export::{self, Destination, Protocol};
use crate::queue::Queue;
use crate::record::Shared;
use crate::settings::{
    DEFAULT_EXPORT_INTERVAL, DEFAULT_MAX_QUEUE_BYTES, Database, Settings, nanos,
};

impl Builder {
    /// Checks the settings and starts the export thread. The collector need not be up yet.
    pub fn build(self) -> Result<Agent, Error> {
        if env::is_disabled() {
            return Ok(Agent::disabled());
        }
        let delay = env::parse("OTEL_BSP_SCHEDULE_DELAY", "milliseconds")?;
        let interval = self.export_interval.or(delay.map(Duration::from_millis));
        let interval = interval.unwrap_or(DEFAULT_EXPORT_INTERVAL).max(Duration::from_millis(1));
        let (shared, resource) = self.shared()?;
        export::start(shared.clone(), self.destination()?, resource, interval)?;
        Ok(Agent::exporting(shared))
    }

    /// The environment of a test run must not make requests go missing.
    #[cfg(feature = "testing")]
    pub(crate) fn for_tests(self) -> Self {
        Self { sample_rate: self.sample_rate.or(Some(1.0)), ..self }.max_queue_bytes(usize::MAX / 2)
    }

    pub(crate) fn shared(&self) -> Result<(Arc<Shared>, Resource), Error> {
        let resource = Resource::builder().with_attributes(self.resource.clone()).build();
        let own_region = resource.get(&Key::from_static_str(attribute::CLOUD_REGION));
        let rules = self.peer_regions.iter().cloned().chain(env::peer_regions()?);
        let slow = env::parse("FIELDSCOPE_SLOW_REQUEST_MS", "milliseconds")?;
        let slow = self.slow_request.or(slow.map(Duration::from_millis));
        let switch = |name| env::parse(name, "true or false");
        let default = Settings::default();
        let settings = Settings {
            max_spans: (self.max_spans.or(env::parse("FIELDSCOPE_MAX_SPANS", "a count")?))
                .unwrap_or(default.max_spans),
            min_resolver_ns: self.min_resolver_time.map_or(default.min_resolver_ns, nanos),
            sample_rate: self.sample_rate.or(env::sample_rate()?).unwrap_or(default.sample_rate),
            slow_request_ns: slow.map_or(default.slow_request_ns, nanos),
            repeated_calls: self.repeated_calls.unwrap_or(default.repeated_calls),
            record_values: (self.record_values.or(switch("FIELDSCOPE_RECORD_VALUES")?))
                .unwrap_or(default.record_values),
            error_messages: (self.error_messages.or(switch("FIELDSCOPE_ERROR_MESSAGES")?))
                .unwrap_or(default.error_messages),
            region: own_region.map(|name| region::normalise(&name.as_str())),
            peer_regions: rules
                .map(|(host, name)| (host.to_ascii_lowercase(), region::normalise(&name)))
                .collect(),
            databases: self.read_databases()?,
            value_key: default.value_key,
        };
        if !(0.0..=1.0).contains(&settings.sample_rate) {
            let problem = format!("expected a share from 0 to 1, found {}", settings.sample_rate);
            return Err(Error::new("sample rate", problem));
        }
        let bytes = self.max_queue_bytes.or(env::parse("FIELDSCOPE_MAX_QUEUE_BYTES", "bytes")?);
        let queue = Queue::new(bytes.unwrap_or(DEFAULT_MAX_QUEUE_BYTES));
        Ok((Arc::new(Shared { settings, queue, clock: quanta::Clock::new() }), resource))
    }

    fn read_databases(&self) -> Result<Vec<Database>, Error> {
        // The URL may hold a password, so the error does not repeat it.
        let unknown = || Error::new("database", "expected a postgres:, mysql: or sqlite: URL");
        let given = self.databases.iter().map(|url| Database::from_url(url).ok_or_else(unknown));
        // The variable is not ours, so any other use of it is no error.
        let ambient = env::text("DATABASE_URL").and_then(|url| Database::from_url(&url));
        given.chain(ambient.map(Ok)).collect()
    }

    fn destination(&self) -> Result<Destination, Error> {
        let protocol = match (self.protocol, env::otlp("PROTOCOL").as_deref()) {
            (Some(protocol), _) => Some(protocol),
            (None, None) => None,
            (None, Some("grpc")) => Some(Protocol::Grpc),
            // Every OTLP/HTTP receiver takes protobuf.
            (None, Some("http/protobuf" | "http/json")) => Some(Protocol::Http),
            (None, Some(other)) => {
                let problem = format!("expected grpc or http/protobuf, found {other:?}");
                return Err(Error::new("OTEL_EXPORTER_OTLP_PROTOCOL", problem));
            }
        };
        let (url, protocol) = self.url(protocol)?;
        let mut headers = HeaderMap::new();
        for (name, value) in &self.headers {
            let unusable = || Error::new("header", format!("{name:?} or its value is not valid"));
            let name = HeaderName::try_from(name).map_err(|_| unusable())?;
            headers.insert(name, HeaderValue::try_from(value).map_err(|_| unusable())?);
        }
        let timeout = env::otlp("TIMEOUT").map_or(Ok(10_000), |value| {
            env::parse_value("OTEL_EXPORTER_OTLP_TIMEOUT", &value, "milliseconds")
        })?;
        let file = |suffix| env::otlp(suffix).map(PathBuf::from);
        Ok(Destination {
            protocol,
            url,
            headers,
            timeout: Duration::from_millis(timeout),
            authority: self.authority.clone().or(file("CERTIFICATE")),
            identity: self.identity.clone().or(file("CLIENT_CERTIFICATE").zip(file("CLIENT_KEY"))),
        })
    }

    fn url(&self, protocol: Option<Protocol>) -> Result<(Uri, Protocol), Error> {
        let exact =
            env::text("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT").filter(|_| self.endpoint.is_none());
        let is_exact = exact.is_some();
        let port = if protocol == Some(Protocol::Grpc) { 4317 } else { 4318 };
        let given = self.endpoint.clone().or(exact).or(env::text("OTEL_EXPORTER_OTLP_ENDPOINT"));
        let mut text = given.unwrap_or(format!("http://localhost:{port}"));
        if !text.contains("://") && env::otlp("INSECURE").as_deref() == Some("true") {
            text.insert_str(0, "http://");
        }
        let parse = |text: &str| {
            let url = text.parse::<Uri>().ok();
            url.filter(|url| matches!(url.scheme_str(), Some("http" | "https"))).ok_or_else(|| {
                Error::new(
                    "endpoint",
                    format!("expected an http:// or https:// URL, found {text:?}"),
                )
            })
        };
        let url = parse(&text)?;
        let by_port = if url.port_u16() == Some(4317) { Protocol::Grpc } else { Protocol::Http };
        let protocol = protocol.unwrap_or(by_port);
        if protocol == Protocol::Grpc || is_exact || url.path().ends_with("/v1/traces") {
            return Ok((url, protocol));
        }
        Ok((parse(&format!("{}/v1/traces", text.trim_end_matches('/')))?, protocol))
    }
}
