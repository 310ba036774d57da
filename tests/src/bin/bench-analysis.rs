//! How the time of `fieldscope analyze` grows from one trace of 10,000 spans to one of 100,000.
//!
//! Usage: bench-analysis FIELDSCOPE

use std::io::{BufWriter, Write};
use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};

const RUNS: usize = 5;

/// Gives span `id` of a trace, for ids from 2. Span 1 is the operation.
type Shape = fn(u64) -> Value;

const SHAPES: [(&str, Shape); 4] = [
    (
        "nested",
        |id| if id % 2 == 0 { resolver(id, 1, "author") } else { call(id, id - 1, "users") },
    ),
    ("siblings", |id| if id % 2 == 0 { resolver(id, 1, "author") } else { call(id, 1, "users") }),
    ("distinct", |id| {
        if id % 10 == 2 {
            resolver(id, 1, &format!("f{id}"))
        } else {
            call(id, id - (id - 2) % 10, &format!("t{}", (id - 2) / 10))
        }
    }),
    ("chain", |id| resolver(id, id - 1, "next")),
];

fn span(id: u64, parent: u64, kind: u8, attributes: &[(&str, &str)]) -> Value {
    let start = 1_800_000_000_000_000_000 + id / 2 * 2_000_000;
    let attributes: Vec<Value> = attributes
        .iter()
        .map(|(key, text)| json!({"key": key, "value": {"stringValue": text}}))
        .collect();
    json!({
        "traceId": "ab".repeat(16), "spanId": format!("{id:016x}"), "parentSpanId": format!("{parent:016x}"), "name": "span", "kind": kind,
        "startTimeUnixNano": start, "endTimeUnixNano": start + if id == 1 { 200_000_000_000 } else { 1_900_000 }, "attributes": attributes,
    })
}

fn resolver(id: u64, parent: u64, field: &str) -> Value {
    let path = format!("posts.{id}.{field}");
    span(
        id,
        parent,
        1,
        &[
            ("graphql.field.path", &path),
            ("graphql.field.name", field),
            ("graphql.parent.name", "Post"),
        ],
    )
}

fn call(id: u64, parent: u64, table: &str) -> Value {
    span(
        id,
        parent,
        3,
        &[
            ("db.system", "postgresql"),
            ("db.statement", &format!("SELECT name FROM {table} WHERE id = {id}")),
        ],
    )
}

/// The quickest of several runs, in seconds.
fn seconds(binary: &str, shape: Shape, spans: u64) -> std::io::Result<f64> {
    let file = tempfile::NamedTempFile::new()?;
    let mut lines = BufWriter::new(&file);
    let all: Vec<Value> = [span(1, 0, 1, &[("graphql.operation.name", "Big")])]
        .into_iter()
        .chain((2..=spans).map(shape))
        .collect();
    for batch in all.chunks(500) {
        writeln!(lines, "{}", json!({"resourceSpans": [{"scopeSpans": [{"spans": batch}]}]}))?;
    }
    lines.flush()?;
    let mut quickest = f64::MAX;
    for _ in 0..RUNS {
        let started = Instant::now();
        let output =
            Command::new(binary).args(["analyze", "--format", "json"]).arg(file.path()).output()?;
        quickest = quickest.min(started.elapsed().as_secs_f64());
        let report: Value = serde_json::from_slice(&output.stdout)?;
        assert_eq!(report["spans"], spans, "{}", String::from_utf8_lossy(&output.stderr));
    }
    Ok(quickest)
}

fn main() -> std::io::Result<()> {
    let binary = std::env::args().nth(1).expect("usage: bench-analysis FIELDSCOPE");
    let mut figures = String::new();
    for (name, shape) in SHAPES {
        let (small, large) = (seconds(&binary, shape, 10_000)?, seconds(&binary, shape, 100_000)?);
        eprintln!("{name}: {:.0} ms, then {:.0} ms", small * 1e3, large * 1e3);
        figures += &format!("{name}_100k_vs_10k: {:.1}\n", large / small);
    }
    print!("{figures}");
    Ok(())
}
