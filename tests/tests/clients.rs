//! Real Python programs against `/mcp` and `check -- COMMAND`.

use std::path::PathBuf;
use std::process::Command;

use fieldscope_tests::{Collector, corpus, fieldscope, root, succeed};

fn installed(program: &str) -> PathBuf {
    let cache = std::env::var("FIELDSCOPE_TEST_CACHE").expect("run `make test-clients`");
    PathBuf::from(cache).join("clients/bin").join(program)
}

#[test]
#[ignore = "needs the Python packages that `make test-clients` installs"]
fn the_official_mcp_client_uses_every_tool() {
    let collector = Collector::builder().flag("read-token", "reader").start();
    collector.import([corpus::file("apollo-sql-n1")]);
    let url = format!("{}/mcp", collector.urls.ui);
    assert_eq!(collector.client.post(&url).send().unwrap().status(), 401);
    succeed(
        Command::new(installed("python"))
            .arg(root().join("tests/clients/assistant.py"))
            .args([&url, "reader"]),
    );
}

#[test]
#[ignore = "needs the Python packages that `make test-clients` installs"]
fn check_catches_an_n_plus_one_in_a_python_test_run() {
    for (test, protocol, code, verdict) in [
        ("test_totals", "grpc", 1, "Order.total makes 8 calls"),
        ("test_totals", "http/protobuf", 1, "Order.total makes 8 calls"),
        ("test_ids", "grpc", 0, "Check passed"),
    ] {
        let mut check = fieldscope();
        check
            .args(["check", "--"])
            .args([installed("opentelemetry-instrument"), installed("python")]);
        check.args(["-B", "-m", "unittest", &format!("shop_suite.Orders.{test}")]);
        let output = check
            .env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)
            .current_dir(root().join("tests/clients"))
            .output()
            .unwrap();
        let (report, log) =
            (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        assert!(output.status.code() == Some(code) && report.contains(verdict), "{report}{log}");
    }
}
