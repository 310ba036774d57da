//! Sends batch after batch, and holds on to one for as long as the collector is away.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bytes::Bytes;
use fieldscope_proto::outside::REMEDY;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTracePartialSuccess;
use opentelemetry_sdk::Resource;

use super::message::Envelope;
use super::transport::{Destination, Failure, Next, Transport};
use crate::convert::{Finished, encode};
use crate::error::{Error, warn, warn_of_set_up};
use crate::queue::Entry;
use crate::record::{Shared, cut, random};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A mistaken `Retry-After` must not silence the agent for good.
const LONGEST_ASKED_PAUSE: Duration = Duration::from_secs(3600);
const LONGEST_REASON: usize = 512;
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Starts the thread. It has a runtime of its own, so the host needs none and never waits for it.
pub(crate) fn start(
    shared: Arc<Shared>,
    destination: Destination,
    resource: Resource,
    interval: Duration,
) -> Result<(), Error> {
    let no_thread = |error: std::io::Error| Error::new("export thread", error);
    let (report, started) = std::sync::mpsc::sync_channel(1);
    let run = move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let parts = runtime.map_err(no_thread).and_then(|runtime| {
            let transport = runtime.block_on(async { destination.transport() })?;
            Ok((runtime, transport))
        });
        let (runtime, transport) = match parts {
            Ok(parts) => parts,
            Err(error) => return drop(report.send(Err(error))),
        };
        let _ = report.send(Ok(()));
        let url = &destination.url;
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let address = format!("{}{port}", url.host().unwrap_or_default());
        let envelope = Envelope::new(&resource);
        let mut worker =
            Worker { shared: &shared, transport, envelope, address, warned: None, batch: vec![] };
        // A panic, as in the host's subscriber when it gets a warning, costs only one batch.
        let mut is_closed = false;
        while !is_closed {
            let until_closed = async {
                tokio::select! {
                    () = shared.queue.closed.notified() => {}
                    () = worker.run(interval) => {}
                }
            };
            is_closed = catch_unwind(AssertUnwindSafe(|| runtime.block_on(until_closed))).is_ok()
                || shared.queue.is_closed();
            shared.queue.settle(&std::mem::take(&mut worker.batch), None);
        }
    };
    std::thread::Builder::new().name("fieldscope-export".into()).spawn(run).map_err(no_thread)?;
    started.recv().map_err(|_| Error::new("export thread", "it stopped while starting"))?
}

struct Worker<'a> {
    shared: &'a Shared,
    transport: Transport,
    envelope: Envelope,
    address: String,
    warned: Option<Instant>,
    batch: Vec<Entry<Finished>>,
}

impl Worker<'_> {
    async fn run(&mut self, interval: Duration) {
        let queue = &self.shared.queue;
        loop {
            self.pause(interval).await;
            // Only what waits now, or a steady trickle would be sent one request at a time.
            let mut due = queue.waiting();
            while due > 0 {
                self.batch = queue.take().into_iter().map(Finished::take).collect();
                due = due.saturating_sub(self.batch.len().max(1));
                let reported = self.deliver().await;
                queue.settle(&std::mem::take(&mut self.batch), reported);
            }
        }
    }

    /// Returns whether it was cut short.
    async fn pause(&self, duration: Duration) -> bool {
        tokio::time::timeout(duration, self.shared.queue.hurry.notified()).await.is_ok()
    }

    /// Returns the count of lost requests that arrived with the batch, or `None` if it was refused.
    async fn deliver(&mut self) -> Option<u64> {
        let dropped = if self.batch.is_empty() { 0 } else { self.shared.queue.unreported_drops() };
        static WARNED_OF_CALLS: AtomicBool = AtomicBool::new(false);
        let has_calls_outside = self.batch.iter().any(|entry| entry.item.has_calls_outside());
        if has_calls_outside && !WARNED_OF_CALLS.swap(true, Relaxed) {
            warn_of_set_up(format_args!("calls outside any resolver are only counted. {REMEDY}"));
        }
        for part in encode(&self.batch, dropped).parts() {
            self.send(self.envelope.around(part)).await?;
        }
        Some(dropped)
    }

    /// Tries until the collector takes the message, or returns `None` when it refuses it for good.
    async fn send(&mut self, message: Bytes) -> Option<()> {
        let (mut pause, mut was_hurried) = (FIRST_PAUSE, false);
        let answer = loop {
            let Failure { reason, next } = match self.transport.send(message.clone()).await {
                Ok(answer) => break Some(answer),
                Err(failure) => failure,
            };
            let (address, reason) = (&self.address, cut(&reason, LONGEST_REASON));
            let then = if matches!(next, Next::Drop) { "they are dropped" } else { "trying again" };
            self.warn(&format!("cannot send spans to {address} ({reason}); {then}"));
            let backoff = pause.mul_f64(0.5 + random(|it| it.f64()) / 2.0);
            match next {
                Next::Drop => break None,
                Next::Retry => was_hurried |= self.pause(backoff).await,
                // Neither a flush nor a full queue cuts short what the collector asked for.
                Next::RetryAfter(asked) => {
                    tokio::time::sleep(asked.clamp(backoff, LONGEST_ASKED_PAUSE)).await;
                }
            }
            pause = (pause * 2).min(LONGEST_PAUSE);
        };
        // The hurry was meant for all that waits, not for this message alone.
        if was_hurried {
            self.shared.queue.hurry.notify_one();
        }
        let partial = answer?.partial_success.filter(|it| *it != Default::default());
        if let Some(ExportTracePartialSuccess { rejected_spans, error_message }) = partial {
            let (address, reason) = (&self.address, cut(&error_message, LONGEST_REASON));
            self.warn(&format!("{address} rejected {rejected_spans} spans of a batch: {reason}"));
        }
        Some(())
    }

    fn warn(&mut self, message: &str) {
        if self.warned.is_some_and(|warned| warned.elapsed() < WARNING_INTERVAL) {
            return;
        }
        // The first failure is most often a wrong address or token.
        match self.warned.replace(Instant::now()) {
            None => warn_of_set_up(format_args!("{message}")),
            Some(_) => warn(format_args!("{message}")),
        }
    }
}
