//! The API for an engine that has no integration.

use std::time::Duration;

use fieldscope_agent::{Call, resolve, resolve_sync};
use futures_util::{StreamExt, stream};

use crate::support::*;

#[test]
fn an_operation_has_what_its_engine_tells_it() {
    let (agent, capture) = capture();
    let operation = agent.operation("query A { a } mutation B($name: ID) { like }", Some("B"));
    operation.variable("lovelace");
    operation.parsed_in(Duration::from_nanos(7));
    operation.validated_in(Duration::from_nanos(9));
    operation.run_sync(|| {
        resolve_sync("like", "Mutation", "like", || {
            drop(Call::http("get", "http://h/lovelace").start())
        });
    });
    operation.error("nobody is called Lovelace", "like", Some("NOT_FOUND"));
    operation.finish();
    assert_tree(
        &capture,
        "
        mutation B (failed)
          Mutation.like (failed)
            GET /{id}",
    );
    let span = only(&capture, "mutation B");
    assert_eq!(attributes(&span, &["fieldscope.parse_ns", "fieldscope.validate_ns"]), "7 9");
    assert_eq!(span.event_attributes("graphql.error.message"), ["nobody is called ?"]);
}

#[tokio::test]
async fn each_event_of_a_subscription_is_a_request() {
    let (agent, capture) = capture();
    let events = stream::iter([true, false]).then(|is_fine| async move {
        resolve("liked", "Subscription", "liked", select("SELECT 1")).await;
        is_fine
    });
    let events =
        agent.subscription("subscription S { liked }", None, events, |is_fine, operation| {
            if !is_fine {
                operation.error("gone", "", None);
            }
        });
    assert_eq!(events.collect::<Vec<_>>().await, [true, false]);
    assert_tree(
        &capture,
        "
        subscription S
          Subscription.liked
            SELECT ?
        subscription S (failed)
          Subscription.liked
            SELECT ?",
    );
}
