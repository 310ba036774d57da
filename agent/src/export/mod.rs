//! The thread that sends finished requests to the collector.
//!
//! It speaks OTLP itself. OpenTelemetry's exporter would read the host's
//! variables, and its features would have to agree with the host's.

#[cfg(feature = "otlp-grpc")]
mod grpc;
mod http;
mod message;
#[cfg(feature = "tls")]
mod tls;
mod transport;
mod worker;

pub(crate) use transport::Destination;
pub use transport::Protocol;
pub(crate) use worker::start;
