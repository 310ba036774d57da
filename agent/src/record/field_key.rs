//! The number by which a thread recognises a field that it has seen before in a request.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

/// A 64-bit hash of a field's path and type. It is worked out for every execution of every field.
#[derive(Clone, Copy)]
pub(crate) struct FieldKey(pub(super) u64);

impl FieldKey {
    #[inline]
    pub fn with_number(self, number: usize) -> Self {
        // The odd number nearest to 2^64 divided by the golden ratio. Its bits have no pattern.
        const SPREAD: u128 = 0x9e37_79b9_7f4a_7c15;
        let product = u128::from(self.0 ^ number as u64) * SPREAD;
        Self(product as u64 ^ (product >> 64) as u64)
    }

    #[inline]
    pub fn with_text(self, text: &str) -> Self {
        Self(FixedState::with_seed(self.0).hash_one(text))
    }

    /// Adds a text that stays in place for the whole operation, without reading it.
    #[inline]
    pub fn with_address(self, text: &str) -> Self {
        self.with_number(text.as_ptr().addr())
    }
}
