//! What the collector makes of the agent's sampling, budget and losses.

use std::time::Duration;

use fieldscope_agent::{Agent, Builder, Call, Caller, Protocol, resolve_sync};
use fieldscope_tests::{Collector, PATIENCE};
use serde_json::json;

fn agent(collector: &Collector, service: &str) -> Builder {
    Agent::builder().endpoint(&collector.urls.http).service_name(service)
}

fn deliver(collector: &Collector, agent: &Agent) {
    assert!(agent.flush(PATIENCE));
    collector.settle();
}

/// `posts` posts, each of which looks up its author.
fn feed(agent: &Agent, posts: usize) {
    let operation = agent.operation("query Feed { posts { author } }", None);
    operation.run_sync(|| {
        for post in 0..posts {
            resolve_sync(&format!("posts.{post}.author"), "Post", "author", || {
                drop(
                    Call::sql("postgresql", &format!("SELECT * FROM users WHERE id = {post}"))
                        .start(),
                );
            });
        }
    });
    operation.finish();
}

#[test]
fn a_tenth_of_the_requests_gives_their_count_and_p95() {
    const REQUESTS: usize = 6000;
    let collector = Collector::start();
    let agents = [("all", 1.0), ("tenth", 0.1)].map(|(service, rate)| {
        agent(&collector, service).sample_rate(rate).slow_request(PATIENCE).build().unwrap()
    });
    // Both agents time the same waits, so that the machine's speed is no part of the comparison.
    let mut random = fastrand::Rng::with_seed(1);
    let requests = (0..REQUESTS).map(|_| {
        let parent = format!("00-{:032x}-{:016x}-01", random.u128(1..), random.u64(1..));
        let wait = Duration::from_millis(random.u64(100..400));
        let fails = random.u8(..100) < 2;
        let agents = &agents;
        async move {
            let caller = Caller::from_headers(|name| (name == "traceparent").then_some(&*parent));
            let operations =
                agents.each_ref().map(|agent| agent.operation("query Feed { a }", None));
            tokio::time::sleep(wait).await;
            for operation in operations {
                operation.caller(&caller);
                if fails {
                    operation.error("failed", "a", None);
                }
                operation.finish();
            }
        }
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let running =
        futures_util::StreamExt::buffer_unordered(futures_util::stream::iter(requests), 500);
    runtime.block_on(futures_util::StreamExt::count(running));
    agents.iter().for_each(|agent| deliver(&collector, agent));

    let [(all, all_p95), (tenth, tenth_p95)] = ["all", "tenth"].map(|service| {
        let row = &collector.sql(&format!(
            "SELECT (SELECT sum(requests) FROM operation_minutes WHERE service = '{service}'), min(ms)
             FROM (SELECT duration_ms AS ms,
                          sum(weight) OVER (ORDER BY duration_ms) / sum(weight) OVER () AS share
                   FROM requests WHERE service = '{service}')
             WHERE share >= 0.95"
        ))[0];
        (row[0].as_f64().unwrap(), row[1].as_f64().unwrap())
    });
    println!("requests {all} and {tenth}; p95 {all_p95} and {tenth_p95} ms");
    assert_eq!(all, REQUESTS as f64);
    assert!(collector.count("requests WHERE service = 'tenth'") < REQUESTS as u64 / 6);
    assert!((tenth / all - 1.0).abs() < 0.1 && (tenth_p95 / all_p95 - 1.0).abs() < 0.1);
}

#[test]
fn counts_are_exact_within_the_budget_and_past_it() {
    let collector = Collector::start();
    let whole = agent(&collector, "whole").endpoint(&collector.urls.grpc).protocol(Protocol::Grpc);
    for agent in [whole, agent(&collector, "counted").max_spans(20)] {
        let agent = agent.build().unwrap();
        feed(&agent, 2500);
        deliver(&collector, &agent);
    }
    assert_eq!(collector.count("spans WHERE service = 'whole'"), 5001);
    assert!(collector.count("spans WHERE service = 'counted'") < 25);
    for query in [
        "SELECT calls FROM requests",
        "SELECT executions FROM resolvers WHERE field = 'Post.author'",
        "SELECT calls_per_request::INT FROM findings WHERE kind = 'n_plus_one' AND field = 'Post.author'",
    ] {
        assert_eq!(collector.sql(query), json!([[2500], [2500]]), "{query}");
    }
}

#[test]
fn dropped_requests_reach_the_collector() {
    let collector = Collector::start();
    let agent = agent(&collector, "blog").max_queue_bytes(50_000).build().unwrap();
    for posts in [1000, 1000, 1000, 1] {
        feed(&agent, posts);
    }
    deliver(&collector, &agent);
    assert_eq!(agent.stats().dropped, 3);
    assert_eq!(collector.sql("SELECT sum(dropped)::INT FROM operation_minutes"), json!([[3]]));
}
