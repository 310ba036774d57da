//! Spans in the compact form that is stored, and that waits in memory for analysis.

use std::sync::Arc;

use fieldscope_analysis::span::{
    Attribute, Attributes, Detail, Kind, Resource, Scope, Source, Span, SpanId, Status, Text,
    TraceId, Value,
};
use fieldscope_proto::attribute::CORRELATION_ID;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

/// A service has a few scopes, whose spans take turns.
const RECENT_SCOPES: usize = 8;

/// The spans of one trace, resource and correlation ID that came in one batch.
pub struct Fragment {
    pub trace_id: TraceId,
    pub resource: Arc<Sender>,
    pub correlation_id: Option<Text>,
    pub spans: Vec<Packed>,
    /// A line for each span: the JSON members of the attributes that its template lacks.
    pub attributes: Lines,
    /// A line for each span: its [`Rare`] parts as JSON.
    pub details: Lines,
    /// The [`digest`] of each member in `attributes`, until the fragment is stored.
    pub digests: Vec<u32>,
}

/// Stands for a JSON member in a search, which then reads little text. It is stored, so it is fixed.
pub fn digest(member: &[u8]) -> u32 {
    (xxh3_64(member) >> 40) as u32
}

/// A resource with its stored id.
pub struct Sender {
    pub id: i64,
    pub resource: Arc<Resource>,
}

pub struct Packed {
    pub id: SpanId,
    /// 0 for a root.
    pub parent: u64,
    pub start_ns: i64,
    pub end_ns: i64,
    pub template: Arc<Template>,
}

/// What many spans have in common.
pub struct Template {
    pub id: i64,
    pub scope: Arc<Scope>,
    /// `None` when each span has its own.
    pub name: Option<Text>,
    pub kind: Kind,
    pub status: Status,
    pub flags: u32,
    pub attributes: Attributes,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Rare {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<Text>,
    #[serde(flatten)]
    pub detail: Detail,
}

/// Lines of JSON. Empty lines at the end are left out, so most fragments hold no text at all.
#[derive(Default)]
pub struct Lines {
    bytes: Vec<u8>,
    line: usize,
}

impl Lines {
    pub fn from_stored(text: Option<&str>) -> Self {
        Self { bytes: text.unwrap_or_default().into(), line: 0 }
    }

    pub fn stored(&self) -> Option<&str> {
        str::from_utf8(&self.bytes).ok().filter(|text| !text.is_empty())
    }

    /// Adds a value to a line, after a comma if it has one already, and returns what it wrote.
    /// Lines come in order.
    pub fn push(&mut self, line: usize, key: Option<&str>, value: &impl Serialize) -> &[u8] {
        self.start(line);
        let start = self.bytes.len();
        // Neither these types nor writing to memory can fail.
        if let Some(key) = key {
            let _ = serde_json::to_writer(&mut self.bytes, key);
            self.bytes.push(b':');
        }
        let _ = serde_json::to_writer(&mut self.bytes, value);
        &self.bytes[start..]
    }

    fn start(&mut self, line: usize) {
        if line == self.line && !self.bytes.is_empty() {
            self.bytes.push(b',');
        }
        self.bytes.resize(self.bytes.len() + line - self.line, b'\n');
        self.line = line;
    }

    /// Each line, then empty ones without end.
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.stored().unwrap_or_default().split('\n').chain(std::iter::repeat(""))
    }

    fn only(&self, keep: &[bool]) -> Self {
        let mut kept = Self::default();
        let lines = keep.iter().zip(self.iter()).filter(|(keep, _)| **keep);
        for (line, (_, text)) in lines.enumerate().filter(|(_, (_, text))| !text.is_empty()) {
            kept.start(line);
            kept.bytes.extend_from_slice(text.as_bytes());
        }
        kept
    }
}

impl Fragment {
    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        let text = self.attributes.bytes.capacity() + self.details.bytes.capacity();
        2 * size_of::<Self>() + self.spans.capacity() * size_of::<Packed>() + text
    }

    /// Asks `keep` about each span once, in order.
    pub fn retain(&mut self, mut keep: impl FnMut(SpanId) -> bool) {
        let keep: Vec<bool> = self.spans.iter().map(|span| keep(span.id)).collect();
        if keep.contains(&false) {
            (self.attributes, self.details) =
                (self.attributes.only(&keep), self.details.only(&keep));
            let mut keep = keep.into_iter();
            self.spans.retain(|_| keep.next() == Some(true));
        }
    }

    pub fn unpack(&self, spans: &mut Vec<Span>) {
        let mut sources: Vec<(&Arc<Scope>, Arc<Source>)> = Vec::new();
        let correlation_id = (self.correlation_id.clone())
            .map(|id| Attribute::new(Text::new_static(CORRELATION_ID), Value::Text(id)));
        let mut object = String::new();
        let lines = self.attributes.iter().zip(self.details.iter());
        spans.reserve(self.spans.len());
        for (packed, (own, rare)) in self.spans.iter().zip(lines) {
            let template = &*packed.template;
            let mut recent = sources.iter().rev().take(RECENT_SCOPES);
            let known = recent.find(|(scope, _)| Arc::ptr_eq(scope, &template.scope));
            let source = known.map(|(_, source)| source.clone()).unwrap_or_else(|| {
                let (resource, scope) = (self.resource.resource.clone(), (*template.scope).clone());
                sources.push_mut((&template.scope, Arc::new(Source { resource, scope }))).1.clone()
            });
            let mut attributes = template.attributes.clone();
            if !own.is_empty() {
                object.clear();
                object.extend(["{", own, "}"]);
                attributes.extend(parse::<Attributes>(&object));
            }
            if let Some(id) = &correlation_id {
                attributes.add(id.clone());
            }
            let (name, detail) = if rare.is_empty() {
                (None, None)
            } else {
                let Rare { name, detail } = parse(rare);
                (name, (detail != Detail::default()).then(|| Box::new(detail)))
            };
            spans.push(Span {
                trace_id: self.trace_id,
                span_id: packed.id,
                parent_id: (packed.parent != 0).then_some(SpanId(packed.parent)),
                start_ns: packed.start_ns,
                end_ns: packed.end_ns,
                name: name.or_else(|| template.name.clone()).unwrap_or_default(),
                kind: template.kind,
                status: template.status,
                flags: template.flags,
                attributes,
                source,
                detail,
            });
        }
    }
}

/// Reads JSON that the store wrote itself. Damage to one value must not hide the whole trace.
pub fn parse<T: Default + serde::de::DeserializeOwned>(json: &str) -> T {
    serde_json::from_str(json).unwrap_or_else(|error| {
        tracing::error!(%error, "a stored span holds damaged JSON");
        T::default()
    })
}
