//! The span tree of an ordinary request, which is the same whichever way it is traced.

use std::time::Duration;

use crate::blog::{WAYS, Way};
use crate::support::*;

#[tokio::test]
async fn calls_sit_under_their_resolvers() {
    for way in WAYS {
        let (agent, capture) = capture();
        let document = "query Feed { posts(first: 3) { id author { name email } byline } }";
        way.blog(&agent).execute(document).await;
        assert_tree(
            &capture,
            "
            query Feed (failed)
              Query.posts
                Post.author x2
                  SELECT * FROM users WHERE id = ?
                  User.email
                    SELECT * FROM consents
                Post.author
                  SELECT * FROM users WHERE id = ?
                  User.email (failed)
                    SELECT * FROM consents
                Post.byline x3
                  SELECT * FROM users WHERE id = ?
                SELECT * FROM posts
            ",
        );
        let operation = only(&capture, "query Feed");
        let keys =
            ["graphql.operation.type", "graphql.depth", "graphql.complexity", "fieldscope.errors"];
        assert_eq!(attributes(&operation, &keys), "query 3 6 1", "{way:?}");
        assert_eq!(operation.attribute("graphql.document").unwrap(), document.replace('3', "0"));
        assert!(
            !attributes(&operation, &["fieldscope.parse_ns", "fieldscope.validate_ns"])
                .contains('-')
        );
        let error = ["graphql.field.path", "graphql.error.code", "graphql.error.message"];
        assert_eq!(
            error.map(|key| operation.event_attributes(key).concat()),
            ["posts.1.author.email", "FORBIDDEN", "private"]
        );
        let seen = ["posts.author.name User.name 3", "posts.id Post.id 3"];
        assert_eq!(folded(&operation), seen[..if way == Way::Attribute { 1 } else { 2 }]);
    }
}

#[tokio::test]
async fn paths_follow_aliases_and_fragments() {
    for way in WAYS {
        let (agent, capture) = capture();
        let document =
            "{ top: posts(first: 1) { ...By } pinned { ... on Post { author { name } } } }
            fragment By on Post { by: author { name } }";
        way.blog(&agent).execute(document).await;
        // `pinned` is trivial, so its child hangs from the operation.
        assert_tree(
            &capture,
            "
            query
              Post.author
                SELECT * FROM users WHERE id = ?
              Query.posts
                Post.author
                  SELECT * FROM users WHERE id = ?
                SELECT * FROM posts
            ",
        );
        let keys = ["graphql.field.path", "graphql.field.parent_type", "graphql.field.name"];
        let mut fields =
            Vec::from_iter(named(&capture, "Post.author").iter().map(|it| attributes(it, &keys)));
        fields.sort();
        assert_eq!(fields, ["pinned.author Post author", "top.0.by Post author"]);
    }
}

#[tokio::test]
async fn a_fragment_that_is_spread_twice_is_counted_at_each_path() {
    for way in WAYS {
        let (agent, capture) = capture();
        let document = "{ a: posts(first: 2) { ...By } b: posts(first: 3) { ...By } }
            fragment By on Post { author { name also: name } }";
        way.blog(&agent).execute(document).await;
        let expected = [
            "a.author.also User.name 2",
            "a.author.name User.name 2",
            "b.author.also User.name 3",
            "b.author.name User.name 3",
        ];
        assert_eq!(folded(&only(&capture, "query")), expected, "{way:?}");
    }
}

#[tokio::test]
async fn a_scalar_that_computes_for_long_gets_a_span() {
    for way in WAYS {
        let (agent, capture) =
            builder().min_resolver_time(Duration::from_millis(5)).capture().unwrap();
        way.blog(&agent).execute("{ digest(ms: 6) }").await;
        assert_tree(&capture, "\nquery\n  Query.digest");
    }
}

#[tokio::test]
async fn own_time_leaves_out_children() {
    for way in WAYS {
        let (agent, capture) = capture();
        way.blog(&agent).execute("{ posts(first: 1) { slow(ms: 30) } }").await;
        let [parent, child] = ["Query.posts", "Post.slow"].map(|name| only(&capture, name));
        let own = |span: &fieldscope_agent::testing::CapturedSpan| {
            Duration::from_nanos(span.attribute("fieldscope.own_ns").unwrap().parse().unwrap())
        };
        assert!(own(&child) >= Duration::from_millis(30));
        assert!(own(&parent) + own(&child) <= parent.duration(), "{way:?}");
    }
}

#[tokio::test]
async fn a_dropped_request_is_recorded_as_cancelled() {
    for way in WAYS {
        let (agent, capture) = capture();
        let blog = way.blog(&agent);
        let request = blog.execute("query Stuck { never }");
        assert!(futures_util::FutureExt::now_or_never(request).is_none());
        assert_tree(&capture, "\nquery Stuck\n  Query.never");
        assert_eq!(attributes(&only(&capture, "query Stuck"), &["fieldscope.cancelled"]), "true");
    }
}

#[tokio::test]
async fn a_refused_request_is_recorded_with_its_error() {
    for way in WAYS {
        let (agent, capture) = capture();
        let blog = way.blog(&agent);
        blog.execute("query Unknown { nothing }").await;
        blog.execute("query Broken { posts(").await;
        blog.execute("not GraphQL").await;
        assert_tree(&capture, "\nquery (failed)\nquery Broken (failed)\nquery Unknown (failed)");
        assert_eq!(only(&capture, "query").attribute("graphql.document"), None);
    }
}

#[tokio::test]
async fn introspection_costs_one_count() {
    let (agent, capture) = capture();
    Way::Extension.blog(&agent).execute("{ __schema { types { name fields { name } } } }").await;
    let operation = only(&capture, "query");
    let executions = folded(&operation).len() + named(&capture, "Query.__schema").len();
    assert_eq!(executions, 1, "{:?}", folded(&operation));
}

#[test]
fn any_engine_can_report_without_a_runtime() {
    use fieldscope_agent::{Call, Caller, resolve_sync};
    let (agent, capture) = capture();
    let operation = agent.operation("query A { a } mutation B { save { tags } }", Some("B"));
    operation.caller(&Caller::default().client("cli", "1.0"));
    operation.run_sync(|| {
        resolve_sync("save", "Mutation", "save", || {
            drop(Call::new("s3", "PutObject").start());
            resolve_sync("save.tags", "Post", "tags", || Call::redis("GET tags:7").start().fail());
        });
    });
    operation.error("no tags", "save.tags", Some("GONE"));
    operation.finish();
    assert_tree(
        &capture,
        "
        mutation B (failed)
          Mutation.save
            Post.tags (failed)
              GET tags:? (failed)
            PutObject
        ",
    );
    let keys = ["client.name", "client.version", "graphql.depth"];
    assert_eq!(attributes(&only(&capture, "mutation B"), &keys), "cli 1.0 2");
}

#[tokio::test]
async fn a_panic_leaves_nothing_behind_on_the_thread() {
    use futures_util::FutureExt;
    let (agent, capture) = capture();
    let failing = in_resolver(&agent, async {
        select("SELECT inside").await;
        std::panic::resume_unwind(Box::new(()))
    });
    let outcome: Result<(), _> = std::panic::AssertUnwindSafe(failing).catch_unwind().await;
    assert!(outcome.is_err());
    assert_eq!(fieldscope_agent::correlation_id(), None);
    select("SELECT outside").await;
    assert_tree(&capture, "\nquery Q\n  Query.field\n    SELECT inside");
}

/// Most executions are counted on their thread, which two requests share here, poll by poll.
#[tokio::test]
async fn trivial_fields_are_counted_exactly_however_many_and_wherever_polled() {
    let (agent, capture) = capture();
    let request = async |name: &str, rounds: usize| {
        let operation = agent.operation(&format!("query {name} {{ a }}"), None);
        let fields = async {
            for round in 0..rounds {
                for (item, field) in
                    (0..5).flat_map(|item| (0..200).map(move |field| (item, field)))
                {
                    let (path, parent_type) = (format!("a.{item}.f{field}"), ["A", "B"][round % 2]);
                    fieldscope_agent::resolve_sync(&path, parent_type, "f", || ());
                }
                tokio::task::yield_now().await;
            }
        };
        operation.run(fields).await;
        operation.finish();
    };
    tokio::join!(request("One", 2), request("Two", 4));
    for (name, count) in [("query One", " 5"), ("query Two", " 10")] {
        let folded = folded(&only(&capture, name));
        assert!(folded.len() == 400 && folded.iter().all(|it| it.ends_with(count)), "{folded:?}");
    }
}
