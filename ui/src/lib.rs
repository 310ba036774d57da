//! The Fieldscope dashboard: what each page shows, and how it looks. It knows no database.
//!
//! The collector reads a [`Visit`] from the URL and fills one of the [`model`] types. That is
//! served as JSON as it is, or drawn inside a [`Frame`] through [`Page`].
//!
//! Every link is relative, so the pages work under any path prefix. No template holds a style or a
//! script, so they work under a strict Content-Security-Policy.
//!
//! This library exists for the `fieldscope` binary, and is not a stable interface.
#![doc(hidden)]

pub mod assets;
mod format;
mod frame;
pub mod model;
mod page;
mod time;
mod visit;
mod widget;

pub use format::ratio;
pub use frame::Frame;
pub use page::Page;
pub use time::{Range, Time};
pub use visit::{Link, Visit};
pub use widget::{Group, Tree};
