//! Where a field is in the response.

use std::borrow::Cow;
use std::fmt::Write;

use super::engine::parser::types::{Field, OperationType};
use super::engine::{ContextBase, Positioned, QueryEnv, QueryPathNode, QueryPathSegment};

use super::print;
use crate::engine::async_graphql::attribute::{FieldContext, TypeName};
use crate::record::{Activity, FieldKey, Frame, Locate, PathFieldId, PathId, Paths, Scope};

pub(super) const ENTITIES: &str = "_entities";

/// A field as the extension sees it.
pub(super) struct Hooked<'a> {
    pub node: &'a QueryPathNode<'a>,
    pub parent_type: &'a str,
    pub name: &'a str,
}

/// The path of `node` without its indices.
fn walk(paths: &mut Paths, root: PathId, node: Option<&QueryPathNode<'_>>) -> Option<PathId> {
    let Some(node) = node else { return Some(root) };
    let parent = walk(paths, root, node.parent)?;
    match node.segment {
        QueryPathSegment::Name(key) => paths.child(parent, key),
        QueryPathSegment::Index(_) => Some(parent),
    }
}

/// Adds the names among the last `depth` segments of a path. They lie in the parsed document, so
/// their addresses tell them apart.
#[inline]
fn add_names(key: FieldKey, node: Option<&QueryPathNode<'_>>, depth: usize) -> FieldKey {
    let nodes = std::iter::successors(node, |node| node.parent).take(depth);
    nodes.fold(key, |key, node| match node.segment {
        QueryPathSegment::Name(name) => key.with_address(name),
        QueryPathSegment::Index(_) => key,
    })
}

/// Appends what `Display` gives, which would allocate a list of the segments.
fn write_dotted(node: &QueryPathNode<'_>, out: &mut String) {
    if let Some(parent) = node.parent {
        write_dotted(parent, out);
        out.push('.');
    }
    match node.segment {
        QueryPathSegment::Name(key) => out.push_str(key),
        QueryPathSegment::Index(index) => _ = write!(out, "{index}"),
    }
}

impl Locate for Hooked<'_> {
    #[inline]
    fn path_field(&self, paths: &mut Paths, outer: &Frame) -> Option<PathFieldId> {
        let parent = match outer.activity {
            // The extension polls a field inside its parent.
            Activity::Resolved | Activity::Entities => outer.path,
            _ => walk(paths, paths.root_above(outer.path)?, self.node.parent)?,
        };
        let QueryPathSegment::Name(key) = self.node.segment else { return None };
        paths.path_field(parent, key, self.parent_type, self.name)
    }

    #[inline]
    fn identify(&self, outer: &Frame, key: FieldKey) -> FieldKey {
        let is_in_parent = matches!(outer.activity, Activity::Resolved | Activity::Entities);
        let depth = if is_in_parent { 1 } else { usize::MAX };
        add_names(key, Some(self.node), depth).with_text(self.parent_type)
    }

    fn write_path(&self, out: &mut String) {
        write_dotted(self.node, out);
    }

    #[inline]
    fn activity(&self) -> Activity {
        if self.name == ENTITIES { Activity::Entities } else { Activity::Resolving }
    }
}

impl FieldContext for ContextBase<'_, &Positioned<Field>> {
    #[inline]
    fn path_field(
        &self,
        type_name: TypeName,
        paths: &mut Paths,
        outer: &Frame,
    ) -> Option<PathFieldId> {
        let node = self.path_node.as_ref()?;
        let registry = &self.schema_env.registry;
        // Root types are often merged from several impl blocks, each with a name of its own.
        let parent_type = match (node.parent, self.query_env.operation.node.ty) {
            (None, OperationType::Query) => Cow::from(&registry.query_type),
            (None, OperationType::Mutation) => registry.mutation_type.as_ref()?.into(),
            _ => type_name(),
        };
        Hooked { node, parent_type: &parent_type, name: &self.item.node.name.node }
            .path_field(paths, outer)
    }

    #[inline]
    fn add_path(&self, key: FieldKey) -> FieldKey {
        add_names(key, self.path_node.as_ref(), usize::MAX)
    }

    fn write_path(&self, out: &mut String) {
        self.path_node.inspect(|node| write_dotted(node, out));
    }

    #[inline]
    fn note_if_root(&self) {
        if self.path_node.is_some_and(|node| node.parent.is_none()) {
            note_execution(self.query_env);
        }
    }
}

/// Notes that validation is over, and the document of a persisted query.
#[cold]
fn note_execution(query: &QueryEnv) {
    let Some(scope) = Scope::peek() else { return };
    let now = scope.recording.now();
    let start = scope.recording.lock().spans.get(scope.frame.span).map_or(now, |span| span.start);
    scope.describe(|prelude| {
        if let (Some(parse_ns), None) = (prelude.parse_ns, prelude.validate_ns) {
            prelude.validate_ns = Some(now.saturating_sub(start + parse_ns));
        }
        if prelude.document.is_none() {
            let operation = (query.operation_name.as_deref(), &query.operation.node);
            prelude.set_document(&print::document([operation].into_iter(), query.fragments.iter()));
        }
    });
}
