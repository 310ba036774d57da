//! `fieldscope import`: sends trace files to a running collector over OTLP/HTTP.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, bail};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans};
use prost::Message;
use reqwest::blocking::{Client, Response};
use reqwest::{StatusCode, Url, header};

use super::flags::IngestToken;
use super::{files, reach};

/// Large enough for the store's group commit, and far below any receiver's limit.
const BATCH_BYTES: usize = 2 << 20;
const ATTEMPTS: u32 = 8;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Args {
    /// OTLP, Jaeger, Zipkin or Apollo tracing files, compressed or not; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The collector's OTLP/HTTP address, which is its --http
    #[arg(long, env = "FIELDSCOPE_ENDPOINT", value_name = "URL", default_value = "http://127.0.0.1:4318", value_parser = traces_url)]
    endpoint: Url,
    #[command(flatten)]
    token: IngestToken,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = Client::builder().timeout(Duration::from_secs(120)).build()?;
    let mut sender = Sender {
        client,
        url: args.endpoint,
        token: args.token.load()?,
        batch: Vec::new(),
        bytes: 0,
        stored: 0,
    };
    let mut problems = files::read(&args.files, &mut |request| sender.add(request))?;
    if let Some(complaint) = sender.flush()? {
        eprintln!("error: {complaint}");
        problems += 1;
    }
    println!("Imported {} spans", sender.stored);
    Ok(files::exit_code(problems))
}

/// Takes a base address or the full route, with or without a scheme.
fn traces_url(endpoint: &str) -> Result<Url, String> {
    let scheme = if endpoint.contains("://") { "" } else { "http://" };
    let base = endpoint.trim_end_matches('/').trim_end_matches("/v1/traces");
    let url =
        Url::parse(&format!("{scheme}{base}/v1/traces")).map_err(|error| error.to_string())?;
    matches!(url.scheme(), "http" | "https")
        .then_some(url)
        .ok_or_else(|| "expected an http or https address".into())
}

struct Sender {
    client: Client,
    url: Url,
    token: Option<String>,
    batch: Vec<ResourceSpans>,
    bytes: usize,
    stored: u64,
}

impl Sender {
    /// Queues spans, sending whenever a batch is full. One scope's spans may fill several.
    fn add(&mut self, request: ExportTraceServiceRequest) -> anyhow::Result<Vec<String>> {
        let mut complaints = Vec::new();
        for mut of_resource in request.resource_spans {
            for mut of_scope in std::mem::take(&mut of_resource.scope_spans) {
                let mut spans = std::mem::take(&mut of_scope.spans).into_iter().peekable();
                while spans.peek().is_some() {
                    self.bytes += of_resource.encoded_len() + of_scope.encoded_len();
                    let mut part = ScopeSpans { spans: Vec::new(), ..of_scope.clone() };
                    while let Some(span) =
                        spans.next_if(|_| part.spans.is_empty() || self.bytes < BATCH_BYTES)
                    {
                        self.bytes += span.encoded_len();
                        part.spans.push(span);
                    }
                    self.batch
                        .push(ResourceSpans { scope_spans: vec![part], ..of_resource.clone() });
                    if self.bytes >= BATCH_BYTES {
                        complaints.extend(self.flush()?);
                    }
                }
            }
        }
        Ok(complaints)
    }

    /// Sends the batch, and returns the collector's complaint if it rejected some spans.
    fn flush(&mut self) -> anyhow::Result<Option<String>> {
        let request = ExportTraceServiceRequest { resource_spans: std::mem::take(&mut self.batch) };
        self.bytes = 0;
        let sent = files::span_count(&request.resource_spans) as u64;
        if sent == 0 {
            return Ok(None);
        }
        let body = self.post(request.encode_to_vec().into())?.bytes()?;
        let response = ExportTraceServiceResponse::decode(body)
            .with_context(|| format!("{} is not an OTLP receiver", self.url))?;
        let partial = response.partial_success.unwrap_or_default();
        let rejected = u64::try_from(partial.rejected_spans).unwrap_or(0);
        self.stored += sent.saturating_sub(rejected);
        Ok((rejected > 0)
            .then(|| format!("the collector rejected {rejected} spans: {}", partial.error_message)))
    }

    /// Sending again is safe, since the collector stores a span once.
    fn post(&self, body: bytes::Bytes) -> anyhow::Result<Response> {
        let mut attempt = 1;
        loop {
            let mut request = self
                .client
                .post(self.url.clone())
                .header(header::CONTENT_TYPE, "application/x-protobuf");
            if let Some(token) = &self.token {
                request = request.bearer_auth(token);
            }
            let response = request.body(body.clone()).send().map_err(|error| {
                let advice = "Is `fieldscope serve` running, with this as its --http address?";
                reach::unreachable(self.url.as_str(), error, advice)
            })?;
            match response.status() {
                status if status.is_success() => return Ok(response),
                status if matches!(status.as_u16(), 429 | 502..=504) && attempt < ATTEMPTS => {
                    let asked = response
                        .headers()
                        .get(header::RETRY_AFTER)
                        .and_then(|value| value.to_str().ok()?.parse().ok());
                    std::thread::sleep(
                        Duration::from_secs(asked.unwrap_or(1 << (attempt - 1))).min(LONGEST_WAIT),
                    );
                    attempt += 1;
                }
                StatusCode::UNAUTHORIZED => {
                    return Err(reach::unauthorized(
                        self.url.as_str(),
                        "ingest",
                        self.token.is_some(),
                    ));
                }
                status @ (StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED) => {
                    bail!(
                        "{} answered {status}; --endpoint takes the collector's --http address, whose port is 4318 by default",
                        self.url
                    )
                }
                status => {
                    let reason =
                        tonic_types::Status::decode(response.bytes()?).unwrap_or_default().message;
                    bail!(
                        "{} answered {status} after {} spans were imported. {reason}",
                        self.url,
                        self.stored
                    )
                }
            }
        }
    }
}
