//! The value of an attribute.

use std::hash::{Hash, Hasher};

use super::{Attributes, Text};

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
