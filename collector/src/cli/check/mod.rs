//! `fieldscope check`: a gate for CI, on trace files or on the spans that a command sends.

mod annotation;
mod baseline;
mod command;
mod formats;
mod gate;
mod github;
mod sarif;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use fieldscope_proto::wording::exactly;

use self::baseline::Baseline;
use self::formats::Format;
use self::gate::{Budget, Rules};
use super::offline::Offline;
use super::settings::SettingsArg;
use super::{GATE_FAILED, files, text};

#[derive(clap::Args)]
#[command(
    after_help = "Exits 0 when it passes, 1 when it fails, 2 on bad input or no request to judge, and with COMMAND's own code when that fails."
)]
pub struct Args {
    /// Trace files, as for analyze; - is standard input
    #[arg(value_name = "FILE", required_unless_present = "command")]
    files: Vec<PathBuf>,
    /// The findings to allow: a file from --update-baseline, or a JSON report from analyze or check
    #[arg(long, env = "FIELDSCOPE_BASELINE", value_name = "REPORT.json")]
    baseline: Option<PathBuf>,
    /// Accept this run's findings, and write them to the --baseline file
    #[arg(long, env = "FIELDSCOPE_UPDATE_BASELINE", value_parser = clap::builder::BoolishValueParser::new())]
    update_baseline: bool,
    /// Also fail when an operation's p95 is over a limit: Feed=200ms, or 200ms for all. May repeat
    #[arg(long, env = "FIELDSCOPE_BUDGET", value_name = "[OPERATION=]TIME", value_delimiter = ';')]
    budget: Vec<Budget>,
    /// Also fail on new slow resolvers, which a busy machine can cause
    #[arg(long, env = "FIELDSCOPE_FAIL_ON_SLOW_RESOLVERS", value_parser = clap::builder::BoolishValueParser::new())]
    fail_on_slow_resolvers: bool,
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
    let update = args.baseline.as_deref().filter(|_| args.update_baseline);
    anyhow::ensure!(
        update.is_some() == args.update_baseline,
        "--update-baseline needs --baseline, which names the file to write"
    );
    // The file that is replaced is read too, so that a slip of the name overwrites nothing else.
    let is_new = |path: &&Path| path.metadata().map_or(true, |file| file.len() == 0);
    let baseline = args.baseline.as_deref().filter(|path| update.is_none() || !is_new(path));
    let baseline = baseline.map(Baseline::load).transpose()?.unwrap_or_default();
    let mut rules =
        Rules { baseline, budgets: args.budget, slow_resolvers: args.fail_on_slow_resolvers };
    let settings = args.settings.load()?;
    let mut offline = Offline::new(settings.clone());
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
        } else if args.files.len() > 1 && !args.files[0].exists() {
            eprintln!("To run a command, put -- before it: fieldscope check -- npm test");
        }
        return Ok(failure.unwrap_or(files::exit_code(1)));
    }
    if report.requests == 0 {
        eprintln!(
            "error: nothing was checked, as there is no request in the {}. A span for each GraphQL operation or incoming request is missing, with the calls below it. In Python, the package fieldscope-graphql adds it; docs/guides/connecting.md has other servers",
            exactly(report.spans, "span")
        );
        return Ok(failure.unwrap_or(files::exit_code(1)));
    }
    report.warn_if_blind();
    // What was not read or did not run may have held a finding.
    let is_whole = problems == 0 && failure.is_none();
    match update {
        Some(path) if is_whole => {
            rules.baseline = Baseline::save(path, &report.findings)?;
            eprintln!(
                "Wrote {} with {}",
                path.display(),
                exactly(report.findings.len(), "finding")
            );
        }
        Some(path) => {
            eprintln!("error: {} was not updated, as the run is incomplete", path.display())
        }
        None => {}
    }
    let mut verdict = rules.judge(&report)?;
    let gate = ExitCode::from(if verdict.passed { 0 } else { GATE_FAILED });
    verdict.passed &= is_whole;
    text::print(&args.format.render(&verdict, &settings)?)?;
    Ok(failure.unwrap_or(if problems > 0 { files::exit_code(problems) } else { gate }))
}
