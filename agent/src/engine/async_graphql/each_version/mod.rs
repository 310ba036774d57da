//! The code that names async-graphql's types. It is compiled once inside `v7` and once inside `v8`,
//! and `engine` is that module's version of the library.

mod executor;
mod extension;
mod field;
#[cfg(any(feature = "dataloader", feature = "async-graphql-8"))]
mod loader;
mod print;
mod request;

pub use executor::TracedSchema;
#[cfg(any(feature = "dataloader", feature = "async-graphql-8"))]
pub use loader::DataLoader;

use super::engine;
