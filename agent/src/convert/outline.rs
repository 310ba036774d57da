//! Reads an operation's type, name, depth and size from its masked document, for any engine.

use std::collections::HashMap;

/// Fragments that nest deeper than this, or in a circle, add nothing more.
const DEEPEST_SPREAD: usize = 64;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Outline<'a> {
    pub kind: &'static str,
    pub name: Option<&'a str>,
    pub depth: usize,
    /// How many fields it selects, which is the usual default for complexity.
    pub fields: usize,
}

#[derive(Default)]
struct Definition<'a> {
    keyword: &'a str,
    name: Option<&'a str>,
    depth: usize,
    fields: usize,
    /// Each spread fragment, with the number of fields above it.
    spreads: Vec<(&'a str, usize)>,
}

/// The operation that `wanted` names, or the only one.
pub(super) fn outline<'a>(document: &'a str, wanted: Option<&str>) -> Option<Outline<'a>> {
    let (fragments, operations): (Vec<_>, Vec<_>) =
        definitions(document).into_iter().partition(|found| found.keyword == "fragment");
    let operation = match (wanted, &operations[..]) {
        (Some(_), _) => operations.iter().find(|operation| operation.name == wanted)?,
        (None, [only]) => only,
        (None, _) => return None,
    };
    let kind =
        ["query", "mutation", "subscription"].into_iter().find(|k| *k == operation.keyword)?;
    let fragments = fragments.iter().filter_map(|found| Some((found.name?, found))).collect();
    let (depth, fields) = size(operation, &fragments, &mut HashMap::new(), 0);
    Some(Outline { kind, name: operation.name, depth, fields })
}

fn size<'a>(
    definition: &Definition<'a>,
    fragments: &HashMap<&str, &Definition<'a>>,
    known: &mut HashMap<&'a str, (usize, usize)>,
    level: usize,
) -> (usize, usize) {
    let (mut depth, mut fields) = (definition.depth, definition.fields);
    for &(name, above) in &definition.spreads {
        if !known.contains_key(name) {
            known.insert(name, (0, 0));
            if let Some(fragment) = fragments.get(name).filter(|_| level < DEEPEST_SPREAD) {
                let found = size(fragment, fragments, known, level + 1);
                known.insert(name, found);
            }
        }
        depth = depth.max(above + known[name].0);
        fields = fields.saturating_add(known[name].1);
    }
    (depth, fields)
}

fn definitions(document: &str) -> Vec<Definition<'_>> {
    let mut all = Vec::new();
    let mut current = Definition::default();
    // For each open brace, how many fields are above what it holds.
    let mut open: Vec<usize> = Vec::new();
    let (mut previous, mut follows_field, mut is_type_condition) = ("", false, false);
    for token in tokens(document) {
        match (token, open.last().copied()) {
            ("{", above) => {
                if current.keyword.is_empty() {
                    current.keyword = "query";
                }
                open.push(above.map_or(0, |above| above + usize::from(follows_field)));
                follows_field = false;
            }
            ("}", _) => {
                if open.pop().is_some() && open.is_empty() {
                    all.push(std::mem::take(&mut current));
                }
            }
            (".", _) => follows_field = false,
            ("@" | ":", _) => {}
            _ if previous == "@" || previous == ":" => {}
            (_, None) if current.keyword.is_empty() => current.keyword = token,
            (_, None) => current.name = current.name.or(Some(token)),
            ("on", _) if previous == "." => is_type_condition = true,
            _ if is_type_condition => is_type_condition = false,
            (_, Some(above)) if previous == "." => current.spreads.push((token, above)),
            (_, Some(above)) => {
                current.fields += 1;
                current.depth = current.depth.max(above + 1);
                follows_field = true;
            }
        }
        previous = token;
    }
    // A document may have been cut short.
    if !current.keyword.is_empty() {
        all.push(current);
    }
    all
}

/// Names and the punctuation that gives structure. Nothing in parentheses does.
fn tokens(document: &str) -> impl Iterator<Item = &str> {
    let is_name = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    let (bytes, mut at, mut parentheses) = (document.as_bytes(), 0, 0usize);
    std::iter::from_fn(move || {
        loop {
            let (start, byte) = (at, *bytes.get(at)?);
            at += bytes[at..].iter().take_while(|byte| is_name(**byte)).count().max(1);
            match byte {
                b'(' => parentheses += 1,
                b')' => parentheses = parentheses.saturating_sub(1),
                _ if parentheses == 0 && (is_name(byte) || b"{}.@:".contains(&byte)) => {
                    return Some(&document[start..at]);
                }
                _ => {}
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn measures_through_aliases_directives_and_fragments() {
        let document = "fragment P on Post @live { by: author @skip(if: $a) { name } on }
            mutation Other { like }
            query Feed($a: Boolean = _) @cached { posts(by: {x: 0}) { id ...P ... on Post { title }
                ... @include(if: $a) { body } } }";
        let expected = Outline { kind: "query", name: Some("Feed"), depth: 3, fields: 7 };
        assert_eq!(outline(document, Some("Feed")), Some(expected));
        assert_eq!(outline(document, Some("Other")).unwrap().kind, "mutation");
        assert_eq!(outline(document, Some("P")), None);
        assert_eq!(outline(document, None), None);
        let anonymous = Outline { kind: "query", name: None, depth: 2, fields: 2 };
        assert_eq!(outline("{ a { b } }", None), Some(anonymous));
    }

    #[test]
    fn survives_circles_and_fragments_that_double() {
        assert_eq!(outline("{ ...A } fragment A on Q { a { ...A } }", None).unwrap().fields, 1);
        let doubling: String = (0..5000)
            .map(|n| format!("fragment F{n} on Q {{ a ...F{0} ...F{0} }}", n + 1))
            .collect();
        assert_eq!(outline(&format!("{{ ...F0 }} {doubling}"), None).unwrap().fields, usize::MAX);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default()
        })]
        #[test]
        fn takes_any_text(text in "(query|fragment|on|é|[{}().@: aA])*") {
            prop_assert!(outline(&text, None).is_none_or(|found| found.depth <= found.fields + text.len()));
        }
    }
}
