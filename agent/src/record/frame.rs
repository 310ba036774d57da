//! Where in a recording the running code is.

use super::paths::{PathId, TallyId};
use super::span::Slot;

/// Small and `Copy`, because every poll of every field swaps one in and out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    pub role: Role,
    pub place: Place,
    /// The parent of any span that begins here.
    pub span: Slot,
    pub path: PathId,
    /// Only meaningful in a resolver.
    pub tally: TallyId,
    pub start: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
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
pub(crate) enum Place {
    /// Not so far: `span` is an ancestor's.
    None,
    /// Only so that a carrier can name it. It is taken back if the resolver proves trivial.
    Tentative,
    Own,
    /// Past the budget: `span` is that of another execution of the same path and field.
    Borrowed,
}

impl Frame {
    pub const IDLE: Self = Self::new(Role::Idle, 0, 0);

    pub const fn new(role: Role, span: Slot, path: PathId) -> Self {
        Self { role, place: Place::Own, span, path, tally: 0, start: 0 }
    }

    pub fn is_in_own_time(&self) -> bool {
        matches!(self.role, Role::Resolving | Role::Entities)
    }

    pub fn is_operation(&self) -> bool {
        matches!(self.role, Role::Operation | Role::HookedOperation)
    }
}
