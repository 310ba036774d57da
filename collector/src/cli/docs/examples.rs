//! Checks that clap accepts every `fieldscope` command that the docs show.

use std::fs;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use super::repository;
use crate::cli::Cli;

/// The arguments of each `fieldscope` command in a line of shell.
fn invocations(line: &str) -> Vec<Vec<String>> {
    let cli = Cli::command();
    // A synopsis puts its optional flags in brackets, which no shell would take.
    let line = line.split(" [--").next().unwrap();
    let words = shlex::split(line).unwrap_or_default();
    let commands = words.split(|word| ["|", "&&", "&", ">", ">>", "<"].contains(&word.as_str()));
    let invocation = |words: &[String]| {
        let start = words.windows(2).position(|pair| {
            // The name is also that of the chart and the package, as in `helm install fieldscope …`.
            let is_first = pair[0] == words[0] && pair[1].chars().all(char::is_lowercase);
            pair[0] == "fieldscope" && (is_first || cli.find_subcommand(&pair[1]).is_some())
        })?;
        Some(words[start..].to_vec())
    };
    commands.filter_map(invocation).collect()
}

/// How many commands a page shows, and clap's complaint about each one that it refuses.
fn judge(page: &str) -> (usize, Vec<String>) {
    let (mut count, mut complaints) = (0, Vec::new());
    let page = page.replace("\\\n", "");
    for (index, part) in page.split("```").enumerate() {
        let is_prose = index % 2 == 0;
        let lines: Vec<&str> = if is_prose {
            part.split('`').skip(1).step_by(2).collect()
        } else if part.starts_with("sh\n") || part.starts_with("yaml\n") {
            part.lines().collect()
        } else {
            continue;
        };
        for words in lines.into_iter().flat_map(invocations) {
            count += 1;
            let Err(error) = Cli::try_parse_from(&words) else { continue };
            // A sentence may name a command without all of its arguments.
            let is_mention = is_prose && error.kind() == ErrorKind::MissingRequiredArgument;
            if !is_mention && words[1] != "help" {
                complaints.push(format!("{}: {error}", words.join(" ")));
            }
        }
    }
    (count, complaints)
}

#[test]
fn every_command_in_the_docs_is_accepted() {
    let (mut commands, mut complaints) = (0, Vec::new());
    for folder in ["", "docs", "docs/guides", "docs/reference", "docs/design"] {
        for entry in fs::read_dir(repository().join(folder)).unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|it| it == "md") {
                let (count, refused) = judge(&fs::read_to_string(&path).unwrap());
                commands += count;
                complaints.extend(refused.iter().map(|it| format!("{}: {it}", path.display())));
            }
        }
    }
    assert!(commands > 50, "only {commands} commands were found");
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

#[test]
fn a_wrong_command_is_noticed() {
    for page in [
        "Run `fieldscope serve --port 1`.",
        "```sh\nfieldscope analyse traces.jsonl\n```",
        "```sh\ncat traces.jsonl | fieldscope analyze\n```",
        "```yaml\n- run: fieldscope check \\\n  --format xml -- pytest\n```",
    ] {
        assert_eq!(judge(page).1.len(), 1, "{page}");
    }
}
