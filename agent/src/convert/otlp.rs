//! Writes spans in OTLP's wire format. The numbers are those of the fields in its `.proto` files.

use std::fmt::Display;
use std::io::Write;

use opentelemetry_proto::tonic::trace::v1::SpanFlags;
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use opentelemetry_proto::tonic::trace::v1::status::StatusCode;

use super::protobuf::Message;

/// A message stays well under the 4 MiB that gRPC receivers take by default.
const MAX_PART_BYTES: usize = 2 << 20;
/// The flags of every span and link: it is sampled, and it says whether its parent is remote.
const FLAGS: u32 = 1 | SpanFlags::ContextHasIsRemoteMask as u32;

/// What every span has.
pub(super) struct Head {
    pub trace_id: u128,
    pub span_id: u64,
    /// The parent's id, and whether it is in another service.
    pub parent: Option<(u64, bool)>,
    pub start_unix_ns: u64,
    pub end_unix_ns: u64,
    pub failed: bool,
}

/// Spans, encoded as the `spans` field of a `ScopeSpans`.
#[derive(Default)]
pub(crate) struct Spans {
    encoded: Message,
    /// Where each part but the first begins.
    cuts: Vec<usize>,
}

impl Spans {
    pub(super) fn add(&mut self, head: &Head, describe: impl FnOnce(&mut Span<'_>)) {
        let start = self.encoded.0.len();
        self.encoded.nested(2, |span| {
            span.bytes(1, &head.trace_id.to_be_bytes());
            span.bytes(2, &head.span_id.to_be_bytes());
            let mut flags = FLAGS;
            if let Some((id, is_remote)) = head.parent {
                span.bytes(4, &id.to_be_bytes());
                flags |= if is_remote { SpanFlags::ContextIsRemoteMask as u32 } else { 0 };
            }
            span.fixed64(7, head.start_unix_ns);
            span.fixed64(8, head.end_unix_ns);
            describe(&mut Span(span));
            if head.failed {
                span.nested(15, |status| status.varint(3, StatusCode::Error as u64));
            }
            span.fixed32(16, flags);
        });
        let part_start = self.cuts.last().copied().unwrap_or(0);
        if start > part_start && self.encoded.0.len() - part_start > MAX_PART_BYTES {
            self.cuts.push(start);
        }
    }

    /// Runs of whole spans, each of which fits in one message.
    pub fn parts(&self) -> impl Iterator<Item = &[u8]> {
        let all = &self.encoded.0;
        let starts = [0].into_iter().chain(self.cuts.iter().copied());
        let ends = self.cuts.iter().copied().chain([all.len()]);
        starts.zip(ends).map(|(start, end)| &all[start..end]).filter(|part| !part.is_empty())
    }
}

/// The span that is being written.
pub(super) struct Span<'a>(&'a mut Message);

impl Span<'_> {
    /// The name is given in pieces, which are joined.
    pub fn name(&mut self, kind: SpanKind, pieces: &[&str]) {
        self.0.nested(5, |name| pieces.iter().for_each(|it| name.0.extend(it.as_bytes())));
        self.0.varint(6, kind as u64);
    }

    pub fn text(&mut self, key: &str, text: &str) {
        text_attribute(self.0, 9, key, text);
    }

    pub fn flag(&mut self, key: &str) {
        attribute(self.0, 9, key, |value| value.varint(2, 1));
    }

    pub fn number(&mut self, key: &str, number: impl TryInto<i64>) {
        let number = number.try_into().unwrap_or(i64::MAX);
        attribute(self.0, 9, key, |value| value.varint(3, number as u64));
    }

    pub fn float(&mut self, key: &str, number: f64) {
        attribute(self.0, 9, key, |value| value.fixed64(4, number.to_bits()));
    }

    /// An array of texts. An empty one is left out.
    pub fn texts(&mut self, key: &str, texts: impl Iterator<Item: Display>) {
        let mut texts = texts.peekable();
        if texts.peek().is_none() {
            return;
        }
        let items = |array: &mut Message| {
            for text in texts {
                array.nested(1, |item| item.nested(1, |string| _ = write!(string.0, "{text}")));
            }
        };
        attribute(self.0, 9, key, |value| value.nested(5, items));
    }

    /// An event, with those of its attributes that have a value.
    pub fn event(&mut self, name: &str, unix_ns: u64, attributes: &[(&str, Option<&str>)]) {
        self.0.nested(11, |event| {
            event.fixed64(1, unix_ns);
            event.bytes(2, name.as_bytes());
            for (key, text) in attributes {
                text.inspect(|text| text_attribute(event, 3, key, text));
            }
        });
    }

    pub fn link(&mut self, trace_id: u128, span_id: u64) {
        self.0.nested(13, |link| {
            link.bytes(1, &trace_id.to_be_bytes());
            link.bytes(2, &span_id.to_be_bytes());
            link.fixed32(6, FLAGS);
        });
    }
}

/// Writes a `KeyValue`. `value` writes the content of its `AnyValue`.
fn attribute(message: &mut Message, field: u32, key: &str, value: impl FnOnce(&mut Message)) {
    message.nested(field, |pair| {
        pair.bytes(1, key.as_bytes());
        pair.nested(2, value);
    });
}

fn text_attribute(message: &mut Message, field: u32, key: &str, text: &str) {
    attribute(message, field, key, |value| value.bytes(1, text.as_bytes()));
}

#[cfg(test)]
mod tests {
    use opentelemetry_proto::tonic::common::v1::any_value::Value;
    use opentelemetry_proto::tonic::common::v1::{AnyValue, ArrayValue, KeyValue};
    use opentelemetry_proto::tonic::trace::v1::{self as wire, ScopeSpans};
    use prost::Message as _;

    use super::*;

    const HEAD: Head = Head {
        trace_id: 1,
        span_id: 2,
        parent: Some((3, true)),
        start_unix_ns: 4,
        end_unix_ns: 5,
        failed: true,
    };

    #[test]
    fn the_generated_types_read_back_every_field() {
        let mut spans = Spans::default();
        spans.add(&HEAD, |span| {
            span.text("text", "");
            span.flag("flag");
            span.number("number", u64::MAX);
            span.float("float", 2.5);
            span.texts("texts", [7, 8].iter());
            span.texts("none", [0; 0].iter());
            span.event("error", 6, &[("code", Some("GONE")), ("message", None)]);
            span.link(9, 10);
            span.name(SpanKind::Client, &["GET ", "/"]);
        });

        let any = |value| AnyValue { value: Some(value) };
        let pair = |key: &str, value| KeyValue {
            key: key.into(),
            value: Some(any(value)),
            ..KeyValue::default()
        };
        let text = |text: &str| Value::StringValue(text.into());
        let texts = ArrayValue { values: vec![any(text("7")), any(text("8"))] };
        let expected = wire::Span {
            trace_id: 1u128.to_be_bytes().into(),
            span_id: 2u64.to_be_bytes().into(),
            parent_span_id: 3u64.to_be_bytes().into(),
            flags: 0x301,
            name: "GET /".into(),
            kind: SpanKind::Client.into(),
            start_time_unix_nano: 4,
            end_time_unix_nano: 5,
            attributes: vec![
                pair("text", text("")),
                pair("flag", Value::BoolValue(true)),
                pair("number", Value::IntValue(i64::MAX)),
                pair("float", Value::DoubleValue(2.5)),
                pair("texts", Value::ArrayValue(texts)),
            ],
            events: vec![wire::span::Event {
                time_unix_nano: 6,
                name: "error".into(),
                attributes: vec![pair("code", text("GONE"))],
                ..Default::default()
            }],
            links: vec![wire::span::Link {
                trace_id: 9u128.to_be_bytes().into(),
                span_id: 10u64.to_be_bytes().into(),
                flags: 0x101,
                ..Default::default()
            }],
            status: Some(wire::Status { code: StatusCode::Error.into(), message: String::new() }),
            ..Default::default()
        };
        assert_eq!(ScopeSpans::decode(spans.parts().next().unwrap()).unwrap().spans, [expected]);
    }

    #[test]
    fn parts_hold_whole_spans_and_an_oversized_span_is_alone() {
        let mut spans = Spans::default();
        assert_eq!(spans.parts().count(), 0);
        for kib in [3000, 900, 900, 900, 1] {
            spans.add(&HEAD, |span| span.text("text", &"x".repeat(kib << 10)));
        }
        let counts = spans.parts().map(|part| ScopeSpans::decode(part).unwrap().spans.len());
        assert_eq!(Vec::from_iter(counts), [1, 2, 2]);
    }
}
