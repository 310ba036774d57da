//! The rest of what async-graphql services do.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use async_graphql::dynamic::{self, Field, FieldFuture, FieldValue, Object, TypeRef};
use async_graphql::extensions::apollo_persisted_queries::{
    ApolloPersistedQueries, LruCacheStorage,
};
use async_graphql::{Data, Request, value};
use fieldscope_agent::Caller;
use futures_util::StreamExt;

use crate::blog::{self, WAYS};
use crate::support::*;

#[tokio::test]
async fn each_event_of_a_subscription_is_a_request() {
    for way in WAYS {
        let (agent, capture) = capture();
        let mut session = Data::default();
        let caller = Caller::from_headers(|name| (name == "x-request-id").then_some("socket-1"));
        session.insert(caller.client("ios", "3"));
        let document = "subscription Live { published(pauseMs: 20) { author { name } } }";
        let start = Instant::now();
        assert_eq!(way.blog(&agent).stream(document, session).count().await, 2);
        let elapsed = start.elapsed();
        assert_tree(
            &capture,
            "
            subscription Live x2
              Post.author
                SELECT * FROM users WHERE id = ?
            ",
        );
        let events = named(&capture, "subscription Live");
        assert_ne!(events[0].trace_id(), events[1].trace_id());
        assert_eq!(attributes(&events[1], &["correlation.id", "client.name"]), "socket-1 ios");
        let waiting = elapsed - events[0].duration() - events[1].duration();
        assert!(waiting >= Duration::from_millis(40), "{way:?} counted the wait between events");
        let path = named(&capture, "Post.author")[0].attribute("graphql.field.path");
        assert_eq!(path.unwrap(), "published.author");
    }
}

#[tokio::test]
async fn queries_and_refusals_through_a_stream_are_requests() {
    for way in WAYS {
        let (agent, capture) = capture();
        for document in ["query Feed { posts { id } }", "subscription Wrong { nothing }"] {
            way.blog(&agent).stream(document, Data::default()).count().await;
        }
        assert_tree(
            &capture,
            "
            query Feed
              Query.posts
                SELECT * FROM posts
            subscription Wrong (failed)
            ",
        );
    }
}

#[tokio::test]
async fn the_requests_of_a_batch_stay_apart() {
    for way in WAYS {
        let (agent, capture) = capture();
        let batch = ["query A { posts(first: 2) { author { name } } }", "query B { posts { id } }"];
        way.blog(&agent).execute_batch(batch.map(Request::new).into()).await;
        capture.operation("A").assert_calls(3);
        capture.operation("B").assert_calls(1);
    }
}

#[tokio::test]
async fn a_persisted_query_has_its_document() {
    let document = "query Saved($n: Int = 2) { posts(first: $n) { by: author { name } ...F } } \
        fragment F on Post { ... on Post { id } }";
    let digest = ring::digest::digest(&ring::digest::SHA256, document.as_bytes());
    let hash: String = digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    for way in WAYS {
        let (agent, capture) = capture();
        let cache = ApolloPersistedQueries::new(LruCacheStorage::new(4));
        let blog = way.trace(&agent, blog::builder().extension(cache));
        for text in [document, ""] {
            let mut request = Request::new(text);
            let persisted = value!({ "version": 1, "sha256Hash": &hash });
            request.extensions.insert("persistedQuery".into(), persisted);
            assert!(blog.execute(request).await.is_ok());
        }
        let operations = named(&capture, "query Saved");
        let documents =
            Vec::from_iter(operations.iter().map(|it| attributes(it, &["graphql.document"])));
        assert_eq!(documents, [document.replace('2', "0"), document.replace('2', "0")], "{way:?}");
    }
}

fn entities() -> Request {
    let all =
        Vec::from_iter((0..5).map(|id| serde_json::json!({ "__typename": "Post", "id": id })));
    Request::new("query E($all: [_Any!]!) { _entities(representations: $all) { ... on Post { author { name } } } }")
        .variables(async_graphql::Variables::from_json(serde_json::json!({ "all": all })))
}

#[tokio::test]
async fn entity_resolvers_belong_to_entities() {
    for way in WAYS {
        let (agent, capture) = capture();
        assert!(way.blog(&agent).execute(entities()).await.is_ok());
        assert_eq!(
            capture.operation("E").to_string(),
            "E made 10:
     5 x SELECT * FROM posts WHERE id = ?  from Query._entities at _entities
     5 x SELECT * FROM users WHERE id = ?  from Post.author at _entities.author",
            "{way:?}"
        );
    }
}

#[tokio::test]
async fn dynamic_schemas_are_traced_entities_too() {
    let (agent, capture) = capture();
    let calling = |name, ty, statement: &'static str, answer: fn() -> FieldValue<'static>| {
        Field::new(name, ty, move |_| {
            FieldFuture::new(async move {
                select(statement).await;
                Ok(Some(answer()))
            })
        })
    };
    let thing = || FieldValue::owned_any(());
    let text = |name| {
        Field::new(name, TypeRef::named("String"), |_| FieldFuture::from_value(Some("".into())))
    };
    let two = || FieldValue::list([(); 2].map(FieldValue::owned_any));
    let author = calling("author", TypeRef::named("User"), "SELECT user", thing);
    let schema = dynamic::Schema::build("Query", None, None)
        .register(Object::new("Query").field(calling(
            "posts",
            TypeRef::named_list("Post"),
            "SELECT posts",
            two,
        )))
        .register(Object::new("Post").field(text("id")).field(author).key("id"))
        .register(Object::new("User").field(text("name")))
        .entity_resolver(move |_| {
            FieldFuture::new(async move {
                select("SELECT entities").await;
                Ok(Some(FieldValue::list([thing().with_type("Post")])))
            })
        })
        .extension(agent.extension())
        .finish()
        .unwrap();
    assert!(schema.execute("query D { posts { author { name } } }").await.is_ok());
    assert!(schema.execute(entities()).await.is_ok());
    assert_tree(
        &capture,
        "
        query D
          Query.posts
            Post.author x2
              SELECT user
            SELECT posts
        query E
          Query._entities
            Post.author
              SELECT user
            SELECT entities
        ",
    );
    let paths = HashSet::from_iter(
        named(&capture, "Post.author")
            .into_iter()
            .map(|it| attributes(&it, &["graphql.field.path"])),
    );
    assert_eq!(
        paths,
        HashSet::from(["posts.0.author", "posts.1.author", "_entities.0.author"].map(String::from))
    );
}

#[tokio::test]
async fn the_attribute_takes_generic_renamed_and_flattened_objects() {
    use async_graphql::{Object, OutputType, Result, SimpleObject};
    struct Page<T>(T);
    struct Root;
    #[derive(SimpleObject)]
    struct Flat {
        flat: i32,
    }

    #[fieldscope_agent::resolvers]
    #[Object(concrete(name = "Page", params(i32)))]
    impl<T: OutputType> Page<T> {
        async fn item(&self) -> &T {
            select("SELECT item").await;
            &self.0
        }
    }

    #[fieldscope_agent::resolvers]
    #[Object(name = "Top", rename_fields = "snake_case")]
    impl Root {
        #[graphql(name = "page")]
        async fn parsed(&self, mut number: String) -> Result<Page<i32>> {
            number.push('0');
            Ok(Page(number.parse()?))
        }

        #[graphql(flatten)]
        async fn inner(&self) -> Flat {
            Flat { flat: self.helper() }
        }

        #[graphql(skip)]
        fn helper(&self) -> i32 {
            1
        }
    }

    let (agent, capture) = capture();
    let response =
        agent.wrap(schema(Root).finish()).execute(r#"{ flat page(number: "4") { item } }"#).await;
    assert_eq!(response.data, value!({ "flat": 1, "page": { "item": 40 } }));
    assert_tree(&capture, "\nquery\n  Page.item\n    SELECT item");
    assert_eq!(folded(&only(&capture, "query")), ["page Top.page 1"]);
}
