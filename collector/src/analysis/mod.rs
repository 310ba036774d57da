//! Spans in, requests and findings out. Pure: no I/O and no clock.

mod finding;
mod request;

pub use finding::{Cause, Evidence, FindingKey, FindingKind, Occurrence, Totals};
pub use request::{Call, Caller, Request, Resolver};
