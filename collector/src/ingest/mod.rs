//! Receivers and file readers: bytes in, checked spans out.

pub mod check;
pub mod decode;
mod decoders;
pub mod file;
pub mod grpc;
pub mod http;
pub mod mask;
pub mod receiver;
mod repeats;
mod values;
mod wire;
