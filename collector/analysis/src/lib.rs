//! The spans of a trace go in, and its requests and findings come out. There is no I/O and no clock.
//!
//! [`analyze`] takes a trace through these steps, each of which is a folder. `steps.rs` calls them.
//!
//! 1. `dialects` says what each span is, whichever instrumentation sent it.
//! 2. `tree` orders the spans and corrects clock skew.
//! 3. `requests` divides them into requests, and reads each one's operation.
//! 4. `resolvers` finds each resolver's path, field and own time.
//! 5. `calls` counts each call once, shapes it, and ties it to its resolver.
//! 6. `detectors` find the faults, and say what each costs.
//! 7. `report` sums the findings of many requests, and groups them into problems.
//!
//! [`span`] and [`settings`] are the input, and `graphql` parses documents and schemas.
//!
//! The words are those of `docs/reference/findings.md`, and three more. A *node* is a span in the tree. An
//! *execution* is one run of one resolver. A *detection* is a finding in one request before its
//! saving is known, and becomes an [`Occurrence`] once it is.
//!
//! This library exists for the `fieldscope` binary, and is not a stable interface.
#![doc(hidden)]
#![allow(rustdoc::private_intra_doc_links, reason = "only maintainers read these docs")]

mod calls;
mod detectors;
mod dialects;
mod graphql;
mod report;
mod requests;
mod resolvers;
pub mod settings;
pub mod span;
mod steps;
mod tree;

pub use detectors::FindingKind;
pub use dialects::SpanRole;
pub use graphql::document::Document;
pub use graphql::schema::Schema;
pub use report::finding::{
    Caller, Cause, Evidence, FindingKey, Occurrence, ProblemOccurrence, SourceLine, Totals,
};
pub use report::fix::Fix;
pub use report::problem::{Problem, ProblemTotals, Source};
pub use report::sums::{Finding, FindingSums};
pub use report::timeline::{Row, Timeline, timeline};
pub use requests::{Call, Request, Resolver};

use crate::settings::Settings;
use crate::span::Span;

/// The requests of one trace. Its spans may come in any order, and more than once.
pub fn analyze(spans: &[Span], settings: &Settings) -> Vec<Request> {
    steps::Trace::analyse(spans, &dialects::events::logged_calls(spans), settings)
        .requests
        .into_iter()
        .map(|analysed| analysed.request)
        .collect()
}
