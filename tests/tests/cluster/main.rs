//! What only the ClickHouse store has. `make test-cluster` runs these, and then the suites that
//! both stores share.

mod failures;
mod guard;
mod replicas;
mod sealing;
mod setup;
mod upgrade;

use fieldscope_tests::{Builder, Collector, otlp};

fn on(store: &str) -> Builder {
    Collector::builder().flag("store", store)
}

/// A trace of 11 spans with an N+1.
fn faulty(trace: u128) -> otlp::Request {
    otlp::request("blog", otlp::posts_with_authors(trace, "Posts", 5))
}
