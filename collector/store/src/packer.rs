//! Splits spans into what repeats, which becomes a template, and what is theirs alone.
//!
//! Nothing here knows any attribute. A value is common once a few traces have had it, and a
//! combination of common values gets a template once a few more have had that. All else stays with
//! its span, so a wrong guess costs some bytes and never any data.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fieldscope_analysis::span::{
    Attribute, Attributes, Resource, Scope, Source, Span, Text, TraceId, Value,
};
use fieldscope_proto::attribute::CORRELATION_ID;
use foldhash::quality::RandomState;
use foldhash::{HashMap, HashSet};

use super::fragment::{Fragment, Lines, Packed, Rare, Sender, Template, digest};

/// A template or resource is used for at most this long, which tells retention when it can go.
pub const EPOCH: Duration = Duration::from_secs(24 * 3600);
/// A dictionary that is full starts again, but no more often than this.
const SHORTEST_EPOCH: Duration = Duration::from_secs(600);
const MAX_ENTRIES: usize = 20_000;
/// Larger values stay with their spans, which bounds the dictionary's memory.
const MAX_COMMON_BYTES: usize = 4096;
const MAX_DICTIONARY_BYTES: usize = 16 << 20;
const TRACES_UNTIL_COMMON: u8 = 3;
const CANDIDATES: usize = 1 << 16;

pub struct Packer {
    hasher: RandomState,
    next_id: i64,
    since: Instant,
    bytes: usize,
    /// A lossy count of the traces that had a hash: its tag, the last trace's tag, and the count.
    candidates: Vec<(u32, u16, u8)>,
    common: HashSet<u64>,
    /// The attributes of templates. Analysis reads them for every span, so each is held once, and
    /// apart from the original, whose count decoding keeps writing.
    attributes: HashMap<u64, Attribute>,
    templates: HashMap<u64, Arc<Template>>,
    senders: HashMap<u64, Arc<Sender>>,
    scopes: HashMap<u64, Arc<Scope>>,
}

/// The interned form of a span's [`Source`].
struct Interned {
    source: Arc<Source>,
    sender: Arc<Sender>,
    scope: Arc<Scope>,
    scope_hash: u64,
}

impl Packer {
    pub fn new(next_id: i64, now: Instant) -> Self {
        Self {
            hasher: RandomState::default(),
            next_id,
            since: now,
            bytes: 0,
            candidates: vec![(0, 0, 0); CANDIDATES],
            common: HashSet::default(),
            attributes: HashMap::default(),
            templates: HashMap::default(),
            senders: HashMap::default(),
            scopes: HashMap::default(),
        }
    }

    pub fn pack(&mut self, spans: &[Span], now: Instant) -> Vec<Fragment> {
        let age = now - self.since;
        if age > EPOCH || (age > SHORTEST_EPOCH && self.is_full(1)) || self.is_full(2) {
            *self = Self::new(self.next_id, now);
        }
        let mut fragments: Vec<Fragment> = Vec::new();
        let mut positions: HashMap<(TraceId, i64, Option<&Text>), usize> = HashMap::default();
        let mut last: Option<Interned> = None;
        let mut pairs = Vec::new();
        for span in spans {
            last.take_if(|last| !Arc::ptr_eq(&last.source, &span.source));
            let source = last.get_or_insert_with(|| self.intern(&span.source));
            let mut correlation_id = None;
            pairs.clear();
            for attribute in span.attributes.distinct() {
                match attribute.value() {
                    Value::Text(id) if attribute.key() == CORRELATION_ID => {
                        correlation_id = Some(id)
                    }
                    _ => pairs.push((attribute, false)),
                }
            }
            let key = (span.trace_id, source.sender.id, correlation_id);
            let position = *positions.entry(key).or_insert_with(|| {
                fragments.push(Fragment {
                    trace_id: span.trace_id,
                    resource: source.sender.clone(),
                    correlation_id: correlation_id.cloned(),
                    spans: Vec::with_capacity(16),
                    attributes: Lines::default(),
                    details: Lines::default(),
                    digests: Vec::new(),
                });
                fragments.len() - 1
            });
            let template = self.template(span, source, &mut pairs);
            add(&mut fragments[position], span, template, &pairs);
        }
        for fragment in &mut fragments {
            fragment.spans.shrink_to_fit();
            fragment.digests.sort_unstable();
            fragment.digests.dedup();
        }
        fragments
    }

    /// Finds the span's template, and flags the attributes that it holds.
    fn template(
        &mut self,
        span: &Span,
        source: &Interned,
        pairs: &mut [(&Attribute, bool)],
    ) -> Arc<Template> {
        let name_hash = self.hasher.hash_one(&span.name);
        let state = self.hasher.clone();
        let of_span = |name: Option<u64>| {
            let mut hasher = state.build_hasher();
            (source.scope_hash, name, span.kind, span.status, span.flags).hash(&mut hasher);
            hasher
        };
        // Most spans have nothing of their own, and one look-up shows that.
        let mut whole = of_span(Some(name_hash));
        pairs.iter().for_each(|(attribute, _)| whole.write_u64(attribute.fingerprint()));
        if let Some(template) = self.templates.get(&whole.finish()) {
            pairs.iter_mut().for_each(|(_, is_common)| *is_common = true);
            return template.clone();
        }

        let name = self.is_common(name_hash, span, || span.name.len()).then_some(&span.name);
        let mut hasher = of_span(name.map(|_| name_hash));
        let bare = hasher.finish();
        for (attribute, is_common) in pairs.iter_mut() {
            let hash = attribute.fingerprint();
            let bytes = || attribute.key().len() + json_bytes(attribute.value());
            *is_common = self.is_common(hash, span, bytes);
            if *is_common {
                hasher.write_u64(hash);
            }
        }
        let mut hash = hasher.finish();
        if let Some(template) = self.templates.get(&hash) {
            return template.clone();
        }
        if self.is_full(1) || !self.is_frequent(hash, span.trace_id) {
            pairs.iter_mut().for_each(|(_, is_common)| *is_common = false);
            hash = bare;
        }
        let template = self.templates.entry(hash).or_insert_with(|| {
            let mut attributes = Attributes::default();
            for (it, _) in pairs.iter().filter(|(_, is_common)| *is_common) {
                let copy = || Attribute::new(it.key().clone(), it.value().clone());
                attributes
                    .add(self.attributes.entry(it.fingerprint()).or_insert_with(copy).clone());
            }
            let attributes = attributes.into_shared();
            self.bytes += json_bytes(&(&attributes, name));
            self.next_id += 1;
            let (id, scope, name) = (self.next_id, source.scope.clone(), name.cloned());
            let Span { kind, status, flags, .. } = *span;
            Arc::new(Template { id, scope, name, kind, status, flags, attributes })
        });
        template.clone()
    }

    fn is_common(&mut self, hash: u64, span: &Span, bytes: impl FnOnce() -> usize) -> bool {
        self.common.contains(&hash)
            || (self.is_frequent(hash, span.trace_id)
                && !self.is_full(1)
                && bytes() <= MAX_COMMON_BYTES
                && self.common.insert(hash))
    }

    fn is_frequent(&mut self, hash: u64, trace_id: TraceId) -> bool {
        let (tag, trace) = ((hash >> 32) as u32, self.hasher.hash_one(trace_id) as u16);
        let slot = &mut self.candidates[hash as usize % CANDIDATES];
        if slot.0 != tag {
            *slot = (tag, trace, 1);
        } else if slot.1 != trace {
            *slot = (tag, trace, slot.2.saturating_add(1));
        }
        slot.2 >= TRACES_UNTIL_COMMON
    }

    fn is_full(&self, times: usize) -> bool {
        self.templates.len().max(self.senders.len()).max(self.common.len() / 4)
            >= MAX_ENTRIES * times
            || self.bytes >= MAX_DICTIONARY_BYTES * times
    }

    fn intern(&mut self, source: &Arc<Source>) -> Interned {
        let resource: &Resource = &source.resource;
        let sender = self.senders.entry(self.hasher.hash_one(resource)).or_insert_with(|| {
            self.bytes += json_bytes(&resource.attributes);
            self.next_id += 1;
            Arc::new(Sender { id: self.next_id, resource: source.resource.clone() })
        });
        let scope_hash = self.hasher.hash_one(&source.scope);
        let scope = self.scopes.entry(scope_hash).or_insert_with(|| {
            self.bytes += json_bytes(&source.scope);
            Arc::new(source.scope.clone())
        });
        Interned {
            source: source.clone(),
            sender: sender.clone(),
            scope: scope.clone(),
            scope_hash,
        }
    }
}

fn add(
    fragment: &mut Fragment,
    span: &Span,
    template: Arc<Template>,
    pairs: &[(&Attribute, bool)],
) {
    let line = fragment.spans.len();
    for (attribute, _) in pairs.iter().filter(|(_, is_common)| !is_common) {
        let member = fragment.attributes.push(line, Some(attribute.key()), attribute.value());
        fragment.digests.push(digest(member));
    }
    if template.name.is_none() || span.detail.is_some() {
        let name = template.name.is_none().then(|| span.name.clone());
        let detail = span.detail.as_deref().cloned().unwrap_or_default();
        fragment.details.push(line, None, &Rare { name, detail });
    }
    let Span { span_id: id, start_ns, end_ns, .. } = *span;
    let parent = span.parent_id.map_or(0, |id| id.0);
    fragment.spans.push(Packed { id, parent, start_ns, end_ns, template });
}

fn json_bytes(value: &impl serde::Serialize) -> usize {
    serde_json::to_vec(value).map_or(0, |json| json.len())
}
