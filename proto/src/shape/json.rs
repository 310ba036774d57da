//! Queries written as JSON or as a language's own dictionaries: MongoDB and Elasticsearch.

use super::{Masked, NO_KEY, ValueHash, ValueKey, is_word, number_end, quoted_end, run_end};

/// Commands whose value is a collection's name, not data.
const COMMANDS: &[&str] = &[
    "find",
    "aggregate",
    "insert",
    "update",
    "delete",
    "count",
    "distinct",
    "findAndModify",
    "collection",
];
/// Names of the lists that hold a call's keys.
const KEY_LISTS: &[&str] =
    &["$in", "$or", "documents", "updates", "deletes", "ids", "docs", "values"];

/// Replaces every value with `"?"`, and a list of equal items with one item. Keys stay.
pub fn mask(query: &str, key: &ValueKey) -> Masked {
    let bytes = query.as_bytes();
    let mut values = ValueHash::new(key);
    let mut writer = Writer::default();
    let mut name = "";
    let mut at = 0;
    while let Some(&byte) = bytes.get(at) {
        let end = match byte {
            b'"' | b'\'' => quoted_end(bytes, at, true),
            b'0'..=b'9' | b'-' => number_end(bytes, at),
            b'$' => run_end(bytes, at + 1, is_word),
            _ if is_word(byte) => run_end(bytes, at, is_word),
            _ if byte.is_ascii_whitespace() => run_end(bytes, at, |it| it.is_ascii_whitespace()),
            _ => at + 1,
        };
        let token = &query[at..end];
        let next = bytes.get(run_end(bytes, end, |byte| byte.is_ascii_whitespace()));
        let is_text = end > at + 1 || is_word(byte) || byte == b'?';
        let is_command = writer.open.is_empty() && byte.is_ascii_alphabetic();
        let is_collection =
            writer.open.len() == 1 && COMMANDS.contains(&name) && matches!(byte, b'"' | b'\'');
        match byte {
            b'{' | b'[' | b'(' => writer.open(token, KEY_LISTS.contains(&name) && byte == b'['),
            b'}' | b']' | b')' => writer.close(token),
            b',' => writer.comma(),
            b':' => writer.text.push_str(": "),
            _ if byte.is_ascii_whitespace() => writer.space(),
            _ if is_text && next == Some(&b':') => {
                name = token.trim_matches(['"', '\'']);
                writer.text.push_str(token);
            }
            _ if !is_text || is_command || is_collection || next == Some(&b'(') => {
                writer.text.push_str(token)
            }
            _ => {
                values.add_unless_masked(token);
                writer.text.push_str("\"?\"");
            }
        }
        at = end;
    }
    while !writer.open.is_empty() {
        writer.close("");
    }
    values.finish(writer.text.trim().to_owned(), writer.keys)
}

/// The masked query, which has one spelling already.
pub fn shape(query: &str) -> String {
    mask(query, &NO_KEY).text
}

#[derive(Default)]
struct Writer {
    text: String,
    open: Vec<Group>,
    keys: usize,
}

struct Group {
    is_list: bool,
    holds_keys: bool,
    items: usize,
    /// Where the item before the current one starts in the text.
    previous: Option<usize>,
    current: usize,
}

impl Writer {
    fn open(&mut self, bracket: &str, holds_keys: bool) {
        self.text.push_str(bracket);
        self.open.push(Group {
            is_list: bracket == "[",
            holds_keys,
            items: 0,
            previous: None,
            current: self.text.len(),
        });
    }

    fn space(&mut self) {
        if self.open.is_empty() && !self.text.ends_with(' ') {
            self.text.push(' ');
        }
    }

    fn comma(&mut self) {
        self.end_item();
        self.text.push_str(", ");
        if let Some(group) = self.open.last_mut() {
            group.current = self.text.len();
        }
    }

    fn close(&mut self, bracket: &str) {
        self.end_item();
        if let Some(group) = self.open.pop().filter(|group| group.holds_keys) {
            self.keys = self.keys.max(group.items);
        }
        self.text.push_str(bracket);
    }

    fn end_item(&mut self) {
        let Some(group) = self.open.last_mut().filter(|group| group.is_list) else { return };
        group.items += 1;
        let separator = group.current.saturating_sub(2);
        match group.previous {
            Some(previous) if self.text[previous..separator] == self.text[group.current..] => {
                self.text.truncate(separator)
            }
            _ => group.previous = Some(group.current),
        }
    }
}
