//! The extension, which sees every field with no change to resolvers.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use super::engine::extensions::{
    Extension, ExtensionContext, ExtensionFactory, NextExecute, NextParseQuery, NextPrepareRequest,
    NextRequest, NextResolve, NextSubscribe, NextValidation, ResolveInfo,
};
use super::engine::parser::types::{
    ExecutableDocument, OperationDefinition, OperationType, Selection,
};
use super::engine::{
    QueryPathNode, QueryPathSegment, Request, Response, ServerError, ServerResult,
    ValidationResult, Value, Variables,
};
use futures_core::Stream;
use futures_core::future::BoxFuture;
use futures_core::stream::BoxStream;

use super::field::{ENTITIES, Hooked};
use super::print;
use super::request::{caller_in, chosen, read_variables, report};
use crate::engine::async_graphql::Factory;
use crate::engine::async_graphql::missing_loader::Explained;
use crate::engine::events::Subscribed;
use crate::operation::Operation;
use crate::record::{Activity, Resolving, Scope, Shared, current_frame, end_own_time};
use crate::settings::nanos;

impl ExtensionFactory for Factory {
    fn create(&self) -> Arc<dyn Extension> {
        match self.0.shared() {
            Some(shared) => Arc::new(Hooks { shared: shared.clone(), seen: Arc::default() }),
            None => Arc::new(NoHooks),
        }
    }
}

struct NoHooks;

impl Extension for NoHooks {}

/// Lives as long as one request, or one subscription.
struct Hooks {
    shared: Arc<Shared>,
    seen: Arc<Mutex<Seen>>,
}

#[derive(Default)]
struct Seen {
    request: Subscribed,
    /// `None` for a stream, on which the `request` hook never fires.
    operation: Option<Operation>,
    has_executed: bool,
    is_only_entities: bool,
}

fn lock(seen: &Mutex<Seen>) -> MutexGuard<'_, Seen> {
    seen.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Seen {
    /// Hands what was learnt before execution to the operation, once.
    fn publish(&mut self) {
        if let Some(operation) = self.operation.as_ref().filter(|_| !self.has_executed) {
            operation.describe(|prelude| *prelude = std::mem::take(&mut self.request.prelude));
            operation.add_inputs(&self.request.inputs);
        }
        self.has_executed = true;
    }

    fn begin_event(&mut self, shared: &Arc<Shared>) -> Operation {
        let activity = Activity::HookedOperation;
        let wrapped =
            Scope::peek().and_then(|outer| Operation::take_over(shared, &outer, activity));
        let event = wrapped.unwrap_or_else(|| self.request.begin_event(shared, activity));
        self.request.end_event();
        event
    }
}

/// Takes the operation out when the request ends, however it ends.
struct Running<'a>(&'a Mutex<Seen>);

impl Running<'_> {
    fn end(&self) -> Option<Operation> {
        let mut seen = lock(self.0);
        seen.publish();
        seen.operation.take()
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        drop(self.end());
    }
}

#[async_trait::async_trait]
impl Extension for Hooks {
    async fn request(&self, ctx: &ExtensionContext<'_>, next: NextRequest<'_>) -> Response {
        let operation = Operation::begin(Some(&self.shared), Activity::HookedOperation);
        let response = operation.run(Explained::new(next.run(ctx)));
        lock(&self.seen).operation = Some(operation);
        let running = Running(&self.seen);
        let response = response.await;
        if let Some(operation) = running.end() {
            report(&response, &operation);
            operation.finish();
        }
        response
    }

    fn subscribe<'s>(
        &self,
        ctx: &ExtensionContext<'_>,
        stream: BoxStream<'s, Response>,
        next: NextSubscribe<'_>,
    ) -> BoxStream<'s, Response> {
        lock(&self.seen).request = Subscribed::in_this_request();
        let (shared, seen) = (self.shared.clone(), self.seen.clone());
        Box::pin(Rejections { stream: next.run(ctx, stream), shared, seen })
    }

    async fn prepare_request(
        &self,
        ctx: &ExtensionContext<'_>,
        request: Request,
        next: NextPrepareRequest<'_>,
    ) -> ServerResult<Request> {
        {
            let Seen { request: known, operation, .. } = &mut *lock(&self.seen);
            let Subscribed { prelude, inputs, .. } = known;
            prelude.set_document(&request.query);
            prelude.set_name(request.operation_name.as_deref());
            read_variables(&request.variables, &self.shared.settings, prelude, inputs);
            match (caller_in(&request.data).or(caller_in(ctx.session_data)), operation) {
                (Some(caller), Some(operation)) => operation.caller(caller),
                (Some(caller), None) => known.caller.clone_from(caller),
                (None, _) => {}
            }
        }
        next.run(ctx, request).await
    }

    async fn parse_query(
        &self,
        ctx: &ExtensionContext<'_>,
        query: &str,
        variables: &Variables,
        next: NextParseQuery<'_>,
    ) -> ServerResult<ExecutableDocument> {
        let start = Instant::now();
        let parsed = next.run(ctx, query, variables).await;
        let Seen { request, is_only_entities, .. } = &mut *lock(&self.seen);
        request.prelude.parse_ns = Some(nanos(start.elapsed()));
        let document = parsed?;
        if !query.is_empty() && request.prelude.document.is_none() {
            request.prelude.set_document(query);
        } else if query.is_empty() {
            // Printed even when the text came along, so that a persisted query has one document.
            let operations = document.operations.iter();
            let operations = operations.map(|(name, it)| (name.map(|it| it.as_str()), &it.node));
            request.prelude.set_document(&print::document(operations, document.fragments.iter()));
        }
        if let Some(operation) = chosen(&document, request.prelude.name.as_deref()) {
            request.is_subscription = operation.ty == OperationType::Subscription;
            *is_only_entities = selects_only_entities(operation);
        }
        Ok(document)
    }

    async fn validation(
        &self,
        ctx: &ExtensionContext<'_>,
        next: NextValidation<'_>,
    ) -> Result<ValidationResult, Vec<ServerError>> {
        let start = Instant::now();
        let result = next.run(ctx).await;
        let prelude = &mut lock(&self.seen).request.prelude;
        prelude.validate_ns = Some(nanos(start.elapsed()));
        if let Ok(valid) = &result {
            (prelude.depth, prelude.complexity) = (Some(valid.depth), Some(valid.complexity));
        }
        result
    }

    async fn execute(
        &self,
        ctx: &ExtensionContext<'_>,
        operation_name: Option<&str>,
        next: NextExecute<'_>,
    ) -> Response {
        let (event, is_only_entities) = {
            let mut seen = lock(&self.seen);
            seen.publish();
            (
                seen.operation.is_none().then(|| seen.begin_event(&self.shared)),
                seen.is_only_entities,
            )
        };
        // A dynamic schema has no hook for `_entities`, so it is timed from here for both kinds.
        let node = QueryPathNode { parent: None, segment: QueryPathSegment::Name(ENTITIES) };
        let parent_type = &ctx.schema_env.registry.query_type;
        let entities = Hooked { node: &node, parent_type, name: ENTITIES };
        let execution = match is_only_entities {
            true => Resolving::new(entities, next.run(ctx, operation_name)),
            false => Resolving::untimed(entities, next.run(ctx, operation_name)),
        };
        let Some(event) = event else { return execution.await };
        let response = event.run(Explained::new(execution)).await;
        report(&response, &event);
        event.finish();
        response
    }

    // Written out, since `async_trait` would put a second state machine round every field.
    fn resolve<'this, 'ctx, 'data, 'info, 'next, 'future>(
        &'this self,
        ctx: &'ctx ExtensionContext<'data>,
        info: ResolveInfo<'info>,
        next: NextResolve<'next>,
    ) -> BoxFuture<'future, ServerResult<Option<Value>>>
    where
        'this: 'future,
        'ctx: 'future,
        'data: 'future,
        'info: 'future,
        'next: 'future,
    {
        let is_timed_already =
            info.name == ENTITIES && current_frame().activity == Activity::Entities;
        if let QueryPathSegment::Index(_) = info.path_node.segment {
            end_own_time();
        } else if !info.is_for_introspection && !is_timed_already {
            let field =
                Hooked { node: info.path_node, parent_type: info.parent_type, name: info.name };
            return Box::pin(Resolving::new(field, next.run(ctx, info)));
        }
        Box::pin(next.run(ctx, info))
    }
}

fn selects_only_entities(operation: &OperationDefinition) -> bool {
    matches!(&operation.selection_set.node.items[..], [only] if matches!(
        &only.node,
        Selection::Field(field) if field.node.alias.is_none() && field.node.name.node == ENTITIES
    ))
}

/// Records a stream's request that was refused before it could execute.
struct Rejections<'s> {
    stream: BoxStream<'s, Response>,
    shared: Arc<Shared>,
    seen: Arc<Mutex<Seen>>,
}

impl Stream for Rejections<'_> {
    type Item = Response;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Response>> {
        let response = ready!(self.stream.as_mut().poll_next(cx));
        let mut seen = lock(&self.seen);
        if let Some(response) = response.as_ref().filter(|_| !seen.has_executed) {
            let event = seen.begin_event(&self.shared);
            report(response, &event);
            event.finish();
        }
        Poll::Ready(response)
    }
}
