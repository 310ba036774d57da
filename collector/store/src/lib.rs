//! Spans and what analysis makes of them go in. Traces, rows and roll-ups come out.
//!
//! [`Backend`] is all that differs between DuckDB and ClickHouse. For both, `packer` turns spans
//! into `fragment`s, `results` builds the rows of requests, and `rollup` says what each adds to the
//! roll-ups. [`machine`] says how much memory and how many threads there are to use.
//!
//! This library exists for the `fieldscope` binary, and is not a stable interface.
#![doc(hidden)]
#![allow(rustdoc::private_intra_doc_links, reason = "only maintainers read these docs")]

mod backend;
pub mod clickhouse;
mod clock;
mod cuts;
pub mod duck;
pub mod export;
mod fragment;
mod grains;
mod histogram;
mod label_limits;
mod labels;
pub mod machine;
mod packer;
mod results;
mod rollup;
mod rows;
mod sums;
mod table;

use std::ops::Deref;
use std::sync::Arc;

pub use backend::{
    Appended, Backend, Error, MAX_TRACE_SPANS, Mark, QueryLimits, Receipt, Result, Retention,
    State, Usage,
};
pub use clock::Clock;
pub use histogram::Histogram;
pub use label_limits::{LabelLimits, OTHER};
pub use results::{Due, Results, ResultsBuilder, Revision};
pub use rollup::Series;
use serde::de::DeserializeOwned;
pub use sums::{Group, Question, Sum};
pub use table::{Column, ColumnKind, Param, Table};

/// The public views, each with what one of its rows is.
pub const VIEWS: [(&str, &str); 7] = [
    ("spans", "a span"),
    ("requests", "one execution of one operation in one service"),
    ("resolvers", "all executions of one path in one request"),
    ("calls", "one round trip to a database, cache or service"),
    ("problems", "one thing to fix, over all time"),
    ("findings", "a finding, over all time"),
    ("hints", "a hint, over all time"),
];

/// A handle to the store. Its methods block, except for [`Backend::append`] and
/// [`Store::blocking`].
#[derive(Clone)]
pub struct Store(Arc<dyn Backend>);

impl Store {
    pub fn new(backend: impl Backend + 'static) -> Self {
        Self(Arc::new(backend))
    }

    /// Uses the store from async code, on a thread that may block.
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = self.clone();
        tokio::task::spawn_blocking(move || work(&store)).await.map_err(anyhow::Error::from)?
    }

    /// Runs one of our own queries, and reads each row into a `T` by column name.
    pub fn rows<T: DeserializeOwned>(&self, sql: &str, params: &[Param]) -> Result<Vec<T>> {
        Ok(self.query(sql, params)?.into_rows().map_err(anyhow::Error::from)?)
    }
}

impl Deref for Store {
    type Target = dyn Backend;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}
