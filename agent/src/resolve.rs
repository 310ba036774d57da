//! Resolvers that report themselves, for any engine.

use crate::record::{
    Activity, Code, FieldKey, Frame, Locate, PathFieldId, Paths, Resolving, current_frame, now,
};

/// Times one resolver of the running [`Operation`](crate::Operation). `path` is the dotted response path, with list
/// indices if the engine knows them. Child resolvers may run inside `resolver` or after it.
pub fn resolve<'a, F: Future>(
    path: &'a str,
    parent_type: &'a str,
    name: &'a str,
    resolver: F,
) -> impl Future<Output = F::Output> + use<'a, F> {
    Resolving::new(Dotted { path, parent_type, name, code: None }, resolver)
}

/// Like [`resolve`], for a resolver that is not a future.
pub fn resolve_sync<R>(
    path: &str,
    parent_type: &str,
    name: &str,
    resolver: impl FnOnce() -> R,
) -> R {
    now(resolve(path, parent_type, name, async { resolver() }))
}

/// Whether a resolver that reports itself should: not if the engine reports it already, and not if
/// another resolver is calling it as a plain method.
#[inline]
pub(crate) fn wants_resolver() -> bool {
    current_frame().activity == Activity::Operation
}

/// A field whose path is given as text.
pub(crate) struct Dotted<'a, P> {
    pub path: P,
    pub parent_type: &'a str,
    pub name: &'a str,
    pub code: Option<&'static Code>,
}

/// The parts of a path that are not list indices.
fn keys(path: &str) -> impl DoubleEndedIterator<Item = &str> {
    path.split('.').filter(|part| !part.starts_with(|c: char| c.is_ascii_digit()))
}

impl<P: AsRef<str>> Locate for Dotted<'_, P> {
    fn path_field(&self, paths: &mut Paths, outer: &Frame) -> Option<PathFieldId> {
        let mut keys = keys(self.path.as_ref());
        let key = keys.next_back()?;
        let parent =
            keys.try_fold(paths.root_above(outer.path)?, |at, key| paths.child(at, key))?;
        paths.path_field(parent, key, self.parent_type, self.name)
    }

    fn identify(&self, _: &Frame, key: FieldKey) -> FieldKey {
        keys(self.path.as_ref()).chain([self.parent_type]).fold(key, FieldKey::with_text)
    }

    fn write_path(&self, out: &mut String) {
        out.push_str(self.path.as_ref());
    }

    fn code(&self) -> Option<&'static Code> {
        self.code
    }
}
