//! URLs and request targets.

use std::fmt::Write;

use percent_encoding::percent_decode_str;

use super::{Masked, NO_KEY, ValueHash, ValueKey, document, is_value};

/// What stands for a value in a path.
pub const PATH_VALUE: &str = "{id}";

/// Parameters whose comma-separated values choose columns or order, not rows.
const NOT_KEYS: &[&str] =
    &["fields", "include", "expand", "embed", "select", "sort", "order", "with", "scope"];

/// A URL cut into its parts, none of them decoded. Missing parts are empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parts<'a> {
    /// `https`.
    pub scheme: &'a str,
    /// The host and port, without credentials.
    pub authority: &'a str,
    /// From the first `/`.
    pub path: &'a str,
    /// What follows the `?`.
    pub query: &'a str,
}

impl<'a> Parts<'a> {
    /// Splits a full URL or a bare target. Unlike a URL parser it takes templates and masked text.
    pub fn of(url: &'a str) -> Self {
        let url = url.split('#').next().unwrap_or_default();
        let (rest, query) = url.split_once('?').unwrap_or((url, ""));
        match rest.split_once("://").filter(|(scheme, _)| !scheme.contains('/')) {
            Some((scheme, rest)) => {
                let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                Self {
                    scheme,
                    authority: authority.rsplit('@').next().unwrap_or_default(),
                    path,
                    query,
                }
            }
            None => Self { path: rest, query, ..Self::default() },
        }
    }
}

/// Removes credentials, the fragment, query values, and path segments that are plainly values.
///
/// A segment that is a plain word stays: only other calls or the callee's route show that it is a
/// value. A GraphQL document in `query=` stays too, without its literals.
pub fn mask(url: &str, key: &ValueKey) -> Masked {
    let parts = Parts::of(url);
    let mut values = ValueHash::new(key);
    let mut text = String::with_capacity(url.len());
    if !parts.scheme.is_empty() {
        let _ = write!(text, "{}://{}", parts.scheme, parts.authority);
    }
    let mut path_keys = None;
    for (index, segment) in parts.path.split('/').enumerate() {
        if index > 0 {
            text.push('/');
        }
        values.add_unless_masked(segment);
        if is_value(segment) {
            let keys = percent_decode_str(segment).filter(|byte| *byte == b',').count() + 1;
            path_keys = path_keys.max(Some(keys));
            text.push_str(PATH_VALUE);
        } else {
            text.push_str(segment);
        }
    }
    let query_keys = mask_query(parts.query, &mut text, &mut values);
    // A path that names one thing asks for one thing, whatever lists its query holds.
    values.finish(text, path_keys.unwrap_or(query_keys))
}

/// Appends the masked query to `text` and returns its key count.
fn mask_query(query: &str, text: &mut String, values: &mut ValueHash) -> usize {
    let (mut keys, mut run) = (1, 0);
    let mut previous = None;
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        // Without `=`, the whole pair may be a value.
        let (name, value) = pair.split_once('=').unwrap_or(("_", pair));
        let value = value.replace('+', " ");
        let value = percent_decode_str(&value).decode_utf8_lossy();
        values.add(name);
        values.add_unless_masked(&value);

        let is_document = name == "query" && document::is_operation(&value);
        let is_list = !is_document
            && !value.starts_with('{')
            && !NOT_KEYS.iter().any(|word| name.contains(word));
        let items = if is_list { value.split(',').count() } else { 0 };
        if previous == Some(name) {
            run += items;
        } else {
            run = items;
            let _ = write!(text, "{}{name}=", if previous.is_none() { '?' } else { '&' });
            if is_document {
                text.extend(form_urlencoded::byte_serialize(document::mask(&value).as_bytes()));
            } else {
                text.push('?');
            }
        }
        keys = keys.max(run);
        previous = Some(name);
    }
    keys
}

/// The path with `{id}` for values, and the names of the query's parameters in order:
/// `/users/{id}/posts?limit=?`.
pub fn shape(url: &str) -> String {
    let masked = mask(url, &NO_KEY).text;
    let parts = Parts::of(&masked);
    let path = if parts.path.is_empty() { "/" } else { parts.path };
    let mut names: Vec<&str> =
        parts.query.split('&').filter_map(|pair| Some(pair.split_once('=')?.0)).collect();
    names.sort_unstable();
    names.dedup();
    names.iter().enumerate().fold(path.to_owned(), |mut shape, (index, name)| {
        let _ = write!(shape, "{}{name}=?", if index == 0 { '?' } else { '&' });
        shape
    })
}

/// The GraphQL document that a `GET` carries in `query=`.
pub fn document(url: &str) -> Option<String> {
    form_urlencoded::parse(Parts::of(url).query.as_bytes())
        .find(|(name, value)| name == "query" && document::is_operation(value))
        .map(|(_, value)| value.into_owned())
}
