//! The recording core, which every integration feeds.
//!
//! A [`Recording`] holds all that one incoming request causes. On the request path it only notes
//! times, indices and raw text; masking and OpenTelemetry types come later, on the export thread.

mod calls;
mod clock;
mod code;
mod field_key;
mod frame;
mod inputs;
mod link;
mod outgoing;
pub(crate) mod outside;
mod paths;
mod random;
mod recording;
mod resolver;
mod sampling;
mod scope;
mod span;
mod state;
mod tally;
mod thread;
mod waits;

pub(crate) use calls::OpenCall;
pub(crate) use clock::Clock;
pub use code::Code;
pub(crate) use field_key::FieldKey;
pub(crate) use frame::{Activity, Frame};
pub(crate) use inputs::Inputs;
#[cfg(feature = "tracing")]
pub(crate) use link::{Link, bridge};
pub(crate) use paths::{PathFieldId, PathId, Paths};
pub(crate) use random::random;
pub(crate) use recording::{Recording, Shared};
pub(crate) use resolver::{Locate, Resolving, end_own_time};
pub(crate) use sampling::trace_flags;
pub(crate) use scope::{Scoped, now};
pub(crate) use span::*;
pub(crate) use state::State;
pub(crate) use thread::{Scope, current_frame};
pub(crate) use waits::{Keys, LoaderId, Wait, Waits};
