//! A GraphQL document, laid out one field to a line, with some fields marked.

use askama::Template;

const MAX_LINES: usize = 600;
const MAX_INDENT: usize = 24;

#[derive(Template)]
#[template(path = "widget/code.html")]
pub struct Code {
    lines: Vec<Line>,
    cut: bool,
}

#[derive(Default)]
struct Line {
    indent: String,
    marked: bool,
    /// Each with its class.
    tokens: Vec<(&'static str, String)>,
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '$' | '@' | '-' | '?' | '*')
}

/// Splits text that may be cut or invalid, keeping each token's byte offset.
fn tokens(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut at = 0;
    let all = std::iter::from_fn(move || {
        let rest = &text[at..];
        let length = match rest.chars().next()? {
            '#' => rest.find('\n'),
            '"' => rest[1..].find('"').map(|end| end + 2),
            '.' if rest.starts_with("...") => Some(3),
            '0'..='9' => rest.find(|c| !is_word(c) && c != '.'),
            c if is_word(c) => rest.find(|c| !is_word(c)),
            c => Some(c.len_utf8()),
        };
        let token = (at, &rest[..length.unwrap_or(rest.len())]);
        at += token.1.len();
        Some(token)
    });
    all.filter(|(_, token)| !token.starts_with(|c: char| c.is_whitespace() || c == '#' || c == ','))
}

impl Code {
    /// `marks` are the byte offsets of tokens whose lines stand out.
    pub fn graphql(text: &str, marks: &[usize]) -> Self {
        let mut lines: Vec<Line> = vec![];
        let (mut depth, mut parentheses) = (0usize, 0usize);
        let (mut before, mut previous) = ("", "");
        let mut tokens = tokens(text).peekable();
        while let Some((offset, token)) = tokens.next() {
            let (word, selecting) = (token.starts_with(is_word), parentheses == 0);
            let continues = matches!(previous, ":" | "...") || (before, previous) == ("...", "on");
            let selection = (word && !token.starts_with('@') && !continues) || token == "...";
            let closes = selecting && token == "}";
            depth -= usize::from(closes && depth > 0);
            let definition = depth == 0 && previous == "}";
            if lines.is_empty() || closes || (selecting && (definition || (depth > 0 && selection)))
            {
                if lines.len() == MAX_LINES {
                    return Self { lines, cut: true };
                }
                lines.push(Line { indent: "  ".repeat(depth.min(MAX_INDENT)), ..Line::default() });
            }
            let Some(line) = lines.last_mut() else { break };
            let opened = matches!(previous, "(" | "[") || (previous == "{" && !selecting);
            let tight = opened
                || matches!(token, "(" | ")" | "]" | ":" | "!" | "}")
                || (previous == "..." && word && token != "on" && !token.starts_with('@'));
            let argument = !selecting && !opened && tokens.peek().is_some_and(|next| next.1 == ":");
            if !tight && !line.tokens.is_empty() {
                line.tokens.push(("", if argument { ", " } else { " " }.into()));
            }
            // What stands for a masked value reads like a real one: `first: 0`.
            let is_masked = !selecting && matches!(token, "0" | "\"\"" | "_");
            let class = match token {
                _ if is_masked => "faint",
                _ if !word => "faint",
                _ if !selecting => "argument",
                "query" | "mutation" | "subscription" | "fragment" | "on" if depth == 0 => {
                    "keyword"
                }
                "on" if previous == "..." => "keyword",
                _ => "",
            };
            line.marked |= marks.contains(&offset);
            line.tokens.push((class, if is_masked { "?" } else { token }.into()));
            match token {
                "(" => parentheses += 1,
                ")" => parentheses = parentheses.saturating_sub(1),
                "{" if selecting => depth += 1,
                _ => {}
            }
            (before, previous) = (previous, token);
        }
        Self { lines, cut: false }
    }

    /// As plain text, with a comment on each marked line.
    pub fn text(&self) -> String {
        let line = |line: &Line| {
            let text: String = line.tokens.iter().map(|(_, token)| &**token).collect();
            format!("{}{text}{}", line.indent, if line.marked { "  # ← here" } else { "" })
        };
        self.lines.iter().map(line).collect::<Vec<_>>().join("\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lays_out_one_selection_to_a_line() {
        let text = "query Q($n:Int!,$f:[ID]){a:posts(first:$n where:{x:0 y:[\"\"] z:_}){id @skip(if:$s) \
                    ...F ... on Post{author{name}}}} fragment F on Post{title}";
        let expected = "\
query Q($n: Int!, $f: [ID]) {
  a: posts(first: $n, where: {x: ?, y: [?], z: ?}) {
    id @skip(if: $s)
    ...F
    ... on Post {
      author {  # ← here
        name
      }
    }
  }
}
fragment F on Post {
  title
}";
        assert_eq!(Code::graphql(text, &[text.find("author").unwrap()]).text(), expected);
    }

    #[test]
    fn takes_text_that_is_cut_or_is_not_graphql() {
        assert_eq!(Code::graphql("}} é { a(b: \"cut", &[]).text(), "}\n}\né {\n  a(b: \"cut");
        assert!(Code::graphql(&"{a".repeat(5000), &[]).cut);
    }
}
