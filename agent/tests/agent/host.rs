//! Living with the host's tasks, `tracing` spans and OpenTelemetry set-up.

use fieldscope_agent::{Call, spawn, spawn_blocking};
use opentelemetry::trace::TraceContextExt;
use tracing::{Instrument, info_span};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::blog::WAYS;
use crate::support::*;

#[tokio::test]
async fn our_spans_join_the_hosts_trace() {
    for way in WAYS {
        let (agent, capture) = capture();
        let request = info_span!(target: "host", "request");
        way.blog(&agent).execute("query Q { posts { id } }").instrument(request.clone()).await;
        let host = request.context().span().span_context().clone();
        let operation = only(&capture, "query Q");
        assert_eq!(operation.trace_id(), host.trace_id().to_string());
        assert_eq!(operation.parent_id(), Some(host.span_id().to_string()));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn application_spans_and_tasks_stay_under_their_resolver() {
    let (agent, capture) = capture();
    in_resolver(&agent, async {
        let inner =
            async { select("SELECT nested").instrument(info_span!("inner", user = "ada")).await };
        let other = select("SELECT sibling");
        futures_util::future::join(inner.instrument(info_span!("outer")), other).await;
        spawn(select("SELECT spawned")).await.unwrap();
        spawn_blocking(|| drop(Call::sql("sqlite", "SELECT blocking").start())).await.unwrap();
        tokio::spawn(select("SELECT instrumented").instrument(info_span!("task"))).await.unwrap();
        tokio::spawn(select("SELECT lost")).await.unwrap();
    })
    .await;
    assert_tree(
        &capture,
        "
        query Q
          Query.field
            SELECT blocking
            SELECT sibling
            SELECT spawned
            outer
              inner
                SELECT nested
            task
              SELECT instrumented
        ",
    );
    assert_eq!(only(&capture, "inner").attribute("user"), None);
}

#[tokio::test]
async fn a_task_that_outlives_its_request_only_passes_on_the_context() {
    let (agent, capture) = capture();
    let late = async { Vec::from_iter(Call::new("mail", "send").start().headers()) };
    let mut task = None;
    in_resolver(&agent, async { task = Some(fieldscope_agent::bind(late)) }).await;
    let trace_id = only(&capture, "query Q").trace_id();
    assert!(task.unwrap().await.contains(&("x-correlation-id", trace_id)));
    assert_tree(&capture, "\nquery Q\n  Query.field");
}

#[test]
fn a_host_that_seeds_fastrand_keeps_its_numbers_and_we_our_ids() {
    let (agent, capture) = capture();
    for _ in 0..2 {
        fastrand::seed(7);
        agent.operation("{ a }", None).finish();
        assert_eq!(fastrand::u64(..), fastrand::Rng::with_seed(7).u64(..));
    }
    let spans = capture.spans();
    assert!(spans[0].trace_id() != spans[1].trace_id() && spans[0].id() != spans[1].id());
}
