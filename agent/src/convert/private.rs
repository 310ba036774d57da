//! Finds the values that syntax cannot: plain words in a URL's path, a cache key or a message.

use std::collections::{HashMap, HashSet};

use fieldscope_proto::shape::document;
use fieldscope_proto::shape::url::{PATH_VALUE, Parts};

use crate::record::{Body, LONGEST_DOCUMENT, State};

/// A shorter word is struck only where it was a whole value, or every `a` and `of` would go.
const SHORTEST_FRAGMENT: usize = 4;
/// Comparing a segment costs the length of its URL, so only the first ones are compared.
const COMPARED_SEGMENTS: usize = 16;

/// The variables and literals of one request, in lower case.
#[derive(Default)]
pub(super) struct Secrets {
    /// Each value and each of its `/`-separated parts, letters and digits only.
    values: HashSet<String>,
    words: HashSet<String>,
    is_cut: bool,
    is_partial: bool,
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}

fn squeeze(text: &str) -> String {
    words(text).flat_map(str::chars).flat_map(char::to_lowercase).collect()
}

impl Secrets {
    pub fn of(state: &State) -> Self {
        let (is_cut, is_partial) = (state.inputs.is_cut, state.inputs.is_partial);
        let mut secrets = Self { is_cut, is_partial, ..Self::default() };
        state.inputs.text.lines().for_each(|value| secrets.add(value));
        for span in &state.spans {
            if let Body::Operation(execution) = &span.body
                && let Some(text) = &execution.prelude.document
            {
                secrets.add_literals(text);
            }
        }
        secrets
    }

    fn add(&mut self, value: &str) {
        self.values.extend(value.split('/').chain([value]).map(squeeze));
        self.words.extend(words(value).map(str::to_lowercase));
    }

    fn add_literals(&mut self, text: &str) {
        // A cut falls at most three bytes short, on a character's boundary.
        self.is_partial |= text.len() + 3 >= LONGEST_DOCUMENT;
        text.split('"').skip(1).step_by(2).for_each(|string| self.add(string));
        // Numbers, enum values, and what odd quoting hid from the line above.
        let masked =
            if document::is_operation(text) { document::mask(text) } else { String::new() };
        let kept: HashSet<&str> = words(&masked).collect();
        for word in words(text).filter(|word| !kept.contains(word)) {
            if !self.words.contains(&word.to_lowercase()) {
                self.add(word);
            }
        }
    }

    fn holds_word(&self, word: &str) -> bool {
        let word = word.to_lowercase();
        self.values.contains(&word) || word.len() >= SHORTEST_FRAGMENT && self.words.contains(&word)
    }

    /// Whether a path segment or a parameter's name was made from a value, as `alice.json` or
    /// `ada-lovelace` may be.
    fn made(&self, part: &str) -> bool {
        let stem = part.split('.').next().unwrap_or_default();
        self.is_partial
            || [part, stem]
                .into_iter()
                .chain(words(part))
                .map(squeeze)
                .any(|candidate| !candidate.is_empty() && self.values.contains(&candidate))
    }

    /// The text with `?` for each word that came in as a value, or `None` if not all are known.
    pub fn strike(&self, text: &str) -> Option<String> {
        if self.is_cut || self.is_partial {
            return None;
        }
        let mut struck = String::with_capacity(text.len());
        for piece in text.split_inclusive(|c: char| !c.is_alphanumeric()) {
            let word = piece.trim_end_matches(|c: char| !c.is_alphanumeric());
            let is_secret = !word.is_empty() && self.holds_word(word);
            struck.extend([if is_secret { "?" } else { word }, &piece[word.len()..]]);
        }
        Some(struck)
    }

    /// The statement with `?` for each double-quoted text that came in as a value.
    pub fn strike_quoted(&self, statement: &str) -> String {
        let pieces = statement.split('"').enumerate().map(|(at, piece)| match at % 2 {
            0 => piece.to_owned(),
            _ if self.is_partial || self.values.contains(&squeeze(piece)) => "?".to_owned(),
            _ => format!("\"{piece}\""),
        });
        pieces.collect()
    }

    /// Masks the plain words of an already masked URL that came in as values, or that stand where
    /// a member of a collection does: `/users/ada`, but not `/stats/users/{id}`.
    pub fn mask_url(&self, url: &str) -> String {
        let (origin, mut segments, query) = split(url);
        for at in 0..segments.len() {
            let follows_plural = at > 0 && is_plural(segments[at - 1]);
            let is_collection =
                segments.get(at + 1) == Some(&PATH_VALUE) && is_plural(segments[at]);
            let is_word = !segments[at].is_empty() && segments[at] != PATH_VALUE;
            if is_word && (follows_plural && !is_collection || self.made(segments[at])) {
                segments[at] = PATH_VALUE;
            }
        }
        let pairs = query.split('&').map(|pair| match pair.split_once('=') {
            Some((name, _)) if self.made(name) => "_=?",
            _ => pair,
        });
        join(origin, &segments, &pairs.collect::<Vec<_>>().join("&"))
    }
}

fn is_plural(segment: &str) -> bool {
    segment.len() > 3
        && segment.ends_with('s')
        && !["ss", "us", "apis"].iter().any(|ending| segment.ends_with(ending))
}

fn split(url: &str) -> (&str, Vec<&str>, &str) {
    let parts = Parts::of(url);
    let before_query = url.split('?').next().unwrap_or_default();
    let origin = before_query.strip_suffix(parts.path).unwrap_or_default();
    (origin, parts.path.split('/').collect(), parts.query)
}

fn join(origin: &str, segments: &[&str], query: &str) -> String {
    [origin, &segments.join("/"), if query.is_empty() { "" } else { "?" }, query].concat()
}

/// Masks the one segment in which URLs differ, where several executions of a field each put their
/// own word there. Each URL comes with the execution that asked for it.
pub(super) fn mask_varying(urls: &mut [(usize, &mut String)]) {
    if urls.windows(2).all(|pair| pair[0].1 == pair[1].1) {
        return;
    }
    let originals: Vec<String> = urls.iter().map(|(_, url)| (**url).clone()).collect();
    let parsed: Vec<_> = originals.iter().map(|url| split(url)).collect();
    // For each URL with one segment left out: the words seen there, by execution.
    let mut seen = HashMap::<_, HashMap<usize, Vec<&str>>>::new();
    let around = |index: usize, at: usize| {
        let (origin, segments, _) = &parsed[index];
        (*origin, &segments[..at], &segments[at + 1..])
    };
    for (index, (_, segments, _)) in parsed.iter().enumerate() {
        for (at, segment) in segments.iter().enumerate().take(COMPARED_SEGMENTS) {
            seen.entry(around(index, at))
                .or_default()
                .entry(urls[index].0)
                .or_default()
                .push(segment);
        }
    }
    // An execution that asks for `/profile` and `/settings` uses names; so do all the others.
    seen.retain(|_, executions| {
        executions.values_mut().for_each(|words| {
            words.sort_unstable();
            words.dedup();
        });
        let first = executions.values().next();
        executions.values().any(|words| Some(words) != first)
    });
    for (index, (origin, segments, query)) in parsed.iter().enumerate() {
        let mut masked = segments.clone();
        for (at, segment) in masked.iter_mut().enumerate().take(COMPARED_SEGMENTS) {
            if seen.contains_key(&around(index, at)) {
                *segment = PATH_VALUE;
            }
        }
        *urls[index].1 = join(origin, &masked, query);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secrets() -> Secrets {
        let mut secrets = Secrets::default();
        secrets.add("Ada Lovelace");
        secrets.add("bob");
        secrets.add_literals(r#"{ user(name: "carol", state: HIDDEN, pin: 4711) { name } }"#);
        secrets
    }

    #[test]
    fn masks_words_that_are_values() {
        for (url, expected) in [
            ("http://h/profile/ada-lovelace?a=?", "http://h/profile/{id}?a=?"),
            ("http://h/Bob.json", "http://h/{id}"),
            ("http://h/by/carol/hidden?bob=?&b=?", "http://h/by/{id}/{id}?_=?&b=?"),
            ("http://h/api/v1/users/dave/posts", "http://h/api/v1/users/{id}/posts"),
            ("http://h/stats/users/{id}/", "http://h/stats/users/{id}/"),
            ("/status/user/name", "/status/user/name"),
        ] {
            assert_eq!(secrets().mask_url(url), expected);
        }
    }

    #[test]
    fn strikes_values_from_messages() {
        let struck = secrets().strike(r#"no user "Lovelace", bob or carol (pin 4711); a name"#);
        assert_eq!(struck.unwrap(), r#"no user "?", ? or ? (pin ?); a name"#);
        assert_eq!(Secrets { is_cut: true, ..secrets() }.strike("anything"), None);
    }

    #[test]
    fn strikes_values_from_double_quotes() {
        let struck = secrets().strike_quoted(r#"SELECT "name" WHERE a = "Ada Lovelace""#);
        assert_eq!(struck, r#"SELECT "name" WHERE a = ?"#);
    }

    #[test]
    fn masks_what_differs_between_executions_only() {
        let masked = |urls: &[(usize, &str)]| {
            let mut owned: Vec<_> = urls.iter().map(|(by, url)| (*by, (*url).to_owned())).collect();
            mask_varying(&mut owned.iter_mut().map(|(by, url)| (*by, url)).collect::<Vec<_>>());
            owned.into_iter().map(|(_, url)| url).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(masked(&[(1, "/u/ada/pic"), (2, "/u/bob/pic")]), "/u/{id}/pic /u/{id}/pic");
        let names = [(1, "/profile"), (1, "/cart"), (2, "/cart"), (2, "/profile")];
        assert_eq!(masked(&names), "/profile /cart /cart /profile");

        // Comparing every one of these segments would take hours.
        let tail = "/a".repeat(100_000);
        let [ada, bob, id] = ["ada", "bob", "{id}"].map(|name| format!("/u/{name}{tail}"));
        assert!(masked(&[(1, &ada), (2, &bob)]) == format!("{id} {id}"));
    }
}
