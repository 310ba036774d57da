//! `fieldscope serve`: runs the collector until it is told to stop.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{bail, ensure};
use fieldscope_store::clickhouse::{self, ClickHouse};
use fieldscope_store::duck::Duck;
use fieldscope_store::{Clock, Retention, Store};
use http::{HeaderName, HeaderValue};

use super::alerts::AlertArgs;
use super::flags::{
    DEFAULT_DATA, IngestToken, Limits, ReadToken, URL_FILE, address, duration, size,
};
use super::logging::Logging;
use super::settings::SettingsArg;
use super::store::StoreArgs;
use crate::api::Access;
use crate::server::ingest::cors;
use crate::server::token::Token;
use crate::server::{Config, Listener, Server, Tls, stop_signals};

const DEFAULT_RETENTION_BYTES: u64 = 10_000_000_000;

#[derive(clap::Args)]
pub struct Args {
    /// The folder of the store [default: fieldscope-data; for demo, a temporary one]
    #[arg(long, env = "FIELDSCOPE_DATA", value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// Where to take OTLP over gRPC
    #[arg(long, env = "FIELDSCOPE_GRPC", value_name = "ADDR", default_value = "127.0.0.1:4317", value_parser = address)]
    grpc: SocketAddr,
    /// Where to take OTLP over HTTP, and Zipkin
    #[arg(long, env = "FIELDSCOPE_HTTP", value_name = "ADDR", default_value = "127.0.0.1:4318", value_parser = address)]
    http: SocketAddr,
    /// Where to serve the dashboard, the API, health and metrics
    #[arg(long, env = "FIELDSCOPE_UI", value_name = "ADDR", default_value = "127.0.0.1:4380", value_parser = address)]
    ui: SocketAddr,
    /// Where to serve SQL over the PostgreSQL protocol [default: off]
    #[arg(long, env = "FIELDSCOPE_PG", value_name = "ADDR", value_parser = address)]
    pg: Option<SocketAddr>,
    /// Ask a sender to connect again after this long, so that senders spread over replicas
    #[arg(long, env = "FIELDSCOPE_MAX_CONNECTION_AGE", value_name = "TIME", default_value = "5m", value_parser = connection_age)]
    max_connection_age: Duration,
    /// Analyse a trace once it has been quiet for this long [default: 10s; for demo, 2s]
    #[arg(long, env = "FIELDSCOPE_SETTLE", value_name = "TIME", value_parser = duration)]
    pub settle: Option<Duration>,
    #[command(flatten)]
    pub settings: SettingsArg,
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    retention: RetentionArgs,
    #[command(flatten)]
    pub access: AccessArgs,
    #[command(flatten)]
    pub alerts: AlertArgs,
    #[command(flatten, next_help_heading = "Limits")]
    limits: Limits,
    #[command(flatten)]
    pub logging: Logging,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Retention")]
struct RetentionArgs {
    /// How long spans, requests, resolvers and calls stay after they arrive
    #[arg(long, env = "FIELDSCOPE_RETENTION", value_name = "TIME", default_value = "7d", value_parser = duration)]
    retention: Duration,
    /// Delete the oldest spans early to keep the store under this size [default: 80% of the room on the disk; on DuckDB at most 10GB]
    #[arg(long, env = "FIELDSCOPE_RETENTION_SIZE", value_name = "SIZE", value_parser = size)]
    retention_size: Option<u64>,
    /// How long findings and roll-ups stay; never less than spans
    #[arg(long, env = "FIELDSCOPE_SUMMARY_RETENTION", value_name = "TIME", default_value = "90d", value_parser = duration)]
    summary_retention: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
pub struct AccessArgs {
    #[command(flatten)]
    pub ingest_token: IngestToken,
    #[command(flatten)]
    read_token: ReadToken,
    /// Serve reads beyond loopback without a read token
    #[arg(long, env = "FIELDSCOPE_ALLOW_ANONYMOUS_READS", value_parser = clap::builder::BoolishValueParser::new())]
    allow_anonymous_reads: bool,
    /// Host names that the dashboard answers to without a read token, besides localhost; * for any
    #[arg(long, env = "FIELDSCOPE_ALLOW_HOST", value_name = "NAME", value_delimiter = ',')]
    allow_host: Vec<String>,
    /// Origins whose pages may send traces from a browser, such as https://shop.example; * for any
    #[arg(long, env = "FIELDSCOPE_CORS_ORIGIN", value_name = "ORIGIN", value_delimiter = ',', value_parser = cors::origin)]
    #[allow(rustdoc::bare_urls, reason = "this text is the flag's help")]
    cors_origin: Vec<HeaderValue>,
    /// The header in which your proxy names the signed-in user, to record who ignores a problem
    #[arg(long, env = "FIELDSCOPE_USER_HEADER", value_name = "NAME")]
    user_header: Option<HeaderName>,
    /// A PEM certificate chain, which turns TLS on for every listener
    #[arg(long, env = "FIELDSCOPE_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "FIELDSCOPE_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The prefix under which a proxy serves the dashboard, such as /fieldscope
    #[arg(long, env = "FIELDSCOPE_BASE_PATH", value_name = "PATH", default_value = "/", value_parser = base_path)]
    base_path: String,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    args.logging.start(None)?;
    let data = args.data.clone().unwrap_or_else(|| DEFAULT_DATA.into());
    serve(&args, &data, async |_| Ok(async {}))
}

/// Serves until a signal. `beside` starts what runs with the collector, and returns its shutdown.
pub fn serve<F: Future<Output = ()>>(
    args: &Args,
    data: &Path,
    beside: impl AsyncFnOnce(&Server) -> anyhow::Result<F>,
) -> anyhow::Result<ExitCode> {
    crate::allocator::return_memory_soon();
    let threads = args.limits.options(false)?.threads;
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?;
    let outcome = runtime.block_on(async {
        let mut stop_signal = stop_signals()?;
        let config = tokio::select! {
            config = configure(args, data) => config?,
            () = stop_signal() => return Ok(ExitCode::SUCCESS),
        };
        let server = Server::start(config)?;
        announce(args, data, &server);
        let stop_beside = beside(&server).await?;
        stop_signal().await;
        tracing::info!("stopping; a second signal stops at once, and loses nothing either");
        let drain = async {
            stop_beside.await;
            server.drain().await;
        };
        tokio::select! { () = drain => {}, () = stop_signal() => {} }
        Ok(ExitCode::SUCCESS)
    });
    runtime.shutdown_background();
    match outcome {
        Err(error) if args.logging.is_json() => {
            tracing::error!("{error:#}");
            Ok(ExitCode::from(super::BAD_INPUT))
        }
        outcome => outcome,
    }
}

async fn configure(args: &Args, data: &Path) -> anyhow::Result<Config> {
    let access = &args.access;
    let (ingest_token, read_token) = (access.ingest_token.load()?, access.read_token.load()?);
    ensure!(
        read_token.is_none() || read_token != ingest_token,
        "the read token must differ from the ingest token, which every service holds"
    );
    let mut reads = [Some(args.ui), args.pg].into_iter().flatten();
    if let Some(open) = reads.find(|address| !address.ip().to_canonical().is_loopback())
        && read_token.is_none()
        && !access.allow_anonymous_reads
    {
        bail!(
            "anybody who reaches {open} could read all traces; set --read-token, or --allow-anonymous-reads"
        );
    }
    let tls = access.tls_cert.as_deref().zip(access.tls_key.as_deref());
    let tls = tls.map(|(certificate, key)| Tls::load(certificate, key)).transpose()?;
    let (settings, options) = (args.settings.load()?, args.limits.options(false)?);
    let RetentionArgs { retention, retention_size, summary_retention } = args.retention;
    // Before the ports are bound, so that senders are not kept hanging while ClickHouse is down.
    let shared = match args.store.address()? {
        Some(address) => {
            let (replica, query_limits) = (args.store.replica, options.query_limits);
            let options = clickhouse::Options {
                address,
                replica,
                query_limits,
                span_age: retention,
                clock: Clock::system(),
            };
            Some(ClickHouse::open(options).await?)
        }
        None => None,
    };
    let grpc = Listener::bind(args.grpc, "grpc").await?.with_max_age(args.max_connection_age);
    let http = Listener::bind(args.http, "http").await?.with_max_age(args.max_connection_age);
    let ui = Listener::bind(args.ui, "ui").await?;
    let pg = match args.pg {
        Some(address) => Some(Listener::bind(address, "pg").await?),
        None => None,
    };
    let lifecycle =
        args.alerts.config(&(local_url(ui.address, tls.is_some()) + &access.base_path))?;
    let (store, most) = match shared {
        Some(shared) => (Store::new(shared), u64::MAX),
        None => (Store::new(Duck::open(data, options, Clock::system())?), DEFAULT_RETENTION_BYTES),
    };
    let usage = store.usage();
    let room = usage.free_bytes.map_or(u64::MAX, |free| (free + usage.disk_bytes) / 5 * 4);
    Ok(Config {
        grpc,
        http,
        ui,
        pg,
        ingest_token: ingest_token.as_deref().map(Token::new),
        cors_origins: access.cors_origin.clone(),
        access: Access {
            token: read_token.as_deref().map(Token::new),
            hosts: access.allow_host.iter().map(|host| host.trim().into()).collect(),
            base_path: access.base_path.clone(),
            has_tls: tls.is_some(),
            user_header: access.user_header.clone(),
        },
        tls,
        store,
        settings,
        lifecycle: (args.store.replica.index == 0).then_some(lifecycle),
        settle: args.settle.unwrap_or(Duration::from_secs(10)),
        retention: Retention {
            span_age: retention,
            summary_age: summary_retention.max(retention),
            // A disk that something else has filled is no reason to delete what the store holds.
            max_bytes: retention_size.unwrap_or(room.max(usage.disk_bytes).min(most)),
        },
        sql_timeout: options.query_limits.time,
        memory_bytes: options.memory_bytes,
        threads: options.threads,
    })
}

fn announce(args: &Args, data: &Path, server: &Server) {
    let [grpc, http, ui] = [server.addresses.grpc, server.addresses.http, server.addresses.ui]
        .map(|address| url(server, address));
    let ui = ui + &args.access.base_path;
    let pg = server.addresses.pg.map(|address| format!("postgresql://{address}/fieldscope"));
    let data = if let Ok(Some(address)) = args.store.address() {
        address.to_string()
    } else {
        // Only a convenience, which a full disk must not turn into a failure to start.
        let _ = std::fs::write(data.join(URL_FILE), &ui);
        data.display().to_string()
    };
    let version = env!("CARGO_PKG_VERSION");
    if args.logging.is_json() {
        tracing::info!(version, %data, grpc, http, ui, pg, "listening");
    } else {
        let pg = pg.map(|pg| format!("  SQL        {pg}\n")).unwrap_or_default();
        eprintln!(
            "Fieldscope {version}, storing in {data}\n  OTLP/gRPC  {grpc}\n  OTLP/HTTP  {http}\n{pg}  Dashboard  {ui}"
        );
    }
}

/// How this machine reaches a listener.
pub fn url(server: &Server, address: SocketAddr) -> String {
    local_url(address, server.app.access.has_tls)
}

fn local_url(mut address: SocketAddr, has_tls: bool) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(IpAddr::V4(Ipv4Addr::LOCALHOST));
    }
    format!("{}://{address}", if has_tls { "https" } else { "http" })
}

fn connection_age(text: &str) -> Result<Duration, String> {
    let age = duration(text)?;
    if age < Duration::from_secs(1) { Err("expected 1s or more".into()) } else { Ok(age) }
}

fn base_path(text: &str) -> Result<String, &'static str> {
    let path = text.trim_matches('/');
    let is_plain =
        path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_.~".contains(&byte));
    match path {
        "" => Ok(String::new()),
        _ if is_plain => Ok(format!("/{path}")),
        _ => Err("expected a path of letters, digits, - and _"),
    }
}
