//! The `testing` module's assertions can fail, and say why.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fieldscope_agent::Call;

use crate::blog::Way;
use crate::support::*;

fn failure<T>(assertion: impl FnOnce() -> T) -> String {
    *catch_unwind(AssertUnwindSafe(assertion)).err().expect("it passed").downcast().unwrap()
}

#[tokio::test]
async fn a_failure_names_the_field_and_lists_the_calls() {
    let (agent, capture) = capture();
    Way::Attribute.blog(&agent).execute("query Feed { posts(first: 5) { author { name } } }").await;
    let feed = capture.operation("Feed");
    feed.assert_calls(6).assert_calls_at_most(6);
    assert_eq!(
        failure(|| feed.assert_no_n_plus_one()),
        "N+1 in Post.author: Feed made 6:
     1 x SELECT * FROM posts  from Query.posts at posts
     5 x SELECT * FROM users WHERE id = ?  from Post.author at posts.author"
    );
    assert!(
        failure(|| feed.assert_calls_at_most(5))
            .starts_with("expected at most 5 calls, but Feed made 6")
    );
    assert!(failure(|| feed.assert_calls(7)).starts_with("expected 7 calls"));
    assert!(failure(|| capture.operation("Fed")).ends_with("these have: [\"Feed\"]"));
}

#[tokio::test]
async fn retries_chunks_shards_and_transactions_are_no_n_plus_one() {
    let (agent, capture) = capture();
    in_resolver(&agent, async {
        for n in 0..6 {
            Call::http("GET", "http://flaky/orders/7").start().fail();
            drop(Call::new("dynamodb", "BatchGetItem").keys(100).start());
            drop(
                Call::sql("mysql", "SELECT count(*) FROM t")
                    .target(&format!("shard{n}:3306"))
                    .start(),
            );
            drop(Call::sql("mysql", "COMMIT").start());
        }
    })
    .await;
    capture.operation("Q").assert_calls(24).assert_no_n_plus_one();
}
