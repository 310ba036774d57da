//! The rules of the three findings, on both sides of each.

use fieldscope_analysis::settings::Settings;
use fieldscope_analysis::{Cause, FindingKey, FindingKind};

use crate::sketch::*;

const BY_ID: &str = "SELECT name FROM users WHERE id = $1";

fn in_loop(count: usize, call: impl Fn(usize, usize, usize) -> String) -> String {
    page(count * 2, &each(count, |at| format!("  {}", call(at, at * 2, at * 2 + 2))))
}

#[test]
fn five_calls_are_an_n_plus_one_and_four_are_not() {
    let sketch = |count| query(99, &authors(count, 1, |_, start, end| sql(BY_ID, start, end)));
    assert_eq!(found(&sketch(4)), NOTHING);
    assert_eq!(found(&sketch(5)), ["n_plus_one posts.author Post.author 5"]);
    assert_eq!(findings_with(&sketch(5), "fields.'Post.author'.n_plus_one_calls = 6"), []);
}

#[test]
fn retries_are_not_an_n_plus_one_but_failures_of_different_calls_are() {
    let failing = |at: usize| if at < 6 { "; http.response.status_code=503" } else { "" };
    assert_eq!(
        found(&in_loop(7, |at, start, end| get("http://x/views/7", start, end) + failing(at))),
        NOTHING
    );
    assert_eq!(found(&in_loop(7, |_, start, end| sql(BY_ID, start, end) + "; @error")), NOTHING);
    assert_eq!(
        found(&in_loop(7, |at, start, end| get(&format!("http://x/views/{at}"), start, end)
            + failing(at))),
        ["n_plus_one page Query.page 7"]
    );
    assert_eq!(
        found(&in_loop(7, |at, start, end| sql(BY_ID, start, end)
            + if at == 2 { "; @error" } else { "" })),
        ["n_plus_one page Query.page 7"]
    );
    let two_tries_each = |at: usize, start, end| {
        get(&format!("http://x/views/{}", at / 2), start, end)
            + if at.is_multiple_of(2) { "; @error" } else { "" }
    };
    assert_eq!(found(&in_loop(8, two_tries_each)), NOTHING);
}

#[test]
fn chunks_are_not_an_n_plus_one_but_each_items_own_list_is() {
    let list =
        |keys: usize| format!("SELECT 1 FROM t WHERE id IN ({})", vec!["?"; keys].join(", "));
    assert_eq!(
        found(&in_loop(6, |at, start, end| sql(&list(if at < 5 { 50 } else { 1 }), start, end))),
        NOTHING
    );
    assert_eq!(
        found(&in_loop(6, |_, start, end| sql(&list(1), start, end))),
        ["n_plus_one page Query.page 6"]
    );
    assert_eq!(
        found(&query(99, &authors(6, 2, |_, start, end| sql(&list(3), start, end)))),
        ["n_plus_one posts.author Post.author 6"]
    );
    let untraced_loader = authors(18, 2, |at, start, end| {
        if at % 3 == 0 { sql(&list(3), start, end) } else { format!("wait | {start} {end}") }
    });
    assert_eq!(found(&query(99, &untraced_loader)), NOTHING);
}

#[test]
fn a_batch_span_shows_the_keys_that_any_hides() {
    let batches = |size: usize| {
        in_loop(6, |_, start, end| {
            format!(
                "dataloader.batch | {start} {end} | @links={size}\n   {}",
                sql("SELECT 1 FROM t WHERE id = ANY($1)", start, end)
            )
        })
    };
    assert_eq!(found(&batches(10)), NOTHING);
    assert_eq!(findings(&batches(1))[0].evidence.cause, Cause::DefeatedLoader);
    let loops_inside = page(
        20,
        &format!(
            "  batch | 0 20 | graphql.dataloader.batch.size=6\n{}",
            each(6, |at| format!("   {}", sql(BY_ID, at, at + 1)))
        ),
    );
    assert_eq!(found(&loops_inside), ["n_plus_one page Query.page 6"]);
    assert_eq!(findings(&loops_inside)[0].evidence.cause, Cause::Loop);
}

#[test]
fn one_query_to_each_of_many_targets_is_not_an_n_plus_one() {
    assert_eq!(
        found(&in_loop(8, |at, start, end| sql(BY_ID, start, end)
            + &format!("; server.address=db; db.namespace=shard{at}"))),
        NOTHING
    );
}

#[test]
fn a_transaction_round_each_write_is_one_finding() {
    let statements = ["BEGIN", "INSERT INTO t VALUES ($1)", "COMMIT"];
    assert_eq!(
        found(&in_loop(18, |at, start, end| sql(statements[at % 3], start, end))),
        ["n_plus_one page Query.page 6"]
    );
}

#[test]
fn a_resolver_is_slow_from_200_ms_and_items_are_not_summed() {
    let one = |ms| query(999, &format!(" {}", resolver("Post.html", "post.html", 0, ms)));
    assert_eq!(found(&one(199)), NOTHING);
    assert_eq!(found(&one(200)), ["slow_resolver post.html Post.html 0"]);
    assert_eq!(
        found(&query(
            999,
            &each(9, |at| format!(
                " {}",
                resolver("Post.html", &format!("posts.{at}.html"), at * 100, at * 100 + 100)
            ))
        )),
        NOTHING
    );
    let merged = format!(
        " {}\n{}",
        resolver("Post.html", "posts.*.html", 0, 90),
        each(4, |at| format!("  {}", sql(BY_ID, at * 90, at * 90 + 90)))
    );
    assert_eq!(found(&query(999, &merged)), NOTHING);
}

#[test]
fn a_field_is_not_slow_for_another_findings_calls() {
    let calls = each(10, |at| format!("  {}", sql(BY_ID, at * 30, at * 30 + 30)));
    assert_eq!(found(&page(310, &calls)), ["n_plus_one page Query.page 10"]);
    assert_eq!(
        found(&page(600, &calls)),
        ["n_plus_one page Query.page 10", "slow_resolver page Query.page 0"]
    );
    let queued = each(10, |at| {
        format!(
            " {}\n  {}",
            resolver("Post.author", &format!("posts.{at}.author"), 0, at * 30 + 30),
            sql(BY_ID, at * 30, at * 30 + 30)
        )
    });
    assert_eq!(found(&query(310, &queued)), ["n_plus_one posts.author Post.author 10"]);
}

#[test]
fn a_slow_resolver_says_where_its_time_went() {
    let sentence =
        |call_ms| findings(&page(300, &format!("  {}", sql(BY_ID, 0, call_ms)))).remove(0).sentence;
    assert_eq!(
        sentence(280),
        "Query.page takes 300 ms, of which 280 ms is waiting for calls to postgresql."
    );
    assert_eq!(sentence(20), "Query.page takes 300 ms, mostly in its own code and 20 ms in calls.");
}

#[test]
fn two_calls_that_leave_the_region_are_a_fan_out() {
    let to = |hosts: &[&str]| {
        page(
            50,
            &each(hosts.len(), |at| format!("  {}", get(&format!("http://{}/", hosts[at]), 0, 50))),
        )
    };
    assert_eq!(found(&to(&["a.eu-west-1.test", "b.us-east-1.test", "c.test"])), NOTHING);
    let far = to(&["a.eu-west-1.test", "b.asia-east1.test", "c.us-east-1.test"]);
    assert_eq!(
        findings(&far)[0].sentence,
        "Query.page makes 2 calls from us-east-1 to asia-east1 and eu-west-1 in a request."
    );
    assert_eq!(found(&far.replace("; @region=us-east-1", "")), NOTHING);
}

#[test]
fn an_id_ignores_ports_and_placeholder_names() {
    let id = |port: u16, route: &str| {
        findings(&in_loop(5, |at, start, end| {
            get(&format!("http://x:{port}/users/{at}"), start, end) + route
        }))
        .remove(0)
        .id
    };
    assert_eq!(id(81, ""), id(82, "; url.template=/users/:userId"));
}

#[test]
fn the_id_recipe_never_changes() {
    let key = FindingKey {
        kind: FindingKind::NPlusOne,
        environment: None,
        service: "blog-api".into(),
        operation: "RecentPosts".into(),
        path: Some("posts.author".into()),
        field: Some("Post.author".into()),
        shape: Some("SELECT id, name FROM users WHERE id = ?".into()),
    };
    assert_eq!(key.id(), 0x6f73_5630_b4c0_f64f);
}

#[test]
fn the_documented_settings_load_and_show_the_defaults() {
    let example = include_str!("../../../../docs/reference/settings.md")
        .split("```toml")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    assert_eq!(
        Settings::parse(example).unwrap().thresholds("any", None, None),
        Settings::default().thresholds("any", None, None)
    );
}

#[test]
fn advice_fits_the_cause_and_the_stack() {
    let advice = |sketch: &str| findings(sketch).remove(0).advice;
    let per_item =
        |scope: &str| query(99, &authors(5, 9, |_, start, end| sql(BY_ID, start, end) + scope));
    let in_django = format!(
        "POST | 0 99 | @kind=server; @scope=opentelemetry.instrumentation.django\n {}",
        per_item("").replace('\n', "\n ")
    );
    let under_first_item =
        each(6, |at| format!(" {}", resolver("Post.author", &format!("posts.{at}.author"), 0, 12)))
            + &each(6, |at| format!("  {}", sql(BY_ID, at * 2, at * 2 + 2)));
    let retries = each(3, |at| format!("  {}; @error", get("http://x/a", at * 90, at * 90 + 90)));
    for (sketch, expected) in [
        (per_item(""), "Add a loader (a DataLoader)"),
        (per_item("; @scope=sqlalchemy"), "Load the relation eagerly"),
        (in_django, "as the server is synchronous"),
        (query(12, &under_first_item), "replace the loop"),
        (page(280, &retries), "3 of its 3 calls failed"),
        (
            per_item("") + " " + &resolver("Query.stats", "stats", 0, 99),
            "saves load more than time",
        ),
    ] {
        assert!(advice(&sketch).contains(expected), "{expected}: {}", advice(&sketch));
    }
}
