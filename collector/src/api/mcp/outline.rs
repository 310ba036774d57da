//! A trace as a few lines of text.

use std::collections::HashMap;

use super::answer::{MAX_BYTES, shortened};
use crate::analysis::{Role, Row, Timeline, duration};

const MAX_INDENT: usize = 30;

/// Spans with one label under one line.
struct Line {
    label: String,
    count: usize,
    start_ns: i64,
    end_ns: i64,
    longest_own_ns: Option<i64>,
    findings: Vec<u64>,
    children: Vec<usize>,
}

pub fn outline(timeline: &Timeline) -> String {
    let mut text = format!(
        "{} spans. Each line: what ran × how often, from when to when, and the findings that blame it.\n",
        timeline.rows.len()
    );
    let (lines, roots) = fold(timeline);
    let origin_ns = lines.iter().map(|line| line.start_ns).min().unwrap_or(0);
    let ms = |ns: i64| duration(ns as f64 / 1e6);
    let mut pending: Vec<(usize, usize)> = roots.into_iter().rev().map(|root| (root, 0)).collect();
    let mut shown = 0;
    while let Some((at, depth)) = pending.pop() {
        let line = &lines[at];
        let count = if line.count > 1 { format!(" × {}", line.count) } else { String::new() };
        let own = line
            .longest_own_ns
            .map_or(String::new(), |own| format!(", own time up to {}", ms(own)));
        let findings: String =
            line.findings.iter().map(|id| format!(" [finding {id:016x}]")).collect();
        let indent = "  ".repeat(depth.min(MAX_INDENT));
        let written = format!(
            "{indent}{}{count}, {} to {}{own}{findings}\n",
            line.label,
            ms(line.start_ns - origin_ns),
            ms(line.end_ns - origin_ns)
        );
        if text.len() + written.len() > MAX_BYTES - 100 {
            return text
                + &format!(
                    "… and {} more lines; run_sql can read the spans view.\n",
                    lines.len() - shown
                );
        }
        text += &written;
        shown += 1;
        pending.extend(line.children.iter().rev().map(|child| (*child, depth + 1)));
    }
    text
}

/// The lines, and those of them that are roots.
fn fold(timeline: &Timeline) -> (Vec<Line>, Vec<usize>) {
    let (mut lines, mut roots) = (Vec::<Line>::new(), Vec::new());
    let mut known: HashMap<(Option<usize>, String), usize> = HashMap::new();
    let mut line_of_row: Vec<Option<usize>> = Vec::with_capacity(timeline.rows.len());
    for row in &timeline.rows {
        let parent = row.parent.and_then(|parent| line_of_row[parent]);
        if row.role == Role::Item {
            line_of_row.push(parent);
            continue;
        }
        let at = *known.entry((parent, label(row, timeline))).or_insert_with_key(|(_, label)| {
            let at = lines.len();
            parent.map_or(&mut roots, |parent| &mut lines[parent].children).push(at);
            let (start_ns, end_ns) = (row.start_ns, row.end_ns);
            lines.push(Line {
                label: label.clone(),
                count: 0,
                start_ns,
                end_ns,
                longest_own_ns: None,
                findings: Vec::new(),
                children: Vec::new(),
            });
            at
        });
        let line = &mut lines[at];
        line.count += 1;
        (line.start_ns, line.end_ns) =
            (line.start_ns.min(row.start_ns), line.end_ns.max(row.end_ns));
        line.longest_own_ns = line.longest_own_ns.max(row.own_ns);
        line.findings.extend(&row.findings);
        line.findings.sort_unstable();
        line.findings.dedup();
        line_of_row.push(Some(at));
    }
    (lines, roots)
}

fn label(row: &Row, timeline: &Timeline) -> String {
    let resource = &row.span.source.resource;
    let region =
        |region: Option<&str>| region.map_or(String::new(), |region| format!(" in {region}"));
    let call =
        row.request.zip(row.call).map(|(request, call)| &timeline.requests[request].calls[call]);
    let mut label = match (call, &row.field, &row.path) {
        (Some(call), ..) => {
            format!("{} call{}: {}", call.system, region(call.to_region.as_deref()), call.shape)
        }
        (None, Some(field), Some(path)) => format!("{field} at {path}"),
        (None, Some(name), None) | (None, None, Some(name)) => name.to_string(),
        (None, None, None) => row.span.name.to_string(),
    };
    if row
        .parent
        .is_none_or(|parent| timeline.rows[parent].span.source.resource.service != resource.service)
    {
        label = format!("{}{}: {label}", resource.service, region(resource.region.as_deref()));
    }
    if row.span.status == crate::span::Status::Error {
        label += " (failed)";
    }
    shortened(&label).replace(char::is_control, " ")
}
