//! From a finished recording to OpenTelemetry spans, off the request path.

mod call;
mod outline;
mod private;
mod spans;
mod tree;

pub(crate) use spans::Finished;
