//! HTTP calls through reqwest-middleware.

use std::borrow::Cow;

use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next, Result};

use crate::record::{Call, LONGEST_TEXT, Payload, Scope, What, cut};
use crate::target::Target;

/// Records each request of a client as a call, and sends the trace context and correlation ID along.
/// Add it after a retry middleware, so that it sees each attempt.
///
/// ```
/// # fn build(client: reqwest::Client) {
/// let client = reqwest_middleware::ClientBuilder::new(client)
///     .with(fieldscope_agent::HttpMiddleware::default())
///     .build();
/// # }
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct HttpMiddleware;

/// The route that a request's URL was made from. It is exported in place of the path and query.
///
/// ```
/// # fn send(client: reqwest_middleware::ClientWithMiddleware, name: &str) {
/// let request = client
///     .get(format!("https://people.example/{name}/avatar"))
///     .with_extension(fieldscope_agent::UrlTemplate::new("/{name}/avatar"));
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct UrlTemplate(Cow<'static, str>);

impl UrlTemplate {
    /// `template` starts with `/`, and holds no values.
    pub fn new(template: impl Into<Cow<'static, str>>) -> Self {
        Self(template.into())
    }
}

#[async_trait::async_trait]
impl Middleware for HttpMiddleware {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let Some(scope) = Scope::current() else { return next.run(request, extensions).await };
        let call = scope.open_call(describe(&request, extensions));
        call.inject(request.headers_mut());
        let result = next.run(request, extensions).await;
        let response = result.as_ref().ok();
        let status = response.map(|response| response.status().as_u16());
        call.answer(status.is_none_or(|code| code >= 400), status, response.map(Response::headers));
        result
    }
}

fn describe(request: &Request, extensions: &Extensions) -> Call {
    let body = request.body().map_or(Payload::Empty, |body| match body.as_bytes() {
        Some(bytes) if bytes.len() <= LONGEST_TEXT => {
            str::from_utf8(bytes).map_or(Payload::Unseen, |text| Payload::Text(text.to_owned()))
        }
        _ => Payload::Unseen,
    });
    let url = request.url().as_str();
    let what = What::Http {
        method: request.method().clone(),
        url: cut(url, LONGEST_TEXT).to_owned(),
        template: extensions.get::<UrlTemplate>().map(|template| template.0.clone()),
        body,
    };
    Call::new(what, Target::parse(url))
}
