//! What the Fieldscope agent and collector share: attribute names, wire formats, call shapes and
//! region names.
//!
//! Services depend on `fieldscope-agent`, which uses this crate for them.

pub mod attribute;
mod folded;
pub mod region;
pub mod shape;

pub use folded::Folded;
