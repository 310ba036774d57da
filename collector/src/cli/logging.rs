//! Logs, as text or JSON, on standard error.

use std::io::{self, IsTerminal};

use anyhow::Context;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer, Registry, fmt};

pub type AnyLayer = Box<dyn Layer<Registry> + Send + Sync>;

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub struct Logging {
    /// How to write logs
    #[arg(long, env = "FIELDSCOPE_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: Format,
    /// A level, or a filter such as warn,fieldscope=debug
    #[arg(
        long,
        env = "FIELDSCOPE_LOG",
        value_name = "FILTER",
        default_value = "warn,fieldscope=info"
    )]
    log: String,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Logging {
    pub fn is_json(&self) -> bool {
        self.log_format == Format::Json
    }

    /// The filter is on the log's own layer, so that `other` sees every event.
    pub fn start(&self, other: Option<AnyLayer>) -> anyhow::Result<()> {
        let filter = EnvFilter::try_new(&self.log).context("cannot use --log")?;
        let log = fmt::layer().with_writer(io::stderr).log_internal_errors(false);
        let log = match self.log_format {
            Format::Json => log.json().flatten_event(true).boxed(),
            Format::Text => log.with_target(false).with_ansi(io::stderr().is_terminal()).boxed(),
        };
        Ok(Registry::default().with(other).with(log.with_filter(filter)).try_init()?)
    }
}
