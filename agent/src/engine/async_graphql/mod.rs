//! async-graphql: the extension, the wrapper that goes with the attribute, and the loader.
//!
//! Versions 7 and 8 have the same hooks under different types, and one build may hold both. Code
//! cannot be generic over a crate, so `v7` and `v8` each compile the folder `each_version`.
#![allow(clippy::duplicate_mod, reason = "each copy names another version of the library")]

mod attribute;
#[cfg(any(feature = "dataloader", feature = "async-graphql-8"))]
mod batch;
mod missing_loader;
#[cfg(feature = "async-graphql")]
pub(crate) mod v7;
#[cfg(feature = "async-graphql-8")]
pub(crate) mod v8;
#[cfg(any(feature = "dataloader", feature = "async-graphql-8"))]
mod watched;

pub use attribute::resolve;

use crate::agent::Agent;

impl Agent {
    /// The extension for an async-graphql schema, static or dynamic. Add it before other
    /// extensions, so that it times them too.
    pub fn extension(&self) -> Factory {
        Factory(self.clone())
    }
}

/// An `ExtensionFactory` of each version. It cannot be named from outside.
#[derive(Debug)]
pub struct Factory(Agent);
