//! Where in a recording the running code is.

use super::paths::{PathFieldId, PathId};
use super::span::Slot;

/// Small and `Copy`, because every poll of every field swaps one in and out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    pub activity: Activity,
    pub claim: SpanClaim,
    /// The parent of any span that begins here.
    pub span: Slot,
    pub path: PathId,
    /// Only meaningful in a resolver.
    pub path_field: PathFieldId,
    pub start: u64,
}

/// What the running code is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    /// Nothing is being recorded.
    Idle,
    /// In the server span, outside any operation.
    Entry,
    /// In an operation whose resolvers report themselves.
    Operation,
    /// In an operation whose engine reports every field.
    HookedOperation,
    /// In a resolver, during its own time.
    Resolving,
    /// In a resolver that has returned, while its children run.
    Resolved,
    /// In `_entities`, whose own time lasts until its slowest entity is found.
    Entities,
    /// In work that a resolver caused: a spawned task, a loader's batch, an application span.
    Helper,
    /// In a call, which is counted once whatever it does inside.
    Call,
}

/// Whether a resolver has a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SpanClaim {
    /// Not so far: `span` is an ancestor's.
    None,
    /// Only so that a carrier or a loader can name it. It is taken back if the resolver proves trivial.
    Tentative,
    Own,
    /// Past the budget: `span` is that of another execution of the same path and field.
    Borrowed,
}

impl Frame {
    pub const IDLE: Self = Self::new(Activity::Idle, 0, 0);

    pub const fn new(activity: Activity, span: Slot, path: PathId) -> Self {
        Self { activity, claim: SpanClaim::Own, span, path, path_field: 0, start: 0 }
    }

    pub fn is_in_own_time(&self) -> bool {
        matches!(self.activity, Activity::Resolving | Activity::Entities)
    }

    pub fn is_operation(&self) -> bool {
        matches!(self.activity, Activity::Operation | Activity::HookedOperation)
    }
}
