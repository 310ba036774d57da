//! The thread that sends finished requests to the collector.

#[cfg(feature = "tls")]
mod tls;
mod transport;
mod worker;

pub(crate) use transport::Destination;
pub use transport::Protocol;
pub(crate) use worker::start;
