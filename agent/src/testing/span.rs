//! A captured span, and the tree of them as text.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use fieldscope_proto::attribute;
use fieldscope_proto::shape::{redis, sql, url};
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue};
use opentelemetry_proto::tonic::trace::v1::Span;
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use opentelemetry_proto::tonic::trace::v1::status::StatusCode;

/// A span as it would have been exported. Ids are lower-case hex.
#[derive(Clone, Debug)]
pub struct CapturedSpan(pub(super) Span);

fn find(attributes: &[KeyValue], key: &str) -> Option<String> {
    text(attributes.iter().find(|pair| pair.key == key)?.value.as_ref()?)
}

fn text(value: &AnyValue) -> Option<String> {
    Some(match value.value.as_ref()? {
        Value::StringValue(text) => text.clone(),
        Value::BoolValue(flag) => flag.to_string(),
        Value::IntValue(number) => number.to_string(),
        Value::DoubleValue(number) => number.to_string(),
        Value::ArrayValue(array) => {
            let items = array.values.iter().filter_map(text).map(|item| format!("\"{item}\""));
            format!("[{}]", Vec::from_iter(items).join(","))
        }
        _ => return None,
    })
}

fn hex(id: &[u8]) -> String {
    let number = id.iter().fold(0, |number, byte| number << 8 | u128::from(*byte));
    format!("{number:0digits$x}", digits = 2 * id.len())
}

impl CapturedSpan {
    /// `query Feed`, `Post.author`, `SELECT` and so on.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The trace that it is in.
    pub fn trace_id(&self) -> String {
        hex(&self.0.trace_id)
    }

    /// Its own id.
    pub fn id(&self) -> String {
        hex(&self.0.span_id)
    }

    /// Its parent's id, unless it begins its trace.
    pub fn parent_id(&self) -> Option<String> {
        (!self.0.parent_span_id.is_empty()).then(|| hex(&self.0.parent_span_id))
    }

    /// How long it lasted.
    pub fn duration(&self) -> Duration {
        Duration::from_nanos(self.0.end_time_unix_nano.saturating_sub(self.0.start_time_unix_nano))
    }

    /// Whether its status is an error.
    pub fn failed(&self) -> bool {
        self.0.status.as_ref().is_some_and(|status| status.code() == StatusCode::Error)
    }

    /// An attribute's value, as text.
    pub fn attribute(&self, key: &str) -> Option<String> {
        find(&self.0.attributes, key)
    }

    /// An attribute's value in each event that has it. For our own tests; it may change in any release.
    #[doc(hidden)]
    pub fn event_attributes(&self, key: &str) -> Vec<String> {
        self.0.events.iter().filter_map(|event| find(&event.attributes, key)).collect()
    }

    /// The ids of the spans that it links to. For our own tests; it may change in any release.
    #[doc(hidden)]
    pub fn links(&self) -> Vec<String> {
        self.0.links.iter().map(|link| hex(&link.span_id)).collect()
    }

    pub(super) fn number(&self, key: &str) -> Option<u64> {
        self.attribute(key)?.parse().ok()
    }

    /// The call without its values, if this is a call.
    pub(super) fn shape(&self) -> Option<String> {
        let get = |key| self.attribute(key);
        (self.0.kind() == SpanKind::Client).then(|| {
            match (get("db.system.name").zip(get("db.query.text")), get("url.full")) {
                (Some((system, text)), _) if system == "redis" => redis::shape(&text),
                (Some((system, text)), _) => sql::shape(&text, &system),
                (None, Some(full)) if get("url.template").is_none() => {
                    format!("{} {}", self.name(), url::shape(&full))
                }
                _ => self.name().to_owned(),
            }
        })
    }

    pub(super) fn calls(&self) -> u64 {
        1 + self.number(attribute::CALL_REPEATS).unwrap_or(0)
    }

    fn label(&self) -> String {
        let mut label = self.shape().unwrap_or_else(|| self.name().to_owned());
        if let Some(keys) = self.number(attribute::BATCH_SIZE) {
            label += &format!(" (keys: {keys}, links: {})", self.links().len());
        }
        if let Some(repeats) = self.number(attribute::CALL_REPEATS) {
            label += &format!(" (and {repeats} more)");
        }
        label + if self.failed() { " (failed)" } else { "" }
    }
}

/// Siblings are sorted and equal ones counted, so that timing cannot change the text.
pub(super) fn outline(spans: &[CapturedSpan]) -> String {
    let ids: HashSet<String> = spans.iter().map(CapturedSpan::id).collect();
    let mut children = HashMap::<_, Vec<_>>::new();
    for span in spans {
        children.entry(span.parent_id().filter(|id| ids.contains(id))).or_default().push(span);
    }
    subtrees(&children, None, "")
}

fn subtrees(
    children: &HashMap<Option<String>, Vec<&CapturedSpan>>,
    parent: Option<String>,
    indent: &str,
) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    for span in children.get(&parent).into_iter().flatten() {
        let below = subtrees(children, Some(span.id()), &format!("{indent}  "));
        *counts.entry((span.label(), below)).or_default() += 1;
    }
    let lines = counts.into_iter().map(|((label, below), count)| match count {
        1 => format!("{indent}{label}\n{below}"),
        _ => format!("{indent}{label} x{count}\n{below}"),
    });
    lines.collect()
}
