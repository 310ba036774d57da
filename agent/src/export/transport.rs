//! Builds the OTLP exporter. It reads the headers, timeout and compression variables itself.

use std::path::PathBuf;
use std::time::Duration;

use http::{HeaderMap, Uri};
use opentelemetry_otlp::{SpanExporter, WithExportConfig, WithHttpConfig};

use crate::error::Error;

/// How spans travel to the collector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// OTLP over HTTP, as protobuf. Collectors listen on port 4318.
    Http,
    /// OTLP over gRPC, with the `otlp-grpc` feature. Collectors listen on port 4317.
    Grpc,
}

#[derive(Clone, Debug)]
pub(crate) struct Destination {
    pub protocol: Protocol,
    /// For HTTP, with its path.
    pub url: Uri,
    pub headers: HeaderMap,
    pub timeout: Duration,
    /// A PEM file of authorities to trust beside the system's.
    pub authority: Option<PathBuf>,
    /// PEM files of a client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl Destination {
    /// Must be called in the runtime that will send.
    pub(super) fn exporter(&self) -> Result<SpanExporter, Error> {
        if self.is_tls() && !cfg!(feature = "tls") {
            return Err(Error::new("endpoint", "https needs the agent's `tls` feature"));
        }
        match self.protocol {
            Protocol::Http => self.http(),
            Protocol::Grpc => self.grpc(),
        }
    }

    fn is_tls(&self) -> bool {
        self.url.scheme_str() == Some("https")
    }

    fn http(&self) -> Result<SpanExporter, Error> {
        let headers = self
            .headers
            .iter()
            .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.to_owned())));
        let builder = SpanExporter::builder()
            .with_http()
            .with_protocol(opentelemetry_otlp::Protocol::HttpBinary)
            .with_endpoint(self.url.to_string())
            .with_timeout(self.timeout)
            .with_headers(headers.collect());
        // Always a client of our own: the default one depends on the host's choice of features.
        #[cfg(feature = "tls")]
        if self.is_tls() {
            let client =
                super::tls::http_client(self.authority.as_deref(), &self.identity, self.timeout)?;
            return builder.with_http_client(client).build().map_err(|it| Error::new("export", it));
        }
        let client =
            opentelemetry_http::hyper::HyperClient::with_default_connector(self.timeout, None);
        builder.with_http_client(client).build().map_err(|error| Error::new("export", error))
    }

    #[cfg(feature = "otlp-grpc")]
    fn grpc(&self) -> Result<SpanExporter, Error> {
        use opentelemetry_otlp::WithTonicConfig;
        let builder = SpanExporter::builder()
            .with_tonic()
            .with_endpoint(self.url.to_string())
            .with_timeout(self.timeout)
            .with_metadata(tonic::metadata::MetadataMap::from_headers(self.headers.clone()));
        #[cfg(feature = "tls")]
        let builder = match self.is_tls() {
            true => builder
                .with_tls_config(super::tls::grpc(self.authority.as_deref(), &self.identity)?),
            false => builder,
        };
        builder.build().map_err(|error| Error::new("export", error))
    }

    #[cfg(not(feature = "otlp-grpc"))]
    fn grpc(&self) -> Result<SpanExporter, Error> {
        Err(Error::new(
            "protocol",
            "gRPC needs the agent's `otlp-grpc` feature; without it, use HTTP on port 4318",
        ))
    }
}

/// Whether OTLP forbids sending the same spans again. The exporter reports only text.
pub(super) fn is_refusal(error: &str) -> bool {
    if let Some((_, status)) = error.split_once("status code: ") {
        return !["408", "429", "502", "503", "504"].iter().any(|code| status.starts_with(code));
    }
    let refusals = [
        "InvalidArgument",
        "NotFound",
        "AlreadyExists",
        "PermissionDenied",
        "Unauthenticated",
        "FailedPrecondition",
        "Unimplemented",
        "OutOfRange",
    ];
    error
        .split_once("gRPC code: ")
        .is_some_and(|(_, code)| refusals.iter().any(|refusal| code.starts_with(refusal)))
}
