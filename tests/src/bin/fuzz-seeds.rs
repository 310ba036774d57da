//! Writes first inputs for each fuzz target into a folder, from the corpus.

use std::path::PathBuf;

use fieldscope_tests::corpus;
use fieldscope_tests::otlp::{self, Value};
use prost::Message;
use serde_json::json;

/// Small inputs mutate faster.
const SPANS: usize = 12;

fn main() {
    let folder = PathBuf::from(std::env::args_os().nth(1).expect("usage: fuzz-seeds FOLDER"));
    let mut count = 0;
    let mut write = |targets: &[&str], bytes: &[u8]| {
        for target in targets {
            count += 1;
            std::fs::create_dir_all(folder.join(target)).unwrap();
            std::fs::write(folder.join(target).join(format!("seed-{count}")), bytes).unwrap();
        }
    };
    let mut texts = std::collections::BTreeSet::new();
    for file in corpus::files() {
        let batches = corpus::batches(&file);
        let all = || batches.iter().flat_map(otlp::spans);
        let trace = all().next_back().unwrap().trace_id.clone();
        let spans: Vec<_> = all().rev().filter(|span| span.trace_id == trace).take(SPANS).collect();
        let text = |pair: &otlp::KeyValue| match pair.value.as_ref()?.value.as_ref()? {
            Value::StringValue(text) => Some((pair.key.clone(), text.clone())),
            _ => None,
        };
        let tags = |span: &otlp::Span| {
            span.attributes.iter().filter_map(text).collect::<std::collections::BTreeMap<_, _>>()
        };
        let hex = |id: &[u8]| id.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        let as_otlp = spans.iter().map(|span| {
            let pair = |(key, text)| json!({"key": key, "value": {"stringValue": text}});
            json!({"traceId": hex(&trace), "spanId": hex(&span.span_id), "parentSpanId": hex(&span.parent_span_id),
                   "name": span.name, "kind": span.kind, "attributes": Vec::from_iter(tags(span).into_iter().map(pair)),
                   "startTimeUnixNano": span.start_time_unix_nano.to_string(), "endTimeUnixNano": span.end_time_unix_nano})
        });
        let as_zipkin = spans.iter().map(|span| {
            json!({"traceId": hex(&trace), "id": hex(&span.span_id), "parentId": hex(&span.parent_span_id),
                   "name": span.name, "kind": "CLIENT", "timestamp": span.start_time_unix_nano / 1000, "duration": 900,
                   "localEndpoint": {"serviceName": "blog"}, "tags": tags(span)})
        });
        let as_otlp =
            json!({"resourceSpans": [{"scopeSpans": [{"spans": Vec::from_iter(as_otlp)}]}]});
        write(&["json", "file"], as_otlp.to_string().as_bytes());
        write(&["zipkin", "file"], json!(Vec::from_iter(as_zipkin)).to_string().as_bytes());
        texts.extend(
            spans.iter().flat_map(|span| tags(span).into_values()).filter(|text| text.len() > 16),
        );
        write(
            &["protobuf", "file"],
            &otlp::request("blog", spans.into_iter().cloned().collect()).encode_to_vec(),
        );
    }
    texts.iter().for_each(|text| write(&["shapes"], text.as_bytes()));
}
