//! Appends protobuf fields to a buffer.
//!
//! The generated OTLP types own every key and value, so building a span from them takes dozens of
//! allocations. Writing the bytes directly takes none.

use prost::encoding::{WireType, encode_key, encode_varint};

/// The message that is being written. Each method takes the number of a field first.
#[derive(Default)]
pub(crate) struct Message(pub Vec<u8>);

impl Message {
    #[inline]
    pub fn varint(&mut self, field: u32, value: u64) {
        encode_key(field, WireType::Varint, &mut self.0);
        encode_varint(value, &mut self.0);
    }

    #[inline]
    pub fn fixed32(&mut self, field: u32, value: u32) {
        encode_key(field, WireType::ThirtyTwoBit, &mut self.0);
        self.0.extend_from_slice(&value.to_le_bytes());
    }

    #[inline]
    pub fn fixed64(&mut self, field: u32, value: u64) {
        encode_key(field, WireType::SixtyFourBit, &mut self.0);
        self.0.extend_from_slice(&value.to_le_bytes());
    }

    #[inline]
    pub fn bytes(&mut self, field: u32, value: &[u8]) {
        encode_key(field, WireType::LengthDelimited, &mut self.0);
        encode_varint(value.len() as u64, &mut self.0);
        self.0.extend_from_slice(value);
    }

    /// Writes a field whose length is known only once `content` has run.
    #[inline]
    pub fn nested(&mut self, field: u32, content: impl FnOnce(&mut Self)) {
        encode_key(field, WireType::LengthDelimited, &mut self.0);
        // Most lengths fit in one byte. A longer one moves the content along.
        let length_at = self.0.len();
        self.0.push(0);
        content(self);
        match self.0.len() - length_at - 1 {
            short @ ..0x80 => self.0[length_at] = short as u8,
            long => self.widen_length(length_at, long),
        }
    }

    fn widen_length(&mut self, at: usize, length: usize) {
        let mut encoded = [0; 10];
        encode_varint(length as u64, &mut &mut encoded[..]);
        let width = prost::length_delimiter_len(length);
        self.0.splice(at..=at, encoded[..width].iter().copied());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nested_field_of_any_length_is_what_prost_writes() {
        for length in [1, 127, 128, 16_383, 16_384, 2_097_152] {
            let text = "x".repeat(length);
            let mut message = Message::default();
            message.nested(1, |content| content.0.extend_from_slice(text.as_bytes()));
            assert!(message.0 == prost::Message::encode_to_vec(&text), "{length}");
        }
    }
}
