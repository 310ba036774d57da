//! Assertions on the calls that an operation makes, in a test and with no collector.
//!
//! ```
//! # use async_graphql::*;
//! # use fieldscope_agent::{Agent, Call};
//! # struct Query;
//! # #[Object] impl Query {
//! #     async fn posts(&self) -> Result<Vec<i32>> {
//! #         Call::sql("postgresql", "SELECT id FROM posts").run(async { Ok(vec![1]) }).await
//! #     }
//! # }
//! # #[tokio::main] async fn main() -> Result<(), fieldscope_agent::Error> {
//! let (agent, capture) = Agent::builder().capture()?;
//! let schema = Schema::build(Query, EmptyMutation, EmptySubscription)
//!     .extension(agent.extension())
//!     .finish();
//!
//! schema.execute("query Feed { posts }").await;
//!
//! capture.operation("Feed").assert_calls_at_most(1).assert_no_n_plus_one();
//! # Ok(()) }
//! ```
#![expect(clippy::panic, reason = "a failed assertion is how a test fails")]

mod operation;
mod span;

use std::sync::{Mutex, PoisonError};

use opentelemetry_proto::tonic::trace::v1::ScopeSpans;
use prost::Message;

pub use operation::{CapturedCall, CapturedOperation};
pub use span::CapturedSpan;

use crate::agent::Agent;
use crate::builder::Builder;
use crate::convert::{Finished, encode};
use crate::error::Error;

/// The requests that a capturing agent has finished.
#[derive(Debug)]
pub struct Capture {
    agent: Agent,
    spans: Mutex<Vec<CapturedSpan>>,
}

impl Builder {
    /// Builds an agent that exports nothing, and keeps its requests for the test to look at.
    pub fn capture(self) -> Result<(Agent, Capture), Error> {
        let agent = Agent::capturing(self.for_tests().shared()?.0);
        Ok((agent.clone(), Capture { agent, spans: Mutex::default() }))
    }
}

impl Capture {
    /// Every span so far, as it would have been exported.
    pub fn spans(&self) -> Vec<CapturedSpan> {
        let mut spans = self.spans.lock().unwrap_or_else(PoisonError::into_inner);
        let queue = self.agent.shared().map(|shared| &shared.queue);
        while let Some(queue) = queue.filter(|queue| queue.waiting() > 0) {
            let batch = Vec::from_iter(queue.take().into_iter().map(Finished::take));
            for part in encode(&batch, 0).parts() {
                match ScopeSpans::decode(part) {
                    Ok(decoded) => spans.extend(decoded.spans.into_iter().map(CapturedSpan)),
                    Err(error) => panic!("the agent wrote spans that cannot be read: {error}"),
                }
            }
            queue.settle(&batch, Some(0));
        }
        spans.clone()
    }

    /// Every operation so far, in the order that their requests finished.
    pub fn operations(&self) -> Vec<CapturedOperation> {
        let calls = self.agent.shared().map_or(0, |shared| shared.settings.repeated_calls);
        CapturedOperation::all(&self.spans(), calls.into())
    }

    /// The latest operation called `name`; an anonymous one is called `""`.
    ///
    /// # Panics
    ///
    /// If none has finished, so that a test cannot pass on nothing.
    #[track_caller]
    pub fn operation(&self, name: &str) -> CapturedOperation {
        let mut all = self.operations();
        let Some(at) = all.iter().rposition(|operation| operation.name() == name) else {
            let names = Vec::from_iter(all.iter().map(CapturedOperation::name));
            panic!("no operation called {name:?} has finished; these have: {names:?}");
        };
        all.swap_remove(at)
    }

    /// Every span so far as an indented tree, for a failure's message or a snapshot.
    pub fn outline(&self) -> String {
        span::outline(&self.spans())
    }
}
