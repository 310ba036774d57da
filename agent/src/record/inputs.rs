//! The values that a request brought in, kept only to strike them from what it sends out.

use std::fmt::{Display, Write};

const MAX_BYTES: usize = 64 << 10;
const LONGEST_VALUE: usize = 1024;

#[derive(Clone, Debug, Default)]
pub(crate) struct Inputs {
    /// One value a line.
    pub text: String,
    /// The end of a long value is missing.
    pub is_cut: bool,
    /// Whole values are missing.
    pub is_partial: bool,
}

impl Inputs {
    pub fn add(&mut self, value: &str) {
        self.is_cut |= value.len() > LONGEST_VALUE;
        self.add_short(super::span::cut(value, LONGEST_VALUE));
    }

    pub fn add_short(&mut self, value: impl Display) {
        if self.text.len() < MAX_BYTES {
            let _ = writeln!(self.text, "{value}");
        } else {
            self.is_partial = true;
        }
    }

    pub fn extend(&mut self, other: &Self) {
        self.is_cut |= other.is_cut;
        self.is_partial |= other.is_partial;
        if !other.text.is_empty() {
            self.add_short(&other.text);
        }
    }
}
