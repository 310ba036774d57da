//! What the blog's clients ask, and what is wrong with each answer.

use serde_json::{Value, json};

/// An operation whose name ends in this takes the mended way through every resolver.
pub(crate) const FIXED_SUFFIX: &str = "Fixed";
/// The operation that the second release mends.
pub(crate) const DEPLOYED_FIX: &str = "Trending";

/// A GraphQL operation. One that has a variable calls it `$id`.
#[derive(Clone, Copy, Debug)]
pub struct Operation {
    keyword: &'static str,
    /// Its name in the document.
    pub name: &'static str,
    selection: &'static str,
}

/// An operation with a fault, which has a twin without it.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    /// The faulty form.
    pub operation: Operation,
    /// The kind of finding that it should give.
    pub kind: &'static str,
    /// The fields to blame.
    pub fields: &'static [&'static str],
}

const fn query(name: &'static str, selection: &'static str) -> Operation {
    Operation { keyword: "query", name, selection }
}

/// Each fault of the demo.
pub const FAULTS: [Fault; 6] = [
    Fault {
        operation: query("RecentPosts", "{ posts(first: 50) { id title author { name } } }"),
        kind: "n_plus_one",
        fields: &["Post.author"],
    },
    Fault {
        operation: query(
            "CommentThreads",
            "{ posts(first: 2) { title comments { body author { name } reactions { emoji } } } }",
        ),
        kind: "n_plus_one",
        fields: &["Comment.author", "Comment.reactions"],
    },
    Fault {
        operation: query(DEPLOYED_FIX, "{ trending(first: 12) { postId views } }"),
        kind: "n_plus_one",
        fields: &["Query.trending"],
    },
    Fault {
        operation: query("AuthorCards", "{ authors(first: 24) { id name avatar } }"),
        kind: "n_plus_one",
        fields: &["User.avatar"],
    },
    Fault {
        operation: query("RelatedPosts", "{ post(id: $id) { title related } }"),
        kind: "slow_resolver",
        fields: &["Post.related"],
    },
    Fault {
        operation: query("LiveReaders", "{ post(id: $id) { title readers } }"),
        kind: "cross_region_fanout",
        fields: &["Post.readers"],
    },
];

/// Operations with nothing to find.
pub const HEALTHY: [Operation; 4] = [
    query("PostPage", "{ post(id: $id) { title body likes author { name avatar } } }"),
    query("Headlines", "{ posts(first: 10) { id headline } }"),
    query("Tags", "{ tags }"),
    Operation { keyword: "mutation", name: "LikePost", selection: "{ likePost(id: $id) }" },
];

/// Fails for a user who keeps their address private, or who does not exist.
pub(crate) const CONTACT: Operation = query("ContactAuthor", "{ author(id: $id) { name email } }");

impl Operation {
    /// The body of a request for it, about post or user `id`.
    pub fn request(&self, id: u32) -> Value {
        self.named(self.name, id)
    }

    fn named(&self, name: &str, id: u32) -> Value {
        let Self { keyword, selection, .. } = self;
        let (definition, variables) = match selection.contains("$id") {
            true => ("($id: Int!)", json!({ "id": id })),
            false => ("", json!({})),
        };
        let document = format!("{keyword} {name}{definition} {selection}");
        json!({ "operationName": name, "query": document, "variables": variables })
    }
}

impl Fault {
    /// The body of a request for the twin: the same selection and answer, without the fault.
    pub fn fixed_request(&self, id: u32) -> Value {
        self.operation.named(&format!("{}{FIXED_SUFFIX}", self.operation.name), id)
    }
}
