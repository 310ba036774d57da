//! A captured operation's calls, and the assertions on them.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;

use fieldscope_proto::attribute;
use fieldscope_proto::shape::{redis, sql};

use super::span::CapturedSpan;

/// One execution of an operation. It prints as the list of its calls.
#[derive(Clone, Debug)]
pub struct CapturedOperation {
    name: String,
    calls: Vec<CapturedCall>,
}

/// The calls of one shape that one path made to one target.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CapturedCall {
    /// The response path without list indices, `posts.author`; empty outside any resolver.
    pub path: String,
    /// The schema coordinate, `Post.author`; empty outside any resolver.
    pub field: String,
    /// The call without its values.
    pub shape: String,
    /// How many there were.
    pub count: u64,
    /// Whether they are an N+1, and not retries, the chunks of a batch or transaction control.
    pub is_n_plus_one: bool,
}

/// A call's span, and the resolver's or batch's above it.
type Made<'a> = (&'a CapturedSpan, Option<&'a CapturedSpan>);

impl CapturedOperation {
    pub(super) fn all(spans: &[CapturedSpan], threshold: u64) -> Vec<Self> {
        let by_id: HashMap<_, _> = spans.iter().map(|span| (span.id(), span)).collect();
        let has = |span: &CapturedSpan, key| span.attribute(key).is_some();
        let mut groups = HashMap::<String, BTreeMap<_, Vec<Made>>>::new();
        for (call, shape) in spans.iter().filter_map(|span| Some((span, span.shape()?))) {
            let parent = |span: &&CapturedSpan| by_id.get(&span.parent_id()?).copied();
            let above = Vec::from_iter(std::iter::successors(parent(&call), parent));
            let Some(at) = above.iter().position(|it| has(it, attribute::OPERATION_TYPE)) else {
                continue;
            };
            let nearest = |key| above[..at].iter().copied().find(|span| has(span, key));
            let resolver = nearest(attribute::FIELD_PATH);
            let path =
                resolver.and_then(|it| it.attribute(attribute::FIELD_PATH)).unwrap_or_default();
            let keys = path.split('.').filter(|key| key.parse::<usize>().is_err());
            let field = resolver.map(|it| it.name().to_owned()).unwrap_or_default();
            let target =
                ["server.address", "server.port", "db.namespace"].map(|it| call.attribute(it));
            let key = (Vec::from_iter(keys).join("."), field, shape, target);
            let made = (call, nearest(attribute::BATCH_SIZE));
            groups.entry(above[at].id()).or_default().entry(key).or_default().push(made);
        }
        let operations = spans.iter().filter(|span| has(span, attribute::OPERATION_TYPE));
        operations
            .map(|span| {
                let calls = groups.remove(&span.id()).unwrap_or_default().into_iter();
                let calls = calls.map(|((path, field, shape, _), made)| CapturedCall {
                    count: made.iter().map(|(call, _)| call.calls()).sum(),
                    is_n_plus_one: !is_housekeeping(made[0].0, &shape)
                        && is_n_plus_one(&made, threshold),
                    path,
                    field,
                    shape,
                });
                let name = span.attribute(attribute::OPERATION_NAME).unwrap_or_default();
                Self { name, calls: calls.collect() }
            })
            .collect()
    }

    /// The operation's name, empty if it is anonymous.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its calls, by path and shape.
    pub fn calls(&self) -> &[CapturedCall] {
        &self.calls
    }

    /// How many calls it made in all.
    pub fn call_count(&self) -> u64 {
        self.calls.iter().map(|call| call.count).sum()
    }

    /// Panics, listing the calls, unless there were exactly `expected`.
    #[track_caller]
    pub fn assert_calls(&self, expected: u64) -> &Self {
        assert!(self.call_count() == expected, "expected {expected} calls, but {self}");
        self
    }

    /// Panics, listing the calls, if there were more than `limit`.
    #[track_caller]
    pub fn assert_calls_at_most(&self, limit: u64) -> &Self {
        assert!(self.call_count() <= limit, "expected at most {limit} calls, but {self}");
        self
    }

    /// Panics, naming the field, if one path made five or more calls of one shape to one target.
    /// [`Builder::repeated_calls`](crate::Builder::repeated_calls) changes the number.
    #[track_caller]
    pub fn assert_no_n_plus_one(&self) -> &Self {
        if let Some(call) = self.calls.iter().find(|call| call.is_n_plus_one) {
            panic!(
                "N+1 in {}: {self}",
                if call.field.is_empty() { &self.name } else { &call.field }
            );
        }
        self
    }
}

fn is_housekeeping(call: &CapturedSpan, shape: &str) -> bool {
    match call.attribute("db.system.name").as_deref() {
        Some("redis") => redis::is_housekeeping(shape),
        Some(_) => sql::is_housekeeping(shape),
        None => false,
    }
}

fn is_n_plus_one(made: &[Made], threshold: u64) -> bool {
    let (mut failed_values, mut count, mut single_keys) = (HashSet::new(), 0, 0);
    for (call, batch) in made {
        let values = call.number(attribute::CALL_VALUES).map(|values| (call.parent_id(), values));
        let is_retry = values.as_ref().is_some_and(|values| failed_values.contains(values));
        failed_values.extend(values.filter(|_| call.failed()));
        let keys = call
            .number(attribute::CALL_KEYS)
            .max(batch.and_then(|it| it.number(attribute::BATCH_SIZE)));
        if !is_retry {
            count += call.calls();
            single_keys += if keys > Some(1) { 0 } else { call.calls() };
        }
    }
    let has_one_source = made.iter().all(|(_, batch)| batch.is_some())
        || made.windows(2).all(|pair| pair[0].0.parent_id() == pair[1].0.parent_id());
    count >= threshold && !(has_one_source && single_keys <= 1)
}

impl fmt::Display for CapturedOperation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.name.is_empty() { "the operation" } else { &self.name };
        write!(f, "{name} made {}:", self.call_count())?;
        self.calls.iter().try_for_each(|CapturedCall { path, field, shape, count, .. }| {
            write!(f, "\n{count:>6} x {shape}")?;
            if field.is_empty() { Ok(()) } else { write!(f, "  from {field} at {path}") }
        })
    }
}
