//! Sends batch after batch, and holds on to one for as long as the collector is away.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use opentelemetry::{Array, Value};
use opentelemetry_otlp::SpanExporter;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{SpanData, SpanExporter as _};

use super::transport::{Destination, is_refusal};
use crate::convert::Finished;
use crate::error::{Error, warn};
use crate::queue::Entry;
use crate::record::{Shared, random};

/// Well under the 4 MiB that gRPC receivers take by default.
const MAX_MESSAGE_BYTES: usize = 2 << 20;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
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
            let exporter = runtime.block_on(async { destination.exporter() })?;
            Ok((runtime, exporter))
        });
        let (runtime, mut exporter) = match parts {
            Ok(parts) => parts,
            Err(error) => return drop(report.send(Err(error))),
        };
        let _ = report.send(Ok(()));
        exporter.set_resource(&resource);
        let url = &destination.url;
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        let address = format!("{}{port}", url.host().unwrap_or_default());
        let mut worker = Worker { shared: &shared, exporter, address, warned: None, batch: vec![] };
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
    exporter: SpanExporter,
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
        let (mut pause, mut was_hurried) = (FIRST_PAUSE, false);
        let outcome = loop {
            let Err(error) = self.send(dropped).await else { break Some(dropped) };
            let is_refusal = is_refusal(&error);
            if self.warned.is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
                self.warned = Some(Instant::now());
                let next = match is_refusal {
                    true if error.contains("status code: 404") => {
                        "they are dropped. Is that the collector's --http port?"
                    }
                    true => "they are dropped",
                    false => "trying again",
                };
                warn(format_args!("cannot send spans to {} ({error}); {next}", self.address));
            }
            if is_refusal {
                break None;
            }
            was_hurried |= self.pause(pause.mul_f64(0.5 + random(|it| it.f64()) / 2.0)).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        };
        // The hurry was meant for all that waits, not for this batch alone.
        if was_hurried {
            self.shared.queue.hurry.notify_one();
        }
        outcome
    }

    /// Span ids are the same each time, so a collector can tell what it has had before.
    async fn send(&self, mut dropped: u64) -> Result<(), String> {
        let mut spans = Vec::with_capacity(self.batch.iter().map(|entry| entry.spans).sum());
        for entry in &self.batch {
            entry.item.write(std::mem::take(&mut dropped), &mut spans);
        }
        while !spans.is_empty() {
            let mut bytes = 0;
            let fit = spans.iter().take_while(|span| {
                bytes += wire_size(span);
                bytes <= MAX_MESSAGE_BYTES
            });
            let rest = spans.split_off(fit.count().max(1));
            self.exporter.export(spans).await.map_err(|error| error.to_string())?;
            spans = rest;
        }
        Ok(())
    }
}

/// An estimate on the high side.
fn wire_size(span: &SpanData) -> usize {
    let of_events = span.events.iter().flat_map(|event| &event.attributes);
    let attributes = span.attributes.iter().chain(of_events).map(|pair| match &pair.value {
        Value::String(text) => 48 + text.as_str().len(),
        Value::Array(Array::String(list)) => list.iter().map(|it| 48 + it.as_str().len()).sum(),
        _ => 48,
    });
    96 + span.name.len() + 40 * span.links.len() + attributes.sum::<usize>()
}
