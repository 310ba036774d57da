//! A future that runs in a scope.

use std::pin::Pin;
use std::task::{Context, Poll};

use super::link::Carrier;
use super::thread::Scope;

pin_project_lite::pin_project! {
    pub(crate) struct Scoped<F> {
        #[pin]
        future: F,
        scope: Option<Scope>,
        carrier: Carrier,
    }
}

impl<F> Scoped<F> {
    pub fn new(scope: Option<Scope>, future: F) -> Self {
        Self { future, scope, carrier: Carrier::default() }
    }
}

impl<F: Future> Future for Scoped<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        match this.scope {
            Some(scope) => scope.enter(|| this.carrier.run(|| this.future.poll(cx))),
            None => this.future.poll(cx),
        }
    }
}

/// The output of a future that has no `await` in it.
pub(crate) fn now<F: Future>(future: F) -> F::Output {
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    match std::pin::pin!(future).poll(&mut context) {
        std::task::Poll::Ready(output) => output,
        std::task::Poll::Pending => unreachable!("the future never waits"),
    }
}
