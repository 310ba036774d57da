//! async-graphql 7: the extension, the wrapper that goes with the attribute, and the loader.

mod executor;
mod extension;
mod field;
#[cfg(feature = "dataloader")]
pub(crate) mod loader;
mod print;
mod request;

pub use executor::TracedSchema;
pub use field::resolve;
