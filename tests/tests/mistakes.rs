//! What a newcomer gets wrong on the command line is answered with what to do instead.

use fieldscope_tests::{Collector, corpus, fieldscope, refuse, root, succeed};

#[track_caller]
fn assert_says(arguments: &[&str], advice: &str) {
    let complaint = refuse(fieldscope().args(arguments));
    assert!(complaint.contains(advice), "{arguments:?}: {complaint}");
}

#[test]
fn a_wrong_scheme_or_token_is_named() {
    let collector =
        Collector::builder().flag("read-token", "out").flag("ingest-token", "in").start();
    let (urls, traces) = (&collector.urls, corpus::file("apollo-join"));
    let import = ["import", traces.to_str().unwrap(), "--endpoint"];
    let sql = ["sql", "SELECT 1", "--url"];
    let with =
        |command: [&str; 3], rest: &[&str], advice| assert_says(&[&command, rest].concat(), advice);
    with(import, &[&urls.http], "set --ingest-token");
    with(import, &[&urls.http, "--ingest-token", "out"], "refused the token");
    with(sql, &[&urls.ui], "set --read-token");
    with(sql, &[&urls.ui, "--read-token", "in"], "refused the token");
    with(sql, &[&urls.ui.replace("http:", "https:")], "write http://");

    let token = collector.folder().join("token");
    std::fs::write(&token, "in\n").unwrap();
    succeed(fieldscope().args(import).args([&urls.http, "--ingest-token-file"]).arg(token));
}

#[test]
fn traces_sent_to_the_dashboard_are_directed_to_their_port() {
    let (collector, traces) = (Collector::start(), corpus::file("apollo-join"));
    let import = ["import", traces.to_str().unwrap(), "--endpoint", &collector.urls.ui];
    assert_says(&import, "--http address");
    let answer = collector.request(reqwest::Method::POST, "/v1/traces").send().unwrap();
    assert_eq!(answer.status(), 404);
    assert!(answer.text().unwrap().starts_with(r#"{"error":"This is the dashboard's port"#));
}

#[test]
fn a_file_of_another_sort_gets_one_line() {
    let complaint = refuse(fieldscope().arg("analyze").arg(root().join("README.md")));
    assert!(complaint.lines().count() == 1 && complaint.contains("Jaeger"), "{complaint}");
}

#[test]
fn a_command_without_dashes_is_recognised() {
    assert_says(&["check", "npm", "test"], "put -- before it");
}

#[test]
fn an_export_is_never_named_for_a_format_that_it_lacks() {
    let collector = Collector::start();
    for name in ["spans.csv", "spans.CSV.gz", "spans.jsonl.zst"] {
        let to = collector.folder().join(name);
        assert_says(&["export", to.to_str().unwrap(), "--url", &collector.urls.ui], ".jsonl.gz");
        assert!(!to.exists());
    }
}
