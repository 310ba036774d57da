//! Attribute lists and their values.

use std::hash::{Hash, Hasher};

use super::Text;

/// Any value that OTLP can carry.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Empty,
    Text(Text),
    Bool(bool),
    Int(i64),
    Double(f64),
    Bytes(Box<[u8]>),
    List(Box<[Value]>),
    Map(Box<Attributes>),
}

impl Value {
    /// The text, unless it is empty: senders write `""` for what they do not know.
    pub fn text(&self) -> Option<&Text> {
        match self {
            Self::Text(text) if !text.is_empty() => Some(text),
            _ => None,
        }
    }

    /// The number, also when it was sent as text, as Zipkin sends every tag.
    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Int(number) => Some(*number as f64),
            Self::Double(number) => Some(*number),
            Self::Text(text) => text.parse().ok(),
            _ => None,
        }
        .filter(|number| number.is_finite())
    }
}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::mem::discriminant(self).hash(state);
        match self {
            Self::Empty => {}
            Self::Text(text) => text.hash(state),
            Self::Bool(flag) => flag.hash(state),
            Self::Int(number) => number.hash(state),
            Self::Double(number) => number.to_bits().hash(state),
            Self::Bytes(bytes) => bytes.hash(state),
            Self::List(items) => items.hash(state),
            Self::Map(map) => map.hash(state),
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

/// Attributes in the order they were sent. A key may repeat, and then the last value counts.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub struct Attributes(Vec<(Text, Value)>);

impl Attributes {
    pub fn with_capacity(capacity: usize) -> Self {
        Self(Vec::with_capacity(capacity))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Text, &Value)> {
        self.0.iter().map(|(key, value)| (key, value))
    }

    /// Each key once, with the value that counts.
    pub fn distinct(&self) -> impl Iterator<Item = (&Text, &Value)> {
        let is_last = |at: usize, key| self.0[at + 1..].iter().all(|(later, _)| later != key);
        self.iter()
            .enumerate()
            .filter(move |(at, (key, _))| is_last(*at, *key))
            .map(|(_, pair)| pair)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.iter().rev().find(|(known, _)| known == key).map(|(_, value)| value)
    }

    pub fn text(&self, key: &str) -> Option<&Text> {
        self.get(key)?.text()
    }

    pub fn push(&mut self, key: Text, value: Value) {
        self.0.push((key, value));
    }

    pub fn extend(&mut self, later: Self) {
        self.0.extend(later.0);
    }

    /// Lets `keep` change each value, and removes those for which it returns false.
    pub fn retain(&mut self, mut keep: impl FnMut(&Text, &mut Value) -> bool) {
        self.0.retain_mut(|(key, value)| keep(key, value));
    }
}

impl FromIterator<(Text, Value)> for Attributes {
    fn from_iter<I: IntoIterator<Item = (Text, Value)>>(pairs: I) -> Self {
        Self(pairs.into_iter().collect())
    }
}
