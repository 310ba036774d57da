//! OTLP over gRPC.

use bytes::{BufMut, Bytes};
use http::uri::PathAndQuery;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;
use tonic::client::Grpc;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::metadata::MetadataMap;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Response, Status};
use tonic_types::StatusExt;

use super::transport::{Destination, Failure, Next};
use crate::error::Error;

const EXPORT: &str = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";

pub(super) struct Client {
    service: Grpc<Channel>,
    metadata: MetadataMap,
}

impl Client {
    pub fn new(destination: &Destination) -> Result<Self, Error> {
        let endpoint = Endpoint::from(destination.url.clone());
        #[cfg(feature = "tls")]
        let endpoint = if destination.is_tls() {
            let config = super::tls::grpc(destination.authority.as_deref(), &destination.identity)?;
            endpoint.tls_config(config).map_err(|error| Error::new("TLS", error))?
        } else {
            endpoint
        };
        let service = Grpc::new(endpoint.connect_lazy());
        #[cfg(feature = "gzip")]
        let service = match destination.gzip {
            true => service.send_compressed(tonic::codec::CompressionEncoding::Gzip),
            false => service,
        };
        Ok(Self { service, metadata: MetadataMap::from_headers(destination.headers.clone()) })
    }

    pub async fn send(&mut self, message: Bytes) -> Result<ExportTraceServiceResponse, Failure> {
        let mut request = Request::new(message);
        *request.metadata_mut() = self.metadata.clone();
        self.service.ready().await.map_err(|error| Failure::unanswered(&error))?;
        let answer = self.service.unary(request, PathAndQuery::from_static(EXPORT), Encoded).await;
        answer.map(Response::into_inner).map_err(|status| failure(&status))
    }
}

/// The codec for a request that is encoded already.
struct Encoded;

impl Codec for Encoded {
    type Encode = Bytes;
    type Decode = ExportTraceServiceResponse;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Encoded {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put(message);
        Ok(())
    }
}

impl Decoder for Encoded {
    type Item = ExportTraceServiceResponse;
    type Error = Status;

    fn decode(&mut self, answer: &mut DecodeBuf<'_>) -> Result<Option<Self::Item>, Status> {
        Message::decode(answer).map(Some).map_err(|error| Status::internal(error.to_string()))
    }
}

fn failure(status: &Status) -> Failure {
    // A status with a cause was made by the client, and is not the collector's answer.
    if let Some(cause) = std::error::Error::source(status) {
        return Failure::unanswered(cause);
    }
    let delay = status.get_details_retry_info().and_then(|info| info.retry_delay);
    let next = match status.code() {
        Code::Cancelled
        | Code::DeadlineExceeded
        | Code::Aborted
        | Code::OutOfRange
        | Code::Unavailable
        | Code::DataLoss => delay.map_or(Next::Retry, Next::RetryAfter),
        Code::ResourceExhausted => delay.map_or(Next::Drop, Next::RetryAfter),
        _ => Next::Drop,
    };
    Failure { reason: format!("{:?}: {}", status.code(), status.message()), next }
}
