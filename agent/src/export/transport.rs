//! Where spans go, and what can come of sending them.

use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Uri};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;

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
    /// `None` waits for ever.
    pub timeout: Option<Duration>,
    pub gzip: bool,
    /// A PEM file of authorities to trust beside the system's.
    pub authority: Option<PathBuf>,
    /// PEM files of a client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

/// Why a message was not taken.
pub(super) struct Failure {
    pub reason: String,
    pub next: Next,
}

/// What OTLP asks of a sender after a failure.
#[derive(Clone, Copy)]
pub(super) enum Next {
    Drop,
    Retry,
    /// The collector named the time to wait.
    RetryAfter(Duration),
}

impl Failure {
    /// No answer came. A client's own message seldom says why, so its causes are added.
    pub fn unanswered(error: &(dyn std::error::Error + 'static)) -> Self {
        let causes = std::iter::successors(Some(error), |error| error.source());
        let mut reasons = Vec::from_iter(causes.map(ToString::to_string));
        reasons.dedup();
        Self { reason: reasons.join(": "), next: Next::Retry }
    }
}

pub(super) struct Transport {
    client: Client,
    timeout: Option<Duration>,
}

enum Client {
    Http(super::http::Client),
    #[cfg(feature = "otlp-grpc")]
    Grpc(super::grpc::Client),
}

impl Destination {
    /// Must be called in the runtime that will send.
    pub(super) fn transport(&self) -> Result<Transport, Error> {
        if self.is_tls() && !cfg!(feature = "tls") {
            return Err(Error::new("endpoint", "https needs the agent's `tls` feature"));
        }
        let client = match self.protocol {
            Protocol::Http => Client::Http(super::http::Client::new(self)?),
            #[cfg(feature = "otlp-grpc")]
            Protocol::Grpc => Client::Grpc(super::grpc::Client::new(self)?),
            #[cfg(not(feature = "otlp-grpc"))]
            Protocol::Grpc => {
                let problem =
                    "gRPC needs the agent's `otlp-grpc` feature; without it, use HTTP on port 4318";
                return Err(Error::new("protocol", problem));
            }
        };
        Ok(Transport { client, timeout: self.timeout })
    }

    pub(super) fn is_tls(&self) -> bool {
        self.url.scheme_str() == Some("https")
    }
}

impl Transport {
    pub async fn send(&mut self, message: Bytes) -> Result<ExportTraceServiceResponse, Failure> {
        let answer = async {
            match &mut self.client {
                Client::Http(client) => client.send(message).await,
                #[cfg(feature = "otlp-grpc")]
                Client::Grpc(client) => client.send(message).await,
            }
        };
        let Some(limit) = self.timeout else { return answer.await };
        tokio::time::timeout(limit, answer).await.map_err(|late| Failure::unanswered(&late))?
    }
}
