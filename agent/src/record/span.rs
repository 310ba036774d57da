//! Spans as they are noted on the request path. Times are nanoseconds since the recording began.

use std::borrow::Cow;
use std::ops::Range;
use std::panic::Location;
use std::sync::Arc;

use super::code::Code;
use super::paths::PathFieldId;
use crate::target::Target;

/// A span's index in its recording. A parent always has a lower one, and the root has 0.
pub(crate) type Slot = usize;

/// Longer statements, URLs and messages are cut.
pub(crate) const LONGEST_TEXT: usize = 16 << 10;
/// Longer documents are cut.
pub(crate) const LONGEST_DOCUMENT: usize = 64 << 10;

#[derive(Debug)]
pub(crate) struct Span {
    pub parent: Slot,
    pub start: u64,
    /// `None` while it runs, and for good if it was cancelled with its request.
    pub end: Option<u64>,
    pub failed: bool,
    pub body: Body,
}

#[derive(Debug)]
pub(crate) enum Body {
    Server(Box<Server>),
    Operation(Box<Execution>),
    Resolver(Resolver),
    Batch(Box<Batch>),
    Call(Box<Call>),
    /// One of the application's `tracing` spans.
    App(Box<App>),
}

#[derive(Debug, Default)]
pub(crate) struct Server {
    pub method: http::Method,
    pub route: Option<String>,
    pub path: String,
    pub is_grpc: bool,
    pub status: Option<u16>,
}

/// What is known of an operation before it executes. The events of a subscription share it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Prelude {
    pub document: Option<Arc<str>>,
    pub name: Option<Arc<str>>,
    /// Only when the user opted in.
    pub variables: Option<Arc<str>>,
    pub parse_ns: Option<u64>,
    pub validate_ns: Option<u64>,
    pub depth: Option<usize>,
    pub complexity: Option<usize>,
}

#[derive(Debug, Default)]
pub(crate) struct Execution {
    pub prelude: Prelude,
    pub client_name: Option<Arc<str>>,
    pub client_version: Option<Arc<str>>,
    pub errors: Vec<ResponseError>,
    pub error_count: usize,
    pub cancelled: bool,
}

#[derive(Debug, Default)]
pub(crate) struct ResponseError {
    pub message: String,
    pub path: String,
    pub code: Option<String>,
}

#[derive(Debug)]
pub(crate) struct Resolver {
    pub path_field: PathFieldId,
    /// Where its path is in `State::resolver_paths`. Empty until its first poll returns.
    pub path: Range<usize>,
    pub own_ns: Option<u64>,
    /// Where it is, if it reports itself. The executions of `_entities` differ in this.
    pub code: Option<&'static Code>,
    /// Its first poll ran without a carrier, so a query sent then strayed to the operation.
    pub began_uncarried: bool,
    /// Its loads that are open, or that a batch has taken. They name this span, so it must stay.
    pub loads: u32,
}

#[derive(Debug)]
pub(crate) struct Batch {
    pub loader: &'static str,
    pub size: usize,
    /// The trace and span ids of the resolvers that waited.
    pub links: Vec<(u128, u64)>,
}

#[derive(Debug)]
pub(crate) struct App {
    pub name: &'static str,
    /// Only when the user opted in.
    pub fields: Vec<(&'static str, String)>,
    /// Its file and line.
    pub place: Option<(&'static str, u32)>,
    /// The call that its fields describe. It becomes that call, unless it has calls inside.
    pub call: Option<Box<Call>>,
    pub has_calls: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub what: What,
    pub target: Target,
    pub region: Option<String>,
    /// The HTTP or gRPC status.
    pub status: Option<u16>,
    pub keys: Option<u32>,
    pub repeats: u64,
    /// It came from another thread without saying which resolver made it.
    pub is_stray: bool,
    /// A `tracing` span described it, and no integration saw it.
    pub is_described: bool,
    /// Where the application made it. An integration cannot know that.
    pub location: Option<&'static Location<'static>>,
}

#[derive(Clone, Debug)]
pub(crate) enum What {
    Sql { system: Cow<'static, str>, text: String },
    Redis { text: String },
    Http { method: http::Method, url: String, template: Option<Cow<'static, str>>, body: Payload },
    Grpc { method: String },
    Other { system: Cow<'static, str>, name: Cow<'static, str> },
}

/// A request body. It is never exported, but it tells two calls to one URL apart.
#[derive(Clone, Debug)]
pub(crate) enum Payload {
    Empty,
    Text(String),
    Unseen,
}

impl Call {
    pub fn new(what: What, target: Target) -> Self {
        Self {
            what,
            target,
            region: None,
            status: None,
            keys: None,
            repeats: 0,
            is_stray: false,
            is_described: false,
            location: None,
        }
    }

    pub fn bytes(&self) -> usize {
        let text = match &self.what {
            What::Sql { text, .. } | What::Redis { text } => text.len(),
            What::Http { url, body: Payload::Text(body), .. } => url.len() + body.len(),
            What::Http { url, .. } => url.len(),
            What::Grpc { method } => method.len(),
            What::Other { name, .. } => name.len(),
        };
        size_of::<Self>() + 96 + text + self.target.host.len() + self.target.database.len()
    }
}

impl Body {
    /// The heap memory that it holds when it is made.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Server(server) => size_of::<Server>() + 2 * server.path.len(),
            Self::Operation(_) => size_of::<Execution>(),
            Self::Resolver(_) => 0,
            Self::Batch(batch) => size_of::<Batch>() + size_of_val(batch.links.as_slice()),
            Self::App(app) => {
                size_of::<App>() + app.fields.iter().map(|(_, text)| 64 + text.len()).sum::<usize>()
            }
            Self::Call(call) => call.bytes(),
        }
    }
}

/// The start of `text`, at most `longest` bytes of it.
pub(crate) fn cut(text: &str, longest: usize) -> &str {
    let end = (0..=longest.min(text.len())).rfind(|end| text.is_char_boundary(*end));
    &text[..end.unwrap_or(0)]
}
