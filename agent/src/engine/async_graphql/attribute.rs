//! What `#[resolvers]` puts round the body of each resolver.

use std::borrow::Cow;

use crate::record::{Code, FieldKey, Frame, Locate, PathFieldId, Paths, Resolving};
use crate::resolve::wants_resolver;

pub(super) type TypeName = fn() -> Cow<'static, str>;

/// A resolver's `Context`, in whichever version the service uses.
pub(super) trait FieldContext {
    fn path_field(
        &self,
        type_name: TypeName,
        paths: &mut Paths,
        outer: &Frame,
    ) -> Option<PathFieldId>;

    fn add_path(&self, key: FieldKey) -> FieldKey;

    fn write_path(&self, out: &mut String);

    /// The wrapper cannot see into the engine, so a root resolver tells it what it missed.
    fn note_if_root(&self);
}

/// A field as its own resolver sees it.
struct Attributed<'a, C> {
    context: &'a C,
    type_name: TypeName,
    code: &'static Code,
}

impl<C: FieldContext> Locate for Attributed<'_, C> {
    #[inline]
    fn path_field(&self, paths: &mut Paths, outer: &Frame) -> Option<PathFieldId> {
        self.context.path_field(self.type_name, paths, outer)
    }

    #[inline]
    fn identify(&self, _: &Frame, key: FieldKey) -> FieldKey {
        // Two types share a function only if it gives the same name for both.
        let key = key.with_number(self.type_name as usize);
        self.context.add_path(key.with_number(std::ptr::from_ref(self.code).addr()))
    }

    fn write_path(&self, out: &mut String) {
        self.context.write_path(out);
    }

    fn code(&self) -> Option<&'static Code> {
        Some(self.code)
    }
}

/// Times `body`, or only notes its place if the extension is timing the field.
#[inline]
#[expect(private_bounds, reason = "only the engine's own contexts may be passed")]
pub fn resolve<'a, C: FieldContext, F: Future>(
    context: &'a C,
    type_name: fn() -> Cow<'static, str>,
    code: &'static Code,
    body: F,
) -> impl Future<Output = F::Output> + use<'a, C, F> {
    let field = Attributed { context, type_name, code };
    if !wants_resolver() {
        code.note_on_running_field();
        return Resolving::untimed(field, body);
    }
    context.note_if_root();
    Resolving::new(field, body)
}
