//! Secrets go in everywhere, and the exported bytes are searched for them.

use async_graphql::{Context, Enum, InputObject, Object, Request, Result, Variables};
use fieldscope_agent::{Builder, Call, resolvers};
use serde_json::json;
use sqlx::{AssertSqlSafe, SqlitePool};
use tracing::Instrument;

use crate::receiver::{Receiver, flush};
use crate::support::*;

/// Every secret holds this, or [`NUMBER`], and nothing else does.
const WORD: &str = "hushhush";
const NUMBER: &str = "987654321";

struct Query;
struct Friend(&'static str);

#[derive(InputObject)]
struct Login {
    names: Vec<String>,
    pin: i64,
}

#[derive(Clone, Copy, PartialEq, Eq, Enum)]
enum Plan {
    Hushhushgold,
}

#[resolvers]
#[Object]
impl Query {
    async fn leak(&self, ctx: &Context<'_>, login: Login, note: String, plan: Plan) -> Result<i32> {
        let (url, pool, http) = (ctx.data::<String>()?, ctx.data::<SqlitePool>()?, client());
        let (name, pin, Plan::Hushhushgold) = (&login.names[0], login.pin, plan);
        let statement =
            format!("SELECT '{name}', {pin}, 'hushhushinline', ? /* hushhushcomment */");
        let query = sqlx::query(AssertSqlSafe(statement)).bind("hushhushbound").execute(pool);
        query.instrument(tracing::info_span!("lookup", name, pin)).await?;
        for target in [
            format!("/{}/by/{note}/hushhushgold/{pin}", name.to_lowercase()),
            format!("/find?token=hushhushtoken&{name}=1#hushhushfragment"),
            "/users/hushhushstored/posts".into(),
        ] {
            let url = url.replace("://", "://hushhushuser:hushhushpassword@") + &target;
            http.post(&url)
                .bearer_auth("hushhushbearer")
                .body(r#"{"hushhushkey": "hushhushbody"}"#)
                .send()
                .await?;
            drop(Call::http("GET", &url).start());
        }
        drop(
            Call::redis(&format!("SET seen:{name} hushhushvalue"))
                .target("redis://:hushhush/pass@cache/0")
                .start(),
        );
        Err(format!("{name} gave {pin} for {note}").into())
    }

    /// Values that never were in the request.
    async fn friends(&self) -> Vec<Friend> {
        vec![Friend("hushhushada"), Friend("hushhushbob")]
    }
}

#[resolvers]
#[Object]
impl Friend {
    async fn picture(&self, ctx: &Context<'_>) -> Result<u16> {
        let url = format!("{}/{}/picture", ctx.data::<String>()?, self.0);
        Ok(client().get(url).send().await?.status().as_u16())
    }
}

async fn exported(settings: Builder) -> String {
    let receiver = Receiver::start(None).await;
    let agent = settings
        .endpoint(&receiver.url)
        .database("postgres://me:hushhushdb@db/shop")
        .build()
        .unwrap();
    let url = serve(axum::Router::new()).await;
    let pool = SqlitePool::connect("sqlite::memory:").await.unwrap();
    let blog = || schema(Query).data(url.clone()).data(pool.clone());
    let (extension, attribute) =
        (blog().extension(agent.extension()).finish(), agent.wrap(blog().finish()));
    let login = json!({ "login": { "names": ["HushhushVariable"], "pin": 987654321 } });
    for (document, variables) in [
        (
            r#"query($login: Login!) { leak(login: $login, note: "hushhushliteral", plan: HUSHHUSHGOLD) } # hushhushremark"#,
            login,
        ),
        (
            r#"query($n: String! = "hushhushdefault") { leak(login: {names: ["""hushhushblock"""], pin: 987654321}, note: $n, plan: HUSHHUSHGOLD) }"#,
            json!({}),
        ),
        ("{ friends { picture } }", json!({})),
        // The engine's own errors quote what they refuse.
        (
            "query($p: Plan!) { leak(login: {names: [], pin: 1}, note: \"\", plan: $p) }",
            json!({ "p": "hushhushwrong" }),
        ),
        ("{ leak(login: {names: [], pin: 1}, note: \"\", plan: HUSHHUSHUNKNOWN) }", json!({})),
        (r#"{ leak(note: "hushhushunparsed" pin: 987654321 "#, json!({})),
        ("hushhushpasted password", json!({})),
    ] {
        let request = || Request::new(document).variables(Variables::from_json(variables.clone()));
        extension.execute(request()).await;
        attribute.execute(request()).await;
    }
    assert!(flush(&agent).await);
    assert!(receiver.spans().len() > 60);
    String::from_utf8_lossy(&receiver.bytes()).to_lowercase()
}

#[tokio::test]
async fn no_secret_is_exported() {
    let text = exported(builder()).await;
    for secret in [WORD, NUMBER] {
        let found = text
            .find(secret)
            .map(|at| &text[text.floor_char_boundary(at.saturating_sub(120))..at + secret.len()]);
        assert_eq!(found, None);
    }
    for kept in ["select ?, ?, ?, ?", "/{id}/by/{id}/{id}/{id}", "/{id}/picture", "? gave ? for ?"]
    {
        assert!(text.contains(kept), "{kept} is missing");
    }
}

#[tokio::test]
async fn messages_can_be_turned_off() {
    let text = exported(builder().error_messages(false)).await;
    assert!(text.contains("fieldscope.errors") && !text.contains("graphql.error.message"));
}

#[tokio::test]
async fn values_are_exported_on_request_but_credentials_never() {
    let text = exported(builder().record_values(true)).await;
    for value in [
        "hushhushvariable",
        "hushhushliteral",
        "hushhushinline",
        "hushhushtoken",
        "hushhushada",
        NUMBER,
    ] {
        assert!(text.contains(value), "{value} is missing");
    }
    for secret in [
        "hushhushpassword",
        "hushhushbearer",
        "hushhushdb",
        "hushhush/pass",
        "hushhushbody",
        "hushhushbound",
    ] {
        assert!(!text.contains(secret), "{secret} was exported");
    }
}
