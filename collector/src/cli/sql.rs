//! `fieldscope sql`: runs a query that only reads.

use std::io::Read;
use std::process::ExitCode;

use anyhow::Context;
use fieldscope_decode::encoding;
use fieldscope_proto::wording::exactly;
use reqwest::Method;
use serde_json::{Value, json};
use unicode_width::UnicodeWidthStr;

use super::source::{Source, SourceArgs};
use super::text;
use crate::api::SqlResult;

#[derive(clap::Args)]
pub struct Args {
    /// A SELECT over spans, requests, resolvers, calls, problems, findings and hints; - reads standard input
    #[arg(allow_hyphen_values = true)]
    query: String,
    /// How to print the result
    #[arg(long, env = "FIELDSCOPE_FORMAT", default_value = "table")]
    format: Format,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    #[value(alias = "text")]
    Table,
    Json,
    Csv,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut query = args.query.into_bytes();
    if query == b"-" {
        query.clear();
        std::io::stdin().read_to_end(&mut query)?;
    }
    let sql = &*encoding::decode(&query).context("cannot read the query")?;
    let result: SqlResult = match args.source.open()? {
        Source::Stopped(store) => store.guarded_query(sql, &[], &Default::default())?.into(),
        Source::Running(remote) => remote
            .send(Method::POST, "/api/v1/sql", |request| request.json(&json!({"sql": sql})))?
            .json()?,
    };
    text::print(&match args.format {
        Format::Table => table(&result),
        Format::Json => serde_json::to_string(&result)? + "\n",
        Format::Csv => result.to_csv()?,
    })?;
    if result.truncated {
        eprintln!(
            "warning: the result was cut off after {}; narrow the query, raise the collector's --sql-max-rows, or use `fieldscope export`",
            exactly(result.rows.len(), "row")
        );
    }
    Ok(ExitCode::SUCCESS)
}

/// Without the noise of binary fractions: 87.6924741, not 87.69247409999996.
fn rounded(value: &Value) -> Value {
    match (value, value.as_f64()) {
        (Value::Array(items), _) => items.iter().map(rounded).collect(),
        (_, Some(number)) if number.fract() != 0.0 && number.abs() < 1e9 => {
            format!("{number:.12e}").parse().unwrap_or(number).into()
        }
        _ => value.clone(),
    }
}

fn table(result: &SqlResult) -> String {
    let cell = |value: &Value| match value {
        Value::Null => "NULL".into(),
        Value::String(text) => text::printable(text),
        other => text::printable(&rounded(other).to_string()),
    };
    let mut lines =
        vec![result.columns.iter().map(|name| text::printable(name)).collect::<Vec<_>>()];
    lines.extend(result.rows.iter().map(|row| row.iter().map(cell).collect()));
    // A few long values do not widen their whole column.
    let width = |at: usize| lines.iter().map(|line| line[at].width().min(100)).max().unwrap_or(0);
    let widths: Vec<_> = (0..result.columns.len()).map(width).collect();
    let is_numeric = |at: usize| result.rows.iter().any(|row| row[at].is_number());
    let is_numeric: Vec<_> = (0..widths.len()).map(is_numeric).collect();
    lines.insert(1, widths.iter().map(|width| "─".repeat(*width)).collect());
    let mut out = String::new();
    for line in lines {
        let padded = line.iter().enumerate().map(|(at, text)| {
            let room = " ".repeat(widths[at].saturating_sub(text.width()));
            if is_numeric[at] { room + text } else { format!("{text}{room}") }
        });
        out += padded.collect::<Vec<_>>().join("  ").trim_end();
        out.push('\n');
    }
    format!("{out}({})\n", exactly(result.rows.len(), "row"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_drops_only_the_noise_of_a_fraction() {
        let row =
            json!([87.69247409999996, [0.30000000000000004], 1e-20, i64::MAX, 1797844188.823456]);
        assert_eq!(rounded(&row), json!([87.6924741, [0.3], 1e-20, i64::MAX, 1797844188.823456]));
    }
}
