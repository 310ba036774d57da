//! The wrapper round execution that goes with `#[resolvers]`.

use std::sync::Arc;
use std::time::Instant;

use super::engine::parser::types::OperationType;
use super::engine::{Data, Executor, Request, Response};
use futures_core::stream::BoxStream;

use super::request::{caller_in, chosen, read_variables, report};
use crate::agent::Agent;
use crate::engine::async_graphql::missing_loader::Explained;
use crate::engine::events::{Events, Subscribed};
use crate::operation::Operation;
use crate::record::Activity;
use crate::settings::{Settings, nanos};

/// A schema whose requests are recorded without an extension. It is an [`Executor`], so it goes
/// wherever a web framework's integration takes a schema.
#[derive(Clone, Debug)]
pub struct TracedSchema<E> {
    agent: Agent,
    schema: E,
}

impl<E: Executor> TracedSchema<E> {
    pub(crate) fn new(agent: &Agent, schema: E) -> Self {
        Self { agent: agent.clone(), schema }
    }

    /// Executes a query or mutation.
    pub async fn execute(&self, request: impl Into<Request>) -> Response {
        let mut request = request.into();
        let Some(shared) = self.agent.shared() else { return self.schema.execute(request).await };
        let operation = Operation::begin(Some(shared), Activity::Operation);
        let mut known = Subscribed::default();
        read(&mut request, &shared.settings, &mut known);
        operation.describe(|prelude| *prelude = known.prelude);
        operation.add_inputs(&known.inputs);
        caller_in(&request.data).inspect(|caller| operation.caller(caller));
        let response = operation.run(Explained::new(self.schema.execute(request))).await;
        report(&response, &operation);
        operation.finish();
        response
    }

    /// The schema inside.
    pub fn schema(&self) -> &E {
        &self.schema
    }
}

fn read(request: &mut Request, settings: &Settings, known: &mut Subscribed) {
    let Subscribed { prelude, inputs, is_subscription, .. } = known;
    prelude.set_document(&request.query);
    prelude.set_name(request.operation_name.as_deref());
    read_variables(&request.variables, settings, prelude, inputs);
    if !request.query.is_empty() {
        // The request keeps the parsed document, so the schema does not parse it again.
        let start = Instant::now();
        let operation =
            request.parsed_query().ok().and_then(|it| chosen(it, prelude.name.as_deref()));
        *is_subscription = operation.is_some_and(|it| it.ty == OperationType::Subscription);
        prelude.parse_ns = Some(nanos(start.elapsed()));
    }
}

#[cfg_attr(feature = "boxed-trait", async_trait::async_trait)]
impl<E: Executor> Executor for TracedSchema<E> {
    async fn execute(&self, request: Request) -> Response {
        TracedSchema::execute(self, request).await
    }

    fn execute_stream(
        &self,
        mut request: Request,
        session_data: Option<Arc<Data>>,
    ) -> BoxStream<'static, Response> {
        let mut known = Subscribed::in_this_request();
        if let Some(shared) = self.agent.shared() {
            read(&mut request, &shared.settings, &mut known);
        }
        if let Some(caller) =
            caller_in(&request.data).or(session_data.as_deref().and_then(caller_in))
        {
            known.caller.clone_from(caller);
        }
        let stream = self.schema.execute_stream(request, session_data);
        Box::pin(Events::new(&self.agent, known, stream, report))
    }
}
