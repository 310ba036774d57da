//! What goes in comes out.

use fieldscope_tests::otlp::{self, AnyValue, Request, Span, Value};
use fieldscope_tests::{Collector, corpus, fieldscope, succeed};
use opentelemetry_proto::tonic::common::v1::{ArrayValue, InstrumentationScope, KeyValueList};
use opentelemetry_proto::tonic::trace::v1::{Status, span};
use serde_json::json;

/// A span with every field and every kind of value.
fn everything(trace: u128) -> Span {
    let map = |values| Value::KvlistValue(KeyValueList { values });
    let list = [Some(Value::IntValue(1)), Some(Value::DoubleValue(1.0)), None]
        .map(|value| AnyValue { value });
    let attributes = vec![
        otlp::text("a \"key\"\n", "two\nlines, a \0, a \\ and 🦀"),
        otlp::pair("bool", Value::BoolValue(false)),
        otlp::pair("bytes", Value::BytesValue(vec![0, 255, 10])),
        otlp::text("correlation.id", "it's \"42\""),
        otlp::pair("double", Value::DoubleValue(0.1 + 0.2)),
        otlp::text("empty", ""),
        otlp::pair("infinite", Value::DoubleValue(f64::NEG_INFINITY)),
        otlp::pair("int", Value::IntValue(i64::MIN)),
        otlp::pair("list", Value::ArrayValue(ArrayValue { values: list.into() })),
        otlp::pair(
            "map",
            map(vec![otlp::text("$bytes", "not base64"), otlp::pair("inner", map(Vec::new()))]),
        ),
        otlp::text("unique", &format!("value {trace}")),
    ];
    let link = span::Link {
        trace_id: vec![255; 16],
        span_id: vec![255; 8],
        trace_state: "a=b".into(),
        flags: 1,
        attributes: attributes.clone(),
        ..Default::default()
    };
    let event = span::Event {
        time_unix_nano: 7,
        name: "event".into(),
        attributes: attributes.clone(),
        ..Default::default()
    };
    Span {
        kind: 5,
        flags: u32::MAX,
        trace_state: "c=d".into(),
        status: Some(Status { code: 2, message: "it\nfailed".into() }),
        dropped_attributes_count: 1,
        dropped_events_count: 2,
        dropped_links_count: 3,
        events: vec![event],
        links: vec![link],
        attributes,
        ..otlp::span(trace, u64::MAX, 1 << 63, "a \0 name")
    }
}

#[test]
fn nothing_that_was_sent_is_lost() {
    let collector = Collector::start();
    // Enough traces that later ones are stored through templates.
    let mut sent = otlp::request("blog", (1..=12).map(everything).collect());
    let of_resource = &mut sent.resource_spans[0];
    (of_resource.schema_url, of_resource.scope_spans[0].schema_url) =
        ("resource".into(), "scope".into());
    let (name, version, attributes) =
        ("library".into(), "1".into(), vec![otlp::text("of", "scope")]);
    of_resource.scope_spans[0].scope =
        Some(InstrumentationScope { name, version, attributes, ..Default::default() });
    collector.send(&sent);

    let file = collector.folder().join("spans.jsonl.gz");
    succeed(fieldscope().args(["export", "--url", &collector.urls.ui]).arg(&file));
    let exported = corpus::batches(&file);
    let mut spans: Vec<_> = exported.iter().flat_map(otlp::spans).cloned().collect();
    spans.iter_mut().for_each(|span| span.attributes.sort_by(|a, b| a.key.cmp(&b.key)));
    spans.sort_by(|a, b| a.trace_id.cmp(&b.trace_id));
    let mut first = exported[0].resource_spans[0].clone();
    first.scope_spans.truncate(1);
    first.scope_spans[0].spans = spans;
    assert_eq!(Request { resource_spans: vec![first] }, sent);

    for row in collector.sql("SELECT span_id, parent_span_id, name, kind, status, correlation_id, attributes FROM spans").as_array().unwrap() {
        let (attributes, cells) = row.as_array().unwrap().split_last().unwrap();
        assert_eq!(json!(cells), json!(["ffffffffffffffff", "8000000000000000", "a \0 name", "consumer", "error", "it's \"42\""]));
        let attributes: serde_json::Value = serde_json::from_str(attributes.as_str().unwrap()).unwrap();
        assert_eq!((attributes.as_object().unwrap().len(), &attributes["list"]), (11, &json!([1, 1.0, null])));
    }
}

#[test]
fn an_export_imports_to_the_same_findings() {
    let (from, to) = (Collector::start(), Collector::start());
    from.import(corpus::files());
    let file = from.folder().join("spans.jsonl");
    succeed(fieldscope().args(["export", "--url", &from.urls.ui]).arg(&file));
    to.import([&file]);
    for sql in [
        "SELECT count(*) FROM spans",
        "SELECT id, requests, calls_per_request FROM findings ORDER BY id",
    ] {
        assert_eq!(to.sql(sql), from.sql(sql));
    }
}

#[test]
fn stock_duckdb_reads_the_parquet_of_a_running_or_stopped_store() {
    let mut collector = Collector::start();
    collector.import([corpus::file("apollo-sql-n1")]);
    for folder in ["running", "stopped"].map(|name| collector.folder().join(name)) {
        succeed(fieldscope().arg("export").arg(&folder).arg("--data").arg(collector.data()));
        let sql = "SELECT count(*) FROM 'AT/spans.parquet' JOIN 'AT/calls.parquet' c USING (trace_id, span_id)
                   JOIN 'AT/findings.parquet' USING (field) WHERE attributes ->> 'db.system.name' = 'postgresql'
                   AND c.start_time > TIMESTAMPTZ '2020-01-01'";
        let stock = duckdb::Connection::open_in_memory().unwrap();
        assert_eq!(
            stock.query_row(&sql.replace("AT/", &format!("{}/", folder.display())), [], |row| row
                .get(0)),
            Ok(60)
        );
        collector.kill();
    }
}
