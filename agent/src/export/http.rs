//! OTLP over HTTP, as protobuf.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE, RETRY_AFTER, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Request, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper_util::client::legacy;
use hyper_util::rt::TokioExecutor;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;

use super::transport::{Destination, Failure, Next};
use crate::error::Error;

const LONGEST_ANSWER: usize = 64 << 10;

pub(super) struct Client {
    request: Box<dyn Fn(Request<Full<Bytes>>) -> legacy::ResponseFuture + Send>,
    url: Uri,
    headers: HeaderMap,
}

impl Client {
    pub fn new(destination: &Destination) -> Result<Self, Error> {
        let mut headers = destination.headers.clone();
        let agent = concat!("fieldscope-agent/", env!("CARGO_PKG_VERSION"));
        headers.entry(USER_AGENT).or_insert(HeaderValue::from_static(agent));
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
        if destination.gzip {
            headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        let url = destination.url.clone();
        let builder = legacy::Client::builder(TokioExecutor::new());
        #[cfg(feature = "tls")]
        if destination.is_tls() {
            let authority = destination.authority.as_deref();
            let client = builder.build(super::tls::connector(authority, &destination.identity)?);
            return Ok(Self { request: Box::new(move |it| client.request(it)), url, headers });
        }
        let mut connector = legacy::connect::HttpConnector::new();
        connector.set_nodelay(true);
        let client = builder.build(connector);
        Ok(Self { request: Box::new(move |it| client.request(it)), url, headers })
    }

    pub async fn send(&mut self, message: Bytes) -> Result<ExportTraceServiceResponse, Failure> {
        #[cfg(feature = "gzip")]
        let message =
            if self.headers.contains_key(CONTENT_ENCODING) { gzip(&message)? } else { message };
        let mut request = Request::new(Full::new(message));
        *request.method_mut() = Method::POST;
        *request.uri_mut() = self.url.clone();
        *request.headers_mut() = self.headers.clone();
        let response = (self.request)(request).await.map_err(|it| Failure::unanswered(&it))?;
        let (head, body) = response.into_parts();
        let body = Limited::new(body, LONGEST_ANSWER).collect().await;
        if !head.status.is_success() {
            return Err(failure(head.status, &head.headers));
        }
        // The spans were taken, whether or not the rest of the answer can be read.
        Ok(body.ok().and_then(|body| Message::decode(body.to_bytes()).ok()).unwrap_or_default())
    }
}

#[cfg(feature = "gzip")]
fn gzip(body: &[u8]) -> Result<Bytes, Failure> {
    use std::io::Write;
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let zipped = encoder.write_all(body).and_then(|()| encoder.finish());
    zipped.map(Bytes::from).map_err(|error| Failure { reason: error.to_string(), next: Next::Drop })
}

fn failure(status: StatusCode, headers: &HeaderMap) -> Failure {
    let next = match status.as_u16() {
        429 | 502 | 503 | 504 => retry_after(headers).map_or(Next::Retry, Next::RetryAfter),
        _ => Next::Drop,
    };
    let hint = match status {
        StatusCode::UNAUTHORIZED => ": is FIELDSCOPE_INGEST_TOKEN the collector's?",
        StatusCode::NOT_FOUND => ": is that the collector's --http port?",
        _ => "",
    };
    Failure { reason: format!("{status}{hint}"), next }
}

/// The header holds either seconds or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date =
        || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.parse().ok().map(Duration::from_secs).or_else(until_date)
}
