//! The docs' links lead somewhere, and their `make` targets, settings and SQL work.
//!
//! The tests in `collector/src/cli/docs` check their `fieldscope` commands, and `make test-docs`
//! follows the tutorial.

use std::fs;
use std::path::{Path, PathBuf};

use fieldscope_tests::{Collector, corpus, fieldscope, root, succeed};

fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|it| it == extension)).collect()
}

fn pages() -> Vec<PathBuf> {
    let folders = ["", "docs", "docs/guides", "docs/reference", "docs/design", "tests/corpus"];
    folders.iter().flat_map(|folder| files_in(folder, "md")).collect()
}

fn all_text() -> String {
    pages().iter().map(|page| fs::read_to_string(page).unwrap()).collect()
}

/// Each piece of `text` that lies between `start` and the next `end`.
fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).filter_map(|rest| rest.split(end).next()).collect()
}

/// The text between blocks of code.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let mut words = heading.trim_start_matches('#').trim().to_lowercase();
        words.retain(|c| c.is_alphanumeric() || " -_".contains(c));
        words.replace(' ', "-")
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn no_link_is_broken() {
    let (mut links, mut broken) = (0, Vec::new());
    for page in pages() {
        let text = prose(&page);
        for target in between(&text, "](", ")").into_iter().filter(|it| !it.contains("://")) {
            let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
            let file = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor = || anchor.is_empty() || anchors(&file).iter().any(|it| it == anchor);
            if !(file.exists() && has_anchor()) {
                broken.push(format!("{}: {target}", page.display()));
            }
            links += 1;
        }
    }
    assert!(links > 100 && broken.is_empty(), "{links} links, of which these break: {broken:#?}");
}

#[test]
fn every_make_target_exists() {
    let makefiles = [vec![root().join("Makefile")], files_in("scripts/make", "mk")].concat();
    let rules: String = makefiles.iter().map(|it| fs::read_to_string(it).unwrap()).collect();
    let text = all_text();
    let in_blocks = between(&text, "```sh", "```").concat();
    let commands = [between(&text, "`make ", "`"), between(&in_blocks, "\nmake ", "\n")].concat();
    assert!(commands.len() > 20, "{commands:?}");
    for command in commands {
        let target = command.split_whitespace().next().unwrap();
        // A name such as `bench-…` stands for a family of targets.
        let rule = target.strip_suffix('…').map_or(format!("\n{target}:"), |it| format!("\n{it}"));
        assert!(rules.contains(&rule), "the docs say `make {command}`, which is no target");
    }
}

#[test]
fn every_example_of_settings_loads() {
    let page = fs::read_to_string(root().join("docs/reference/settings.md")).unwrap();
    let examples = between(&page, "```toml", "```");
    assert!(examples.len() >= 5);
    let file = tempfile::NamedTempFile::new().unwrap();
    let traces = root().join("tests/corpus/apollo-sql-n1/traces.jsonl.gz");
    for example in examples {
        fs::write(&file, example).unwrap();
        succeed(fieldscope().arg("analyze").arg(&traces).arg("--settings").arg(file.path()));
    }
}

/// The store's own tests run the longer queries of the SQL reference.
#[test]
fn every_query_in_a_command_runs() {
    let collector = Collector::start();
    collector.import(corpus::files().into_iter().take(1));
    collector.settle();
    let text = all_text();
    let mut queries = between(&text, "fieldscope sql \"", "\"");
    queries.retain(|query| !query.contains('…'));
    assert!(queries.len() >= 4, "{queries:?}");
    for query in queries {
        let (status, answer) = collector.try_sql(query);
        assert_eq!(status, 200, "{query}: {answer}");
    }
}
