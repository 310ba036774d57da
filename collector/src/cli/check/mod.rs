//! `fieldscope check`: a gate for CI, on trace files or on the spans that a command sends.

mod command;
mod formats;
mod gate;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use self::formats::Format;
use self::gate::{Baseline, Budget, Rules};
use super::offline::{Offline, SettingsArg};
use super::{GATE_FAILED, files, text};

#[derive(clap::Args)]
#[command(
    after_help = "Exits 0 when it passes, 1 when it fails, 2 on bad input or no spans, and with COMMAND's own code when that fails."
)]
pub struct Args {
    /// Trace files, as for analyze; - is standard input
    #[arg(value_name = "FILE", required_unless_present = "command")]
    files: Vec<PathBuf>,
    /// A JSON report from analyze or check, whose findings are allowed
    #[arg(long, env = "FIELDSCOPE_BASELINE", value_name = "REPORT.json")]
    baseline: Option<PathBuf>,
    /// Also fail when an operation's p95 is over a limit: Feed=200ms, or 200ms for all. May repeat
    #[arg(long, env = "FIELDSCOPE_BUDGET", value_name = "[OPERATION=]TIME", value_delimiter = ';')]
    budget: Vec<Budget>,
    /// Also fail on new slow resolvers, which a busy machine can cause
    #[arg(long, env = "FIELDSCOPE_SLOW_RESOLVERS", value_parser = clap::builder::BoolishValueParser::new())]
    slow_resolvers: bool,
    /// How to print the verdict
    #[arg(long, env = "FIELDSCOPE_FORMAT", default_value = "text")]
    format: Format,
    #[command(flatten)]
    settings: SettingsArg,
    /// A test suite or load test, run with the OTEL_* variables pointed at a temporary receiver
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let baseline = args.baseline.as_deref().map(Baseline::load).transpose()?.unwrap_or_default();
    let rules = Rules { baseline, budgets: args.budget, slow_resolvers: args.slow_resolvers };
    let mut offline = Offline::new(args.settings.load()?);
    let mut problems = files::read(&args.files, &mut |request| Ok(offline.add(request)))?;
    let ran = args
        .command
        .split_first()
        .map(|(program, arguments)| command::run(program, arguments, &mut offline))
        .transpose()?;
    problems += ran.as_ref().map_or(0, |ran| ran.problems);
    let failure = ran.as_ref().and_then(|ran| ran.failure).map(ExitCode::from);

    let report = offline.finish();
    if report.spans == 0 {
        if ran.is_some() {
            eprintln!(
                "error: the command sent no spans. It must export OTLP to OTEL_EXPORTER_OTLP_ENDPOINT, and flush before it exits"
            );
        }
        return Ok(failure.unwrap_or(files::exit_code(1)));
    }
    let mut verdict = rules.judge(&report)?;
    let gate = ExitCode::from(if verdict.passed { 0 } else { GATE_FAILED });
    // What was not read or did not run may have held a finding.
    verdict.passed &= problems == 0 && failure.is_none();
    text::print(&args.format.render(&verdict)?)?;
    Ok(failure.unwrap_or(if problems > 0 { files::exit_code(problems) } else { gate }))
}
