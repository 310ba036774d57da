//! Executions that travel as a count.

use std::fmt;

/// The executions of one path that were counted instead of given a span each.
///
/// On the wire it is one string: `posts.title Post.title 100 8200 310`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Folded<'a> {
    /// The response path without list indices.
    pub path: &'a str,
    /// The schema coordinate.
    pub field: &'a str,
    /// How many executions were folded.
    pub executions: u64,
    /// Their own time, summed.
    pub total_own_ns: u64,
    /// The longest own time among them.
    pub max_own_ns: u64,
}

impl<'a> Folded<'a> {
    /// Describes `executions` executions of `field` at `path`.
    pub fn new(
        path: &'a str,
        field: &'a str,
        executions: u64,
        total_own_ns: u64,
        max_own_ns: u64,
    ) -> Self {
        Self { path, field, executions, total_own_ns, max_own_ns }
    }

    /// Reads the wire form. Words after the fifth are ignored, so that a later agent can add some.
    pub fn parse(text: &'a str) -> Option<Self> {
        let mut words = text.split(' ');
        let (path, field) = (words.next()?, words.next()?);
        let mut number = || words.next()?.parse().ok();
        Some(Self::new(path, field, number()?, number()?, number()?))
    }
}

impl fmt::Display for Folded<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { path, field, executions, total_own_ns, max_own_ns } = self;
        write!(f, "{path} {field} {executions} {total_own_ns} {max_own_ns}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn survives_the_wire() {
        let folded = Folded::new("posts.title", "Post.title", 100, 8200, 310);
        assert_eq!(folded.to_string(), "posts.title Post.title 100 8200 310");
        assert_eq!(Folded::parse("posts.title Post.title 100 8200 310 later"), Some(folded));
        assert_eq!(Folded::parse("posts.title Post.title many"), None);
    }
}
