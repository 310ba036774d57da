use std::collections::{HashMap, HashSet};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_graphql::dataloader::{HashMapCache, Loader};
use async_graphql::{Context, EmptyMutation, EmptySubscription, Object, Schema};
use fieldscope_agent::{Agent, DataLoader};
use futures_util::FutureExt;
use futures_util::future::try_join_all;

use crate::support::*;

struct Users;

impl Loader<i32> for Users {
    type Value = i32;
    type Error = ();

    async fn load(&self, ids: &[i32]) -> Result<HashMap<i32, i32>, ()> {
        let list = Vec::from_iter(ids.iter().map(i32::to_string)).join(", ");
        select(&format!("SELECT * FROM users WHERE id IN ({list})")).await;
        // User 0 does not exist, and whoever asked for it waited all the same.
        Ok(ids.iter().filter(|id| **id > 0).map(|id| (*id, *id)).collect())
    }
}

type Cached = DataLoader<Users, HashMapCache>;

struct Query;
struct Post(i32);

#[Object]
impl Query {
    async fn posts(&self, authors: Vec<i32>) -> Vec<Post> {
        authors.into_iter().map(Post).collect()
    }

    async fn one_by_one(&self, ctx: &Context<'_>) -> bool {
        for id in 1..=5 {
            ctx.data_unchecked::<Cached>().load_one(id).await.unwrap();
        }
        true
    }
}

#[Object]
impl Post {
    async fn author(&self, ctx: &Context<'_>) -> Option<i32> {
        ctx.data_unchecked::<Cached>().load_one(self.0).await.unwrap()
    }
}

/// These tests have one thread, so a batch leaves only once every resolver has asked.
fn blog(agent: &Agent, max_batch: usize) -> Schema<Query, EmptyMutation, EmptySubscription> {
    let loader = DataLoader::with_cache(Users, tokio::spawn, HashMapCache::default());
    schema(Query).data(loader.max_batch_size(max_batch)).extension(agent.extension()).finish()
}

#[tokio::test]
async fn a_batch_links_to_every_field_that_waited() {
    let (agent, capture) = capture();
    let blog = blog(&agent, 100);
    blog.data::<Cached>().unwrap().feed_one(9, 9).await;
    blog.execute("query Q { posts(authors: [9, 0, 1, 2, 2, 3, 4]) { author } }").await;
    assert_tree(
        &capture,
        "
        query Q
          Post.author x5
          Post.author
            load Users (keys: 5, links: 6)
              SELECT * FROM users WHERE id IN (?)
        ",
    );
    let (batch, waiters) = (only(&capture, "load Users"), named(&capture, "Post.author"));
    assert_eq!(batch.links(), Vec::from_iter(waiters.iter().map(|it| it.id())));
    assert_eq!(batch.parent_id(), Some(waiters[0].id()));
    assert!(folded(&only(&capture, "query Q")).contains(&"posts.author Post.author 1".into()));
    capture.operation("Q").assert_calls(1).assert_no_n_plus_one();
}

#[tokio::test]
async fn a_batch_has_a_limited_number_of_links() {
    let (agent, capture) = capture();
    // Only a full batch leaves, so it serves all the resolvers of both requests.
    let loader = DataLoader::with_cache(Users, tokio::spawn, HashMapCache::default());
    let loader = loader.delay(Duration::from_secs(3600)).max_batch_size(12_000);
    let blog = schema(Query).data(loader).extension(agent.extension()).finish();
    let ask = |first: i32| {
        let authors = Vec::from_iter(first..first + 6000);
        blog.execute(format!("query Q {{ posts(authors: {authors:?}) {{ author }} }}"))
    };
    futures_util::future::join(ask(1), ask(6001)).await;
    let most = named(&capture, "load Users").iter().map(|batch| batch.links().len()).max();
    assert_eq!(most, Some(10_000));
}

#[tokio::test]
async fn one_batch_serves_several_requests() {
    let (agent, capture) = capture();
    let blog = blog(&agent, 100);
    let [a, b] = [
        "query A { posts(authors: [1, 2]) { author } }",
        "query B { posts(authors: [2, 3]) { author } }",
    ];
    futures_util::future::join(blog.execute(a), blog.execute(b)).await;
    assert_tree(
        &capture,
        "
        query A
          Post.author
          Post.author
            load Users (keys: 3, links: 4)
              SELECT * FROM users WHERE id IN (?)
        query B
          Post.author
          Post.author
            load Users (keys: 3, links: 3)
        ",
    );
    let waiters =
        HashSet::<String>::from_iter(named(&capture, "Post.author").iter().map(|it| it.id()));
    let mut batches = named(&capture, "load Users");
    batches.sort_by_key(|batch| batch.links().len());
    assert_eq!(HashSet::from_iter(batches[1].links()), waiters);
    assert_eq!(batches[0].links().last(), Some(&batches[1].id()));
}

#[tokio::test]
async fn chunks_are_no_n_plus_one_but_serial_awaits_are() {
    let (agent, capture) = capture();
    blog(&agent, 2)
        .execute("query Chunks { posts(authors: [1,2,3,4,5,6,7,8,9,10]) { author } }")
        .await;
    blog(&agent, 100).execute("query Serial { oneByOne }").await;
    assert_tree(
        &capture,
        "
        query Chunks
          Post.author x5
          Post.author x5
            load Users (keys: 2, links: 2)
              SELECT * FROM users WHERE id IN (?)
        query Serial
          Query.oneByOne
            load Users (keys: 1, links: 1) x5
              SELECT * FROM users WHERE id IN (?)
        ",
    );
    capture.operation("Chunks").assert_no_n_plus_one();
    assert!(capture.operation("Serial").calls()[0].is_n_plus_one);
}

#[tokio::test]
async fn a_cancelled_waiter_does_not_take_the_batch_with_it() {
    let (agent, capture) = capture();
    let blog = blog(&agent, 100);
    FutureExt::now_or_never(blog.execute("query Gone { posts(authors: [1]) { author } }"));
    blog.execute("query Stays { posts(authors: [2]) { author } }").await;
    capture.operation("Gone").assert_calls(0);
    capture.operation("Stays").assert_calls(1);
}

#[tokio::test]
async fn a_key_that_is_asked_for_again_gives_each_batch_a_resolver() {
    let (agent, capture) = capture();
    blog(&agent, 2).execute("query Q { posts(authors: [1, 2, 3, 4, 1, 2]) { author } }").await;
    capture.operation("Q").assert_calls(3);
}

#[tokio::test]
async fn a_load_may_outlive_the_resolver_that_began_it() {
    let (agent, capture) = capture();
    let loader = DataLoader::new(Users, tokio::spawn);
    let mut load = std::pin::pin!(loader.load_many([1, 2]));
    let operation = agent.operation("query Q { field }", None);
    let begin = async { assert!(futures_util::poll!(&mut load).is_pending()) };
    operation.run(fieldscope_agent::resolve("field", "Query", "field", begin)).await;
    assert_eq!(operation.run(load).await.unwrap().len(), 2);
    operation.finish();
    assert_tree(
        &capture,
        "
        query Q
          Query.field
            load Users (keys: 2, links: 1)
              SELECT * FROM users WHERE id IN (?)",
    );
}

#[tokio::test]
async fn a_spawner_may_use_the_loader_that_called_it() {
    static LOADER: OnceLock<DataLoader<Users>> = OnceLock::new();
    let spawner = |batch| {
        assert!(LOADER.get().unwrap().load_one(2).now_or_never().is_none());
        tokio::spawn(batch)
    };
    let ((agent, capture), loader) =
        (capture(), LOADER.get_or_init(|| DataLoader::new(Users, spawner)));
    assert_eq!(in_resolver(&agent, loader.load_one(1)).await, Ok(Some(1)));
    capture.operation("Q").assert_calls(1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn every_batch_of_a_loader_that_many_threads_share_is_recorded_once() {
    struct Counted(AtomicU64);
    impl Loader<u64> for Counted {
        type Value = u64;
        type Error = ();

        async fn load(&self, keys: &[u64]) -> Result<HashMap<u64, u64>, ()> {
            self.0.fetch_add(1, Relaxed);
            select("SELECT * FROM users").await;
            Ok(keys.iter().map(|key| (*key, *key)).collect())
        }
    }
    let (agent, capture) = capture();
    let loader = Arc::new(DataLoader::new(Counted(0.into()), tokio::spawn).max_batch_size(7));
    let requests = (0..300).map(|request| {
        let (agent, loader) = (agent.clone(), loader.clone());
        tokio::spawn(async move {
            let loads = (0..5).map(|key| loader.load_one(5 * request + key));
            in_resolver(&agent, try_join_all(loads)).await.unwrap();
        })
    });
    try_join_all(requests).await.unwrap();
    let operations = capture.operations();
    let calls: u64 = operations.iter().map(|operation| operation.call_count()).sum();
    assert_eq!((operations.len(), calls), (300, loader.loader().0.load(Relaxed)));
}

#[tokio::test]
async fn a_spawner_may_run_a_batch_on_the_spot() {
    struct Doubles;
    impl async_graphql::dataloader::Loader<u8> for Doubles {
        type Value = u8;
        type Error = ();

        async fn load(&self, keys: &[u8]) -> Result<std::collections::HashMap<u8, u8>, ()> {
            drop(fieldscope_agent::Call::redis("GET a").start());
            Ok(keys.iter().map(|key| (*key, key * 2)).collect())
        }
    }
    let (agent, capture) = capture();
    let loader = fieldscope_agent::DataLoader::new(Doubles, FutureExt::now_or_never);
    let loader = loader.max_batch_size(1);
    assert_eq!(in_resolver(&agent, loader.load_one(4)).await, Ok(Some(8)));
    assert_tree(
        &capture,
        "
        query Q
          Query.field
            load Doubles (keys: 1, links: 1)
              GET a",
    );
}
