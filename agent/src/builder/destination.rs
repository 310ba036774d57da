//! Where the agent exports to, and whose settings apply there.

use std::path::PathBuf;
use std::time::Duration;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue, Uri};

use super::{Builder, env};
use crate::error::{Error, warn_of_set_up};
use crate::export::{Destination, Protocol};

const ENDPOINT: &str = "FIELDSCOPE_ENDPOINT";
const TOKEN: &str = "FIELDSCOPE_INGEST_TOKEN";
const EXACT_ENDPOINT: &str = "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT";
const DEFAULT_TIMEOUT_MS: u64 = 10_000;

/// The name of the exporter's variable that applies: the one for traces, if that is set.
fn otlp(suffix: &str) -> String {
    let for_traces = format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}");
    if env::text(&for_traces).is_some() {
        for_traces
    } else {
        format!("OTEL_EXPORTER_OTLP_{suffix}")
    }
}

fn is_same_server(one: &str, other: &str) -> bool {
    let server = |url: &str| url.parse::<Uri>().ok()?.into_parts().authority;
    server(one) == server(other)
}

impl Builder {
    /// Whether the agent has an endpoint that the host's own exporter does not know of.
    pub(super) fn exports_apart(&self) -> bool {
        let own = self.endpoint.clone().or_else(|| env::text(ENDPOINT));
        let hosts = env::text(&otlp("ENDPOINT"));
        own.is_some_and(|own| hosts.is_none_or(|hosts| !is_same_server(&own, &hosts)))
    }

    /// Whether the host's variables name a backend of its own, beside the agent's.
    pub(super) fn host_names_backend(&self) -> bool {
        self.exports_apart() && env::text(&otlp("ENDPOINT")).is_some()
    }

    /// Whether `OTEL_EXPORTER_OTLP_*` describes another backend. With an endpoint in code and no
    /// other sign of one, those variables are taken to be meant for that endpoint.
    fn has_other_backend(&self) -> bool {
        self.exports_apart()
            && [ENDPOINT, TOKEN, &otlp("ENDPOINT")].iter().any(|name| env::text(name).is_some())
    }

    /// Whether the setting that `error` is about was made in code, and not by a variable.
    pub(super) fn is_mistake_in_code(&self, error: &Error) -> bool {
        match error.setting() {
            "header" => true,
            "endpoint" => self.endpoint.is_some(),
            // The endpoint's port chooses the protocol where nothing else does.
            "protocol" => self.protocol.is_some() || self.endpoint.is_some(),
            "certificate" => self.authority.is_some() || self.identity.is_some(),
            _ => self.endpoint.is_some(),
        }
    }

    fn own_headers(&self) -> Result<HeaderMap, Error> {
        let mut headers = HeaderMap::new();
        if let Some(token) = env::text(TOKEN) {
            match HeaderValue::try_from(format!("Bearer {token}")) {
                Ok(value) => _ = headers.insert(AUTHORIZATION, value),
                Err(_) => warn_of_set_up(format_args!("{TOKEN}: expected one line; it is ignored")),
            }
        }
        for (name, value) in &self.headers {
            let unusable = || Error::new("header", format!("{name:?} or its value is not valid"));
            let (name, value) = header(name, value).ok_or_else(unusable)?;
            headers.insert(name, value);
        }
        Ok(headers)
    }

    pub(super) fn destination(&self) -> Result<Destination, Error> {
        let own_headers = self.own_headers()?;
        let standard =
            if self.has_other_backend() { Standard::default() } else { Standard::read() };
        let (url, protocol) = self.url(&standard)?;
        let mut headers = standard.headers;
        headers.extend(own_headers);
        let timeout_ms = standard.timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS);
        Ok(Destination {
            protocol,
            url,
            headers,
            timeout: (timeout_ms > 0).then(|| Duration::from_millis(timeout_ms)),
            gzip: standard.gzip,
            authority: self.authority.clone().or(standard.authority),
            identity: self.identity.clone().or(standard.identity),
        })
    }

    fn url(&self, standard: &Standard) -> Result<(Uri, Protocol), Error> {
        let protocol = self.protocol.or(standard.protocol);
        let own = self.endpoint.clone().or_else(|| env::text(ENDPOINT));
        let is_exact = own.is_none() && env::text(EXACT_ENDPOINT).is_some();
        let port = if protocol == Some(Protocol::Grpc) { 4317 } else { 4318 };
        let given = own.or_else(|| env::text(&otlp("ENDPOINT")));
        let mut text = given.unwrap_or(format!("http://localhost:{port}"));
        if !text.contains("://") && standard.is_insecure {
            text.insert_str(0, "http://");
        }
        let parse = |text: &str| {
            let url = text.parse::<Uri>().ok();
            url.filter(|url| matches!(url.scheme_str(), Some("http" | "https"))).ok_or_else(|| {
                let problem = format!("expected an http:// or https:// URL, found {text:?}");
                Error::new("endpoint", problem)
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

fn header(name: &str, value: &str) -> Option<(HeaderName, HeaderValue)> {
    Some((name.try_into().ok()?, value.try_into().ok()?))
}

/// What `OTEL_EXPORTER_OTLP_*` says, apart from the endpoint.
#[derive(Default)]
struct Standard {
    protocol: Option<Protocol>,
    is_insecure: bool,
    headers: HeaderMap,
    timeout_ms: Option<u64>,
    gzip: bool,
    authority: Option<PathBuf>,
    identity: Option<(PathBuf, PathBuf)>,
}

impl Standard {
    fn read() -> Self {
        let protocol = |name: &str| match name.to_ascii_lowercase().as_str() {
            "grpc" if cfg!(feature = "otlp-grpc") => Some(Protocol::Grpc),
            // Every OTLP/HTTP receiver takes protobuf.
            "http/protobuf" | "http/json" => Some(Protocol::Http),
            _ => None,
        };
        let gzip = |name: &str| match name.to_ascii_lowercase().as_str() {
            "gzip" if cfg!(feature = "gzip") => Some(true),
            "none" => Some(false),
            _ => None,
        };
        let file = |suffix| {
            let is_pem =
                |path| std::fs::read_to_string(path).is_ok_and(|it| it.contains("-----BEGIN"));
            env::read(&otlp(suffix), "a PEM file", |path| {
                is_pem(path.to_owned()).then(|| path.into())
            })
        };
        let protocols = "http/protobuf, or grpc with the agent's `otlp-grpc` feature";
        let compressions = "none, or gzip with the agent's `gzip` feature";
        let headers = env::pairs(&otlp("HEADERS"), |name, value| header(&name, &value));
        Self {
            protocol: env::read(&otlp("PROTOCOL"), protocols, protocol),
            is_insecure: env::parse(&otlp("INSECURE"), "true or false") == Some(true),
            headers: HeaderMap::from_iter(headers),
            timeout_ms: env::parse(&otlp("TIMEOUT"), "milliseconds"),
            gzip: env::read(&otlp("COMPRESSION"), compressions, gzip) == Some(true),
            authority: file("CERTIFICATE"),
            identity: file("CLIENT_CERTIFICATE").zip(file("CLIENT_KEY")),
        }
    }
}
