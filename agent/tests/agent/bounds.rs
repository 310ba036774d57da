//! The span budget, and sampling.

use std::time::Duration;

use fieldscope_agent::{Call, Caller};

use crate::blog::{WAYS, Way};
use crate::support::*;

#[tokio::test]
async fn counts_stay_exact_past_the_span_budget() {
    for (way, budget) in WAYS.into_iter().flat_map(|way| [0, 50, 700].map(|budget| (way, budget))) {
        let (agent, capture) = builder().max_spans(budget).capture().unwrap();
        way.blog(&agent).execute("query Q { posts(first: 300) { author { email } } }").await;
        assert!(capture.spans().len() <= budget + 8, "{way:?} {budget}");
        assert_eq!(
            capture.operation("Q").to_string(),
            "Q made 601:
     1 x SELECT * FROM posts  from Query.posts at posts
   300 x SELECT * FROM users WHERE id = ?  from Post.author at posts.author
   300 x SELECT * FROM consents  from User.email at posts.author.email"
        );
        let folded = folded(&only(&capture, "query Q"));
        for field in ["Post.author", "User.email"] {
            let counts = folded
                .iter()
                .filter_map(|line| line.split_once(field)?.1.trim().parse::<usize>().ok());
            assert_eq!(
                counts.sum::<usize>() + named(&capture, field).len(),
                300,
                "{way:?} {budget}"
            );
        }
    }
}

#[tokio::test]
async fn endless_shapes_and_long_statements_are_bounded_too() {
    let (agent, capture) = capture();
    let long = "c".repeat(40_000);
    in_resolver(&agent, async {
        (0..1000).for_each(|n| drop(Call::sql("sqlite", &format!("SELECT c{n}, {long}")).start()));
    })
    .await;
    assert!(agent.stats().queued_bytes < 10 << 20, "{:?}", agent.stats());
    capture.operation("Q").assert_calls(1000);
}

#[tokio::test]
async fn endless_aliases_are_bounded() {
    let (agent, capture) = capture();
    let operation = agent.operation("query Q { a }", None);
    operation.run_sync(|| {
        (0..50_000)
            .for_each(|n| fieldscope_agent::resolve_sync(&format!("a{n}"), "Query", "a", || ()));
    });
    operation.finish();
    assert!(agent.stats().queued_bytes < 1 << 20);
    assert!(folded(&only(&capture, "query Q")).len() > 1000);
}

#[tokio::test]
async fn sampling_keeps_what_is_slow_failed_repeated_or_far() {
    let (agent, capture) = builder().sample_rate(0.0).region("us-east-1").capture().unwrap();
    let blog = Way::Extension.blog(&agent);
    blog.execute("query Ordinary { posts(first: 4) { author { name } } }").await;
    blog.execute("query Repeated { posts(first: 5) { author { name } } }").await;
    blog.execute("query Failed { posts(first: 2) { author { email } } }").await;
    for region in ["us-east-1", "eu-west-1"] {
        let call =
            Call::new("s3", "GetObject").target(&format!("https://s3.{region}.amazonaws.com"));
        in_resolver(&agent, async { drop(call.start()) }).await;
    }
    let kept = capture.operations();
    assert_eq!(Vec::from_iter(kept.iter().map(|it| it.name())), ["Repeated", "Failed", "Q"]);
    assert_eq!(
        attributes(&only(&capture, "GetObject"), &["server.address"]),
        "s3.eu-west-1.amazonaws.com"
    );

    let (agent, capture) =
        builder().sample_rate(0.01).slow_request(Duration::from_millis(5)).capture().unwrap();
    Way::Extension.blog(&agent).execute("query Slow { digest(ms: 6) }").await;
    assert_eq!(only(&capture, "query Slow").attribute("fieldscope.sample.weight"), None);
}

#[test]
fn services_keep_the_same_share_with_its_weight() {
    let kept = [0; 2].map(|_| {
        let (agent, capture) = builder().sample_rate(0.1).capture().unwrap();
        // Counting trace ids: the least random that a sender could have.
        for trace in 1..=10_000 {
            let parent = format!("00-{trace:032x}-{:016x}-01", 1);
            let operation = agent.operation("{ a }", None);
            operation
                .caller(&Caller::from_headers(|name| (name == "traceparent").then_some(&*parent)));
            operation.finish();
        }
        let spans = capture.spans();
        assert!(spans.iter().all(|span| attributes(span, &["fieldscope.sample.weight"]) == "10"));
        Vec::from_iter(spans.iter().map(|span| span.trace_id()))
    });
    assert!((900..1100).contains(&kept[0].len()), "{}", kept[0].len());
    assert_eq!(kept[0], kept[1]);
}
