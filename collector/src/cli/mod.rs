//! The command line. Each command is one file here and one line in [`Command`].

mod alerts;
mod analyze;
mod backup;
mod check;
mod demo;
#[cfg(test)]
mod docs;
mod export;
mod files;
mod flags;
mod import;
mod logging;
mod offline;
mod open;
mod reach;
mod serve;
mod settings;
mod source;
mod sql;
mod store;
mod text;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// A gate failed.
pub const GATE_FAILED: u8 = 1;
/// Bad usage or input.
pub const BAD_INPUT: u8 = 2;

/// Finds the GraphQL field that makes a request slow, why, and what a fix would save.
#[derive(Parser)]
#[command(name = "fieldscope", version)]
#[command(after_help = "New here? Run `fieldscope demo`, and open the dashboard that it names.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Take traces, store and analyse them, and serve the dashboard
    Serve(serve::Args),
    /// Serve, with a GraphQL blog that has real faults sending its traces
    Demo(serve::Args),
    /// Print the findings in trace files, without a server
    Analyze(analyze::Args),
    /// Fail a build on findings that a baseline does not have
    Check(check::Args),
    /// Send trace files to a running collector
    Import(import::Args),
    /// Query a running collector, or a stopped one's folder
    Sql(sql::Args),
    /// Write the store as Parquet or OTLP/JSON
    Export(export::Args),
    /// Copy the store, also while it is served
    Backup(backup::Args),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

pub fn main() -> ExitCode {
    // Only one provider is compiled in, so a second install changes nothing.
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let outcome = match Cli::parse().command {
        Command::Analyze(args) => analyze::run(args),
        Command::Check(args) => check::run(args),
        Command::Completions { shell } => completions(shell),
        Command::Import(args) => import::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Sql(args) => sql::run(args),
        Command::Export(args) => export::run(args),
        Command::Backup(args) => backup::run(args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::from(BAD_INPUT)
    })
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "fieldscope", &mut script);
    text::print(&String::from_utf8(script)?)?;
    Ok(ExitCode::SUCCESS)
}
