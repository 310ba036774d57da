//! GraphQL documents.

use super::{is_word, number_end, quoted_end, run_end};

/// Whether the text starts as a GraphQL operation does.
pub fn is_operation(text: &str) -> bool {
    let mut text = text.trim_start();
    while text.starts_with('#') {
        text = text.split_once('\n').map_or("", |(_, rest)| rest).trim_start();
    }
    let word = &text[..run_end(text.as_bytes(), 0, is_word)];
    match word {
        // JSON opens with a brace too, but then with a quote.
        "" => text.strip_prefix('{').is_some_and(|rest| {
            rest.trim_start().starts_with(|c: char| c.is_alphabetic() || "_.#".contains(c))
        }),
        "query" | "mutation" | "subscription" | "fragment" => text.contains('{'),
        _ => false,
    }
}

/// Replaces strings with `""`, numbers with `0`, and enum values and booleans with `_`, and removes
/// comments. A list of literals becomes one item. A valid document stays valid syntax, and so does
/// one in which other instrumentation put `*` or `?` for values.
pub fn mask(document: &str) -> String {
    let bytes = document.as_bytes();
    let mut text = String::with_capacity(document.len());
    let mut place = Place::default();
    let (mut at, mut first_item_end) = (0, 0);
    while at < bytes.len() {
        let (end, replacement) = match &bytes[at..] {
            [b'#', ..] => (run_end(bytes, at, |byte| byte != b'\n' && byte != b'\r'), Some("")),
            [b'"', b'"', b'"', ..] => (block_string_end(bytes, at), Some("\"\"")),
            // Single quotes are not GraphQL but a common mistake, and they hold a value too.
            [b'"' | b'\'', ..] => (quoted_end(bytes, at, true), Some("\"\"")),
            [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..] => (number_end(bytes, at), Some("0")),
            [b'*' | b'?', ..] => (at + 1, Some("_")),
            [b'$' | b'@', ..] => (run_end(bytes, at + 1, is_word), None),
            [first, ..] if is_word(*first) => {
                let end = run_end(bytes, at, is_word);
                let is_key = bytes.get(run_end(bytes, end, |byte| byte.is_ascii_whitespace()))
                    == Some(&b':');
                (
                    end,
                    (place.holds_values() && !is_key && &document[at..end] != "null")
                        .then_some("_"),
                )
            }
            _ => (at + 1, None),
        };
        let token = &document[at..end];
        place.pass(token);
        match replacement {
            Some("") => {}
            Some(literal) => push_literal(&mut text, literal, &mut first_item_end),
            None => text.push_str(token),
        }
        at = end;
    }
    text
}

/// Appends a masked literal, unless it would repeat the first item of its list. Knowing where
/// that item ends spares reading the space before it again for each of the others.
fn push_literal(text: &mut String, literal: &str, first_item_end: &mut usize) {
    let kept = text.trim_end_matches([',', ' ', '\n', '\r', '\t']);
    let is_first = |before: &str| kept.len() == *first_item_end || before.trim_end().ends_with('[');
    if kept.strip_suffix(literal).is_some_and(is_first) {
        *first_item_end = kept.len();
        text.truncate(*first_item_end);
    } else {
        // Two strings that touch would read as the start of a block string.
        if text.ends_with('"') {
            text.push(' ');
        }
        text.push_str(literal);
    }
}

fn block_string_end(bytes: &[u8], start: usize) -> usize {
    let mut at = start + 3;
    while at < bytes.len() {
        match &bytes[at..] {
            [b'\\', b'"', b'"', b'"', ..] => at += 4,
            [b'"', b'"', b'"', ..] => return at + 3,
            _ => at += 1,
        }
    }
    bytes.len()
}

/// Whether a bare name is a value here, as opposed to a field or a type.
#[derive(Default)]
struct Place {
    parentheses: usize,
    just_opened: bool,
    in_definitions: bool,
    in_type: bool,
}

impl Place {
    fn holds_values(&self) -> bool {
        self.parentheses > 0 && !self.in_type
    }

    fn pass(&mut self, token: &str) {
        if token.trim().is_empty() || token.starts_with('#') {
            return;
        }
        if self.just_opened && self.parentheses == 1 {
            self.in_definitions = token.starts_with('$');
        }
        self.just_opened = token == "(";
        match token.as_bytes()[0] {
            b'(' => self.parentheses += 1,
            b')' => self.parentheses = self.parentheses.saturating_sub(1),
            _ => {}
        }
        self.in_type = match token.as_bytes()[0] {
            b'$' => self.in_definitions && self.parentheses == 1,
            b'=' | b'(' | b')' => false,
            _ => self.in_type,
        };
    }
}
