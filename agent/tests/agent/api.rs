//! What a change to private fields could take from the public types without anybody noticing.

use std::fmt::Debug;

use fieldscope_agent::testing::{Capture, CapturedCall, CapturedOperation, CapturedSpan};
use fieldscope_agent::*;

const fn shared<T: Debug + Send + Sync + Unpin + 'static>() {}
const fn cloned<T: Clone + Debug + Send + Sync + Unpin + 'static>() {}
const fn error<T: std::error::Error + Send + Sync + 'static>() {}

const _: () = {
    cloned::<(Agent, Builder, Protocol, Stats, Call, Caller)>();
    cloned::<(ServerLayer, ServerService<()>, GrpcLayer, GrpcService<()>)>();
    cloned::<(HttpMiddleware, UrlTemplate, TracedSchema<()>)>();
    cloned::<(CapturedCall, CapturedOperation, CapturedSpan)>();
    shared::<(Operation, RunningCall, Capture, DataLoader<()>)>();
    error::<Error>();
};
