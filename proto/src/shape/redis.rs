//! Commands of Redis and other key-value stores, as instrumentation writes them: `GET user:42`.

use super::{Masked, NO_KEY, ValueHash, ValueKey, is_value};

/// Commands whose arguments are all keys, or members after one key.
const MANY_KEYS: &[&str] =
    &["MGET", "DEL", "UNLINK", "EXISTS", "TOUCH", "MSET", "HMGET", "SMISMEMBER", "ZMSCORE"];
/// Commands that do not start with a key.
const NO_KEYS: &[&str] =
    &["AUTH", "HELLO", "ECHO", "PING", "EVAL", "EVALSHA", "ACL", "CONFIG", "MIGRATE"];

/// Keeps each command and the name-like parts of its first key. A pipeline is one command a line.
pub fn mask(statement: &str, key: &ValueKey) -> Masked {
    let mut values = ValueHash::new(key);
    let mut commands: Vec<String> = Vec::new();
    let mut keys = 0;
    for (index, line) in statement.lines().enumerate() {
        let mut words = line.split_whitespace();
        let Some(command) = words.next() else { continue };
        // A later line is a command only if it reads as one; else it continues a value.
        if index > 0
            && !(command.len() <= 20
                && command.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'.'))
        {
            values.add(line);
            continue;
        }
        let mut text = command.to_ascii_uppercase();
        let arguments: Vec<&str> = words.collect();
        arguments.iter().for_each(|argument| values.add_unless_masked(argument));
        // Node's instrumentation writes `[2 other arguments]` for what it leaves out.
        values.hidden |= line.ends_with("other arguments]");
        let many_keys = MANY_KEYS.contains(&text.as_str());
        keys += if many_keys { arguments.len() } else { 1 };
        if let Some(first) = arguments.first() {
            let first = if NO_KEYS.contains(&text.as_str()) || first.starts_with('[') {
                "?".into()
            } else {
                mask_key(first)
            };
            let has_more = arguments.len() > 1 && !many_keys && first != "?";
            text = format!("{text} {first}{}", if has_more { " ?" } else { "" });
        }
        if commands.last() != Some(&text) {
            commands.push(text);
        }
    }
    values.finish(commands.join("\n"), keys)
}

/// The commands on one line: `GET user:?`.
pub fn shape(statement: &str) -> String {
    mask(statement, &NO_KEY).text.replace('\n', "; ")
}

/// Whether the command manages the connection or transaction instead of touching data.
pub fn is_housekeeping(shape: &str) -> bool {
    let command = shape.split(' ').next().unwrap_or_default();
    !shape.contains(';')
        && ["AUTH", "HELLO", "PING", "SELECT", "CLIENT", "INFO", "MULTI", "EXEC", "QUIT", "SCAN"]
            .contains(&command)
}

fn mask_key(key: &str) -> String {
    key.split(':').map(|part| if is_value(part) { "?" } else { part }).collect::<Vec<_>>().join(":")
}
