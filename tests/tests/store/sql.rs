//! The SQL route and command.

use fieldscope_tests::{Collector, fieldscope, otlp, refuse, succeed};
use reqwest::Method;
use serde_json::json;

#[test]
fn the_views_have_the_columns_that_the_docs_list() {
    let collector = Collector::start();
    let docs =
        std::fs::read_to_string(fieldscope_tests::root().join("docs/reference/sql.md")).unwrap();
    for view in ["spans", "requests", "resolvers", "calls", "findings"] {
        let section =
            docs.split(&format!("### `{view}`")).nth(1).unwrap().split("\n#").next().unwrap();
        let cells = section.lines().filter_map(|line| line.strip_prefix("| `")?.split(" |").next());
        let mut listed: Vec<_> =
            cells.flat_map(|cell| cell.split(", ")).map(|name| name.trim_matches('`')).collect();
        let (_, answer) = collector.try_sql(&format!("SELECT * FROM {view}"));
        let mut columns: Vec<_> =
            answer["columns"].as_array().unwrap().iter().filter_map(|it| it.as_str()).collect();
        listed.sort_unstable();
        columns.sort_unstable();
        assert_eq!(listed, columns, "{view}");
    }
}

#[test]
fn the_command_prints_a_table_json_or_csv() {
    let collector = Collector::start();
    let spans =
        [(1, "=cmd(), \"x\""), (2, "日本\u{1b}[2J")].map(|(id, name)| otlp::span(1, id, 0, name));
    collector.send(&otlp::request("blog", spans.into()));
    let sql = "SELECT name, -duration_ms AS ms, region FROM spans ORDER BY span_id";
    let print = |format| {
        succeed(fieldscope().args(["sql", sql, "--url", &collector.urls.ui, "--format", format]))
    };
    let table = [
        "name           ms  region",
        "───────────  ────  ──────",
        "=cmd(), \"x\"  -1.0  NULL",
        "日本 [2J     -1.0  NULL",
        "(2 rows)\n",
    ];
    assert_eq!(print("table"), table.join("\n"));
    assert_eq!(print("csv"), "name,ms,region\n\"'=cmd(), \"\"x\"\"\",-1.0,\n日本\u{1b}[2J,-1.0,\n");
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&print("json")).unwrap(),
        collector.try_sql(sql).1
    );
    assert!(
        refuse(fieldscope().args(["sql", "SELECT nope FROM spans", "--url", &collector.urls.ui]))
            .contains("nope")
    );
}

#[test]
fn a_result_that_is_cut_off_says_so() {
    let collector = Collector::builder().flag("sql-max-rows", "11").start();
    collector.send(&otlp::request("blog", otlp::posts_with_authors(1, "Posts", 5)));
    assert_eq!(collector.try_sql("SELECT name FROM spans").1["truncated"], false);
    let twice = "SELECT name FROM spans UNION ALL SELECT name FROM spans";
    let (_, answer) = collector.try_sql(twice);
    assert_eq!(
        (answer["rows"].as_array().unwrap().len(), &answer["truncated"]),
        (11, &json!(true))
    );
    let printed = fieldscope().args(["sql", twice, "--url", &collector.urls.ui]).output().unwrap();
    assert!(String::from_utf8_lossy(&printed.stderr).contains("cut off after 11 rows"));
}

#[test]
fn a_bad_request_gets_an_error_as_json() {
    let collector = Collector::start();
    let deep = format!("SELECT {}1{}", "(".repeat(50_000), ")".repeat(50_000));
    for sql in ["", "SELEC 1", "SELECT * FROM nowhere", "SELECT '\0", &deep, &" ".repeat(300_000)] {
        let (status, answer) = collector.try_sql(sql);
        assert!(status == 400 && answer["error"].is_string(), "{sql:.40}: {status} {answer}");
    }
    let response = collector.request(Method::POST, "/api/v1/sql").body("SELECT 1").send().unwrap();
    assert_eq!(response.status(), 400);
    assert!(response.text().unwrap().contains("expected"));
    let response = collector.get("/api/v1/sql");
    assert_eq!(
        (response.status().as_u16(), &response.headers()["allow"]),
        (405, &"POST".parse().unwrap())
    );
    assert!(response.json::<serde_json::Value>().unwrap()["error"].is_string());
}
