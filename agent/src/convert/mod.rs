//! From a finished recording to encoded OTLP spans, off the request path.

mod call;
mod documents;
mod otlp;
mod outline;
mod private;
mod protobuf;
mod spans;
mod tree;

pub(crate) use protobuf::Message;
pub(crate) use spans::{Finished, encode};
