//! Attribute lists and their values.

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

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

/// Attributes in the order they were sent. A key may repeat, and then the last value counts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Attributes(Vec<(Text, Value)>);

impl Attributes {
    pub fn iter(&self) -> impl Iterator<Item = (&Text, &Value)> {
        self.0.iter().map(|(key, value)| (key, value))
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
