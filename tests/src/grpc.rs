//! A blocking OTLP/gRPC client that sends any bytes.

use bytes::{BufMut, Bytes};
use prost::Message;
use tonic::Status;
use tonic::client::Grpc;
use tonic::codec::{Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::transport::{Channel, Endpoint};

use crate::otlp::Response;

const EXPORT: &str = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";

pub struct Client {
    runtime: tokio::runtime::Runtime,
    grpc: Grpc<Channel>,
    pub token: Option<String>,
}

impl Client {
    pub fn connect(url: &str) -> Self {
        Self::to(Endpoint::from_shared(url.to_owned()).unwrap())
    }

    pub fn to(endpoint: Endpoint) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        Self {
            grpc: Grpc::new(runtime.block_on(endpoint.connect()).unwrap()),
            runtime,
            token: None,
        }
    }

    pub fn compressed(self, encoding: CompressionEncoding) -> Self {
        Self { grpc: self.grpc.send_compressed(encoding), ..self }
    }

    pub fn export(&mut self, body: impl Into<Bytes>) -> Result<Response, Status> {
        let mut request = tonic::Request::new(body.into());
        if let Some(token) = &self.token {
            request
                .metadata_mut()
                .insert("authorization", format!("Bearer {token}").parse().unwrap());
        }
        self.runtime.block_on(async {
            self.grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
            Ok(self.grpc.unary(request, EXPORT.parse().unwrap(), Raw).await?.into_inner())
        })
    }
}

#[derive(Clone, Copy)]
struct Raw;

impl Codec for Raw {
    type Encode = Bytes;
    type Decode = Response;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        *self
    }

    fn decoder(&mut self) -> Self {
        *self
    }
}

impl Encoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, body: Bytes, output: &mut EncodeBuf<'_>) -> Result<(), Status> {
        output.put_slice(&body);
        Ok(())
    }
}

impl Decoder for Raw {
    type Item = Response;
    type Error = Status;

    fn decode(&mut self, input: &mut DecodeBuf<'_>) -> Result<Option<Response>, Status> {
        Ok(Some(Response::decode(input).unwrap()))
    }
}
