//! Ignoring findings and giving schemas.

use fieldscope_tests::Collector;
use reqwest::Method;
use serde_json::{Value, json};

use crate::{Traffic, each, finding_id};

#[test]
fn an_ignored_finding_stays_so_over_a_restart_until_it_is_restored() {
    let mut collector = Collector::start();
    Traffic::FAULTY.send(&collector);
    let route = format!("/api/v1/findings/{}", finding_id(&collector));
    let post = |collector: &Collector, route: &str, body: Value| {
        collector.request(Method::POST, route).json(&body).send().unwrap().status().as_u16()
    };
    let ignore = format!("{route}/ignore");
    assert_eq!(post(&collector, &ignore, json!({})), 400);
    assert_eq!(post(&collector, &ignore, json!({"reason": " "})), 400);
    assert_eq!(post(&collector, &ignore, json!({"reason": "x".repeat(501)})), 400);
    assert_eq!(
        post(&collector, "/api/v1/findings/0123456789abcdef/ignore", json!({"reason": "x"})),
        404
    );
    assert_eq!(post(&collector, &ignore, json!({"reason": "A nightly job"})), 200);

    collector.restart();
    assert_eq!(collector.json(&route)["ignore_reason"], "A nightly job");
    assert_eq!(collector.json("/api/v1/overview")["findings"], json!([]));
    assert_eq!(post(&collector, &format!("{route}/restore"), json!({})), 200);
    assert_eq!(
        each(&collector.json("/api/v1/findings?state=open")["findings"], "/state"),
        json!(["open"])
    );
}

#[test]
fn other_origins_change_nothing() {
    let collector = Collector::start();
    Traffic::FAULTY.send(&collector);
    let id = finding_id(&collector);
    let attempts = [
        (Method::POST, format!("/findings/{id}/ignore"), "reason=x"),
        (Method::POST, format!("/api/v1/findings/{id}/ignore"), r#"{"reason": "x"}"#),
        (Method::POST, "/schema".into(), "service=blog&sdl=type+Query{a:Int}"),
        (Method::PUT, "/api/v1/schema?service=blog".into(), "type Query{a:Int}"),
        (Method::DELETE, "/api/v1/schema?service=blog".into(), ""),
        (Method::POST, "/signout".into(), ""),
    ];
    for (method, route, body) in attempts {
        for (name, value) in
            [("origin", "https://example.org"), ("origin", "null"), ("sec-fetch-site", "same-site")]
        {
            let response =
                collector.request(method.clone(), &route).header(name, value).body(body).send();
            assert_eq!(response.unwrap().status(), 403, "{route} {value}");
        }
    }
    assert_eq!(collector.findings()[0]["state"], "open");
    assert_eq!(collector.json("/api/v1/schema")["with_schema"], json!([]));
}

#[test]
fn coverage_counts_fields_that_have_no_span() {
    let collector = Collector::start();
    Traffic::FAULTY.send(&collector);
    Traffic { client: "ios", requests: 2, ..Traffic::FAULTY }.send(&collector);
    let put = |body: Vec<u8>| {
        collector.request(Method::PUT, "/api/v1/schema?service=blog").body(body).send().unwrap()
    };
    let sdl = "\u{feff}type Query { posts: [Post] }\r\ntype User { name: String, email: String }\r\n\
               type Post { title: String @deprecated, author: User }";
    assert_eq!(put(sdl.encode_utf16().flat_map(u16::to_le_bytes).collect()).status(), 200);
    let refused = put("type Query {".into());
    assert_eq!(refused.status(), 400);
    assert!(refused.text().unwrap().contains("not GraphQL SDL"));

    let fields = &collector.json("/api/v1/schema")["fields"];
    assert_eq!(
        each(fields, "/name"),
        json!(["Post.author", "Post.title", "Query.posts", "User.name", "User.email"])
    );
    assert_eq!(each(fields, "/requests"), json!([12.0, 12.0, 12.0, 12.0, 0.0]));
    assert_eq!(
        fields[1]["clients"],
        json!([{"name": "web", "count": 10.0}, {"name": "ios", "count": 2.0}])
    );
    assert_eq!(collector.json("/api/v1/schema?since=5m")["fields"][0]["requests"], 0.0);
}

#[test]
fn a_schema_given_under_a_wrong_name_says_so_and_can_be_removed() {
    let collector = Collector::start();
    Traffic::FAULTY.send(&collector);
    let send = |method: Method, service: &str| {
        let request = collector.request(method, &format!("/api/v1/schema?service={service}"));
        request.body("type Query { posts: Int }").send().unwrap().status().as_u16()
    };
    for (service, is_wrong) in [("blog", false), ("blgo", true)] {
        assert_eq!(send(Method::PUT, service), 200);
        let page = collector.get(&format!("/schema?service={service}")).text().unwrap();
        assert_eq!(page.contains("every field looks unused"), is_wrong);
    }
    assert_eq!([send(Method::DELETE, "blgo"), send(Method::DELETE, "blgo")], [200, 404]);
    let coverage = collector.json("/api/v1/schema?service=blgo");
    assert_eq!([&coverage["with_schema"], &coverage["fields"]], [&json!(["blog"]), &json!([])]);
}
