//! What the pages show. The same types are the JSON API, and their comments are its description.
//!
//! Counts are weighted by sampling, so they need not be whole. Durations are milliseconds.

/// Gives each type in it the derives that make it part of the JSON API.
macro_rules! models {
    ($($item:item)*) => {
        $(#[derive(Clone, Debug, Default, serde::Serialize, utoipa::ToSchema)] $item)*
    };
}

mod finding;
mod release;
mod system;
mod trace;
mod traffic;

pub use finding::*;
pub use release::*;
pub use system::*;
pub use trace::*;
pub use traffic::*;
