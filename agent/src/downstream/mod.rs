//! Clients whose calls are recorded without a wrapper.

#[cfg(feature = "tonic")]
pub(crate) mod grpc;
#[cfg(feature = "reqwest")]
pub(crate) mod reqwest;
#[cfg(feature = "tracing")]
mod sqlx;
#[cfg(feature = "tracing")]
pub(crate) mod tracing;
