//! Masks and measures the documents of a batch of requests.

use std::collections::HashMap;
use std::sync::Arc;

use fieldscope_proto::shape::document;
use foldhash::quality::RandomState;

use super::outline::outline;
use crate::record::Prelude;

/// What the span of an operation says about its document.
pub(super) struct Document {
    /// `None` if there is no text, or the text is not GraphQL and so cannot be masked.
    pub masked: Option<String>,
    pub kind: &'static str,
    pub name: Option<String>,
    pub depth: Option<usize>,
    pub fields: Option<usize>,
}

/// A request's document and the name of the operation that it asked for.
type Asked = (Option<Arc<str>>, Option<Arc<str>>);

/// Clients send the same few documents again and again, so each is read once for a batch. The
/// batch's size bounds this.
#[derive(Default)]
pub(super) struct Documents(HashMap<Asked, Document, RandomState>);

impl Documents {
    pub fn read(&mut self, prelude: &Prelude) -> &Document {
        let asked = (prelude.document.clone(), prelude.name.clone());
        let entry = self.0.entry(asked);
        entry.or_insert_with(|| read(prelude.document.as_deref(), prelude.name.as_deref()))
    }
}

fn read(text: Option<&str>, wanted: Option<&str>) -> Document {
    let masked = text.filter(|text| document::is_operation(text)).map(document::mask);
    let outline = masked.as_ref().and_then(|masked| outline(masked, wanted));
    let name = match (&outline, text) {
        (Some(outline), _) => outline.name,
        // A name that the document does not hold is whatever the client chose to send.
        (None, Some(_)) => None,
        (None, None) => wanted,
    };
    Document {
        kind: outline.as_ref().map_or("query", |outline| outline.kind),
        name: name.map(str::to_owned),
        depth: outline.as_ref().map(|outline| outline.depth),
        fields: outline.as_ref().map(|outline| outline.fields),
        masked,
    }
}
