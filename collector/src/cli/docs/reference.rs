//! Writes the command reference from clap's definitions, and checks that the committed page is current.

use std::fs;

use clap::{Arg, Command, CommandFactory};

use super::repository;
use crate::cli::Cli;

const PAGE: &str = "docs/reference/commands.md";
const INTRODUCTION: &str = "\
<!-- `make docs-commands` writes this page from collector/src/cli. Change the text there. -->
# Commands

This page has what `fieldscope help COMMAND` prints. Most flags can also be set by a variable, so these two
lines do the same. If both are given, the flag wins.

```sh
fieldscope serve --retention 3d
FIELDSCOPE_RETENTION=3d fieldscope serve
```

A `TIME` is written like `200ms`, `5m` or `7d`, and a `SIZE` like `500MB` or `2GiB`. A command exits with 2 when
its usage or its input is wrong.
";

fn page() -> String {
    let mut cli = Cli::command().disable_help_subcommand(true);
    cli.build();
    let mut page = format!("{INTRODUCTION}\n| Command | What it does |\n|---|---|\n");
    for command in cli.get_subcommands() {
        let (name, about) = (command.get_name(), command.get_about().unwrap());
        page += &format!("| [`{name}`](#fieldscope-{name}) | {about} |\n");
    }
    let mut described: Vec<(&str, String)> = Vec::new();
    for command in cli.get_subcommands() {
        let (name, about) = (command.get_name(), command.get_about().unwrap());
        let usage = command.clone().render_usage().to_string().replace("Usage: ", "");
        page += &format!("\n## `fieldscope {name}`\n\n{about}.\n\n```text\n{usage}\n```\n");
        let tables = tables(command);
        match described.iter().find(|(_, earlier)| *earlier == tables) {
            Some((twin, _)) => {
                page += &format!("\nIt takes the flags of [`{twin}`](#fieldscope-{twin}).\n");
            }
            None => page += &tables,
        }
        described.push((name, tables));
        if let Some(note) = command.get_after_help() {
            page += &format!("\n{note}\n");
        }
    }
    page
}

/// A table for each heading of a command's help, beginning with the arguments that have none.
fn tables(command: &Command) -> String {
    let mut groups: Vec<(Option<&str>, String)> = vec![(None, String::new())];
    for arg in command.get_arguments().filter(|arg| !arg.is_hide_set() && arg.get_id() != "help") {
        let heading = arg.get_help_heading();
        match groups.iter_mut().find(|(known, _)| *known == heading) {
            Some((_, rows)) => *rows += &row(arg),
            None => groups.push((heading, row(arg))),
        }
    }
    let table = |(heading, rows): (Option<&str>, String)| {
        let heading = heading.map(|it| format!("\n### {it}\n")).unwrap_or_default();
        format!("{heading}\n| Argument | Variable | Meaning | Default |\n|---|---|---|---|\n{rows}")
    };
    groups.into_iter().map(table).collect()
}

fn row(arg: &Arg) -> String {
    let help = arg.get_help().map(ToString::to_string).unwrap_or_default();
    // A default that depends on other things is spelled out at the end of the help.
    let (meaning, default) = match help.split_once(" [default: ") {
        Some((meaning, default)) => (meaning, default.trim_end_matches(']').to_owned()),
        None => (help.as_str(), fixed_default(arg)),
    };
    let sentences = [meaning.replace('*', "`*`"), choices(arg)];
    let meaning = Vec::from_iter(sentences.into_iter().filter(|it| !it.is_empty())).join(". ");
    let variable = arg.get_env().map(|it| format!("`{}`", it.display())).unwrap_or_default();
    format!("| `{arg}` | {variable} | {meaning} | {default} |\n")
}

fn fixed_default(arg: &Arg) -> String {
    match arg.get_default_values() {
        [value] if arg.get_action().takes_values() => format!("`{}`", value.display()),
        _ => String::new(),
    }
}

fn choices(arg: &Arg) -> String {
    let values = arg.get_possible_values();
    let shown = values.iter().filter(|value| !value.is_hide_set());
    let described = Vec::from_iter(shown.map(|value| match value.get_help() {
        Some(help) => format!("`{}` ({help})", value.get_name()),
        None => format!("`{}`", value.get_name()),
    }));
    if described.is_empty() || !arg.get_action().takes_values() {
        return String::new();
    }
    format!("One of {}", described.join(", "))
}

#[test]
fn the_command_reference_is_current() {
    let path = repository().join(PAGE);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, page()).unwrap();
    }
    let committed = fs::read_to_string(path).unwrap();
    assert!(committed == page(), "{PAGE} is out of date; run `make docs-commands`");
}
