//! A trace as rows of bars. The URL holds its state: `span`, `unfold`, `find`, `only` and `row`.

use std::collections::HashSet;
use std::fmt::Write;

use askama::Template;

use super::fold::{Group, Tree};
use super::{Badge, position, round_step};
use crate::model::{Interval, Role, Span, Trace};
use crate::{Link, Visit, format};

/// Rows on one page, which keeps the browser quick whatever the size of the trace.
const PAGE_ROWS: usize = 400;
const MAX_INDENT: usize = 14;
/// Less than this is rounding, not a wrong clock.
const LEAST_SKEW_MS: f64 = 1.0;

#[derive(Template)]
#[template(path = "widget/waterfall.html")]
pub struct Waterfall<'a> {
    visit: &'a Visit,
    duration_ms: f64,
    rows: Vec<Row<'a>>,
    first: usize,
    total: usize,
}

struct Row<'a> {
    span: &'a Span,
    depth: usize,
    count: usize,
    unfolded: bool,
    has_children: bool,
    selected: bool,
    /// Named where the service changes.
    service: Option<&'a str>,
    badges: Vec<Badge>,
    at_fault: bool,
    duration: String,
    /// Paths in a box 100 wide: all of its time, the part that is its own, and the critical part.
    whole: String,
    own: String,
    critical: String,
}

/// Sorts intervals, and joins those that are at most `gap` apart.
fn union(mut intervals: Vec<Interval>, gap: f64) -> Vec<Interval> {
    intervals.sort_by(|a, b| a.start_ms.total_cmp(&b.start_ms));
    intervals.dedup_by(|next, last| {
        let joins = next.start_ms <= last.end_ms + gap;
        if joins {
            last.end_ms = last.end_ms.max(next.end_ms);
        }
        joins
    });
    intervals
}

/// The parts of a span during which none of its children ran.
fn not_waiting(time: Interval, children: Vec<Interval>) -> Vec<Interval> {
    let mut parts = vec![];
    let mut start_ms = time.start_ms;
    for child in union(children, 0.0) {
        parts.push(Interval { start_ms, end_ms: child.start_ms.min(time.end_ms) });
        start_ms = start_ms.max(child.end_ms);
    }
    parts.push(Interval { start_ms, end_ms: time.end_ms });
    parts.retain(|part| part.length() > 0.0);
    parts
}

struct Painter<'a> {
    trace: &'a Trace,
    tree: Tree<'a>,
    selected: Option<usize>,
}

impl<'a> Painter<'a> {
    fn path(&self, intervals: Vec<Interval>, y: u32, height: u32) -> String {
        let whole = self.trace.duration_ms;
        // A few repeats stay apart, so that they can be counted; many are joined below a pixel.
        let gap = if intervals.len() > 200 { whole / 1000.0 } else { 0.0 };
        union(intervals, gap).into_iter().fold(String::new(), |mut path, part| {
            let (x, width) = (position(part.start_ms, whole), position(part.length(), whole));
            let _ = write!(path, "M{} {y}h{}v{height}H{0}z", x.min(99.8), width.max(0.2));
            path
        })
    }

    fn badges(&self, group: &Group, members: &[&'a Span]) -> Vec<Badge> {
        let span = members[0];
        let ids: HashSet<_> = members.iter().flat_map(|span| &span.findings).collect();
        let findings = self.trace.findings.iter().filter(|finding| ids.contains(&finding.id));
        let mut badges: Vec<_> =
            findings.map(|finding| Badge::kind(&finding.kind, &finding.title)).collect();
        match members.iter().filter(|span| span.failed).count() {
            0 => {}
            _ if members.len() == 1 => badges.push(Badge::new("Failed", "bad", "cross")),
            failed => badges.push(Badge::new(format!("{failed} failed"), "bad", "cross")),
        }
        badges.extend(span.to_region.iter().map(|region| Badge::new(region, "far", "arrow")));
        if span.role == Role::Loader && !span.links.is_empty() {
            let links = members.iter().map(|span| span.links.len() as f64).sum();
            badges.push(Badge::new(format!("serves {}", format::count(links)), "info", "link"));
        }
        let above = group.parent.map_or(0.0, |parent| self.trace.spans[parent].skew_ms);
        if (span.skew_ms - above).abs() >= LEAST_SKEW_MS && span.skew_ms.abs() >= LEAST_SKEW_MS {
            let sign = if span.skew_ms > 0.0 { '+' } else { '−' };
            let text = format!("clock {sign}{}", format::duration(span.skew_ms.abs()));
            badges.push(Badge::new(text, "warn", "clock"));
        }
        badges
    }

    fn row(&self, group: &Group) -> Row<'a> {
        let spans = &self.trace.spans;
        let members: Vec<_> = group.members.iter().map(|index| &spans[*index]).collect();
        let span = members[0];
        let (mut own, mut critical) = (vec![], vec![]);
        for &index in &group.members {
            let children = self.tree.children[index].iter().map(|child| spans[*child].time);
            let parts = not_waiting(spans[index].time, children.collect());
            if spans[index].critical_ms > 0.0 {
                critical.extend(&parts);
            }
            own.extend(parts);
        }
        let times: Vec<_> = members.iter().map(|span| span.time).collect();
        let covered = union(times.clone(), 0.0).iter().map(|part| part.length()).sum();
        let above = group.parent.map(|parent| &spans[parent].service);
        let is_finding = |id| self.trace.findings.iter().any(|f| &f.id == id && !f.hint);
        Row {
            span,
            depth: group.depth,
            count: members.len(),
            unfolded: group.unfolded,
            has_children: group.has_children,
            selected: !group.unfolded && self.selected == Some(group.members[0]),
            service: (above != Some(&span.service)).then_some(&span.service),
            badges: self.badges(group, &members),
            at_fault: members.iter().any(|span| span.findings.iter().any(is_finding)),
            duration: format::duration(covered),
            whole: self.path(times, 5, 12),
            own: self.path(own, 5, 12),
            critical: self.path(critical, 19, 2),
        }
    }
}

impl<'a> Waterfall<'a> {
    pub fn new(visit: &'a Visit, trace: &'a Trace) -> Self {
        let spans = &trace.spans;
        let tree = Tree::new(spans);
        let selected = spans.iter().position(|span| span.span_id == visit.text("span"));
        let lineage: HashSet<_> =
            std::iter::successors(selected, |index| tree.parents[*index]).collect();
        let unfolded: HashSet<_> = visit.text("unfold").split('.').collect();
        // A row stands for its first member, so a later one must be unfolded to be seen.
        let mut groups = tree.fold(|members| {
            unfolded.contains(&*spans[members[0]].span_id)
                || members[1..].iter().any(|member| lineage.contains(member))
        });

        let (find, only) = (visit.text("find").to_lowercase(), visit.text("only"));
        let mut wanted: Vec<_> = spans.iter().map(|span| is_wanted(span, &find, only)).collect();
        for index in (0..spans.len()).rev() {
            if let Some(parent) = tree.parents[index] {
                wanted[parent] |= wanted[index];
            }
        }
        groups.retain(|group| group.members.iter().any(|member| wanted[*member]));

        let shown = groups.iter().rposition(|group| Some(group.members[0]) == selected);
        let first = visit.text("row").parse().ok().or(shown).unwrap_or(0);
        let first = first.min(groups.len().saturating_sub(1)) / PAGE_ROWS * PAGE_ROWS;
        let painter = Painter { trace, tree, selected };
        let rows = groups.iter().skip(first).take(PAGE_ROWS).map(|group| painter.row(group));
        Self {
            visit,
            duration_ms: trace.duration_ms,
            rows: rows.collect(),
            first,
            total: groups.len(),
        }
    }

    fn ticks(&self) -> Vec<(f64, String)> {
        let step = round_step(self.duration_ms, 6.0);
        let times =
            (0..6).map(|n| f64::from(n) * step).filter(|time| *time < self.duration_ms * 0.92);
        times.map(|time| (position(time, self.duration_ms), format::duration(time))).collect()
    }

    fn open_link(&self, row: &Row) -> Link {
        self.visit.here().with("span", &row.span.span_id)
    }

    fn fold_link(&self, row: &Row) -> Link {
        let id = &*row.span.span_id;
        let others = self.visit.text("unfold").split('.').filter(|other| ![id, ""].contains(other));
        let ids: Vec<_> = others.chain((!row.unfolded).then_some(id)).collect();
        let link = self.visit.here().with("unfold", ids.join("."));
        if row.unfolded { link.without("span") } else { link }
    }

    fn page_link(&self, step: isize) -> Option<Link> {
        let row = self.first.checked_add_signed(step * PAGE_ROWS as isize)?;
        (row < self.total).then(|| self.visit.here().with("row", row))
    }

    fn extent(&self) -> String {
        let [from, to, of] =
            [self.first + 1, self.first + self.rows.len(), self.total].map(format::whole);
        format!("Rows {from}–{to} of {of}")
    }
}

fn is_wanted(span: &Span, find: &str, only: &str) -> bool {
    let kept = match only {
        "critical" => span.critical_ms > 0.0,
        "findings" => !span.findings.is_empty(),
        "errors" => span.failed,
        _ => true,
    };
    let texts = [span.label(), &span.name, &span.service, span.path.as_deref().unwrap_or_default()];
    kept && (find.is_empty() || texts.iter().any(|text| text.to_lowercase().contains(find)))
}

impl Row<'_> {
    fn indent(&self) -> usize {
        self.depth.min(MAX_INDENT)
    }

    fn class(&self) -> &'static str {
        match self.span.role {
            _ if self.at_fault => "fault",
            Role::Request => "request",
            Role::Resolver => "resolver",
            Role::Call => "call",
            Role::Loader | Role::Other => "other",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn interval((start_ms, end_ms): (f64, f64)) -> Interval {
        Interval { start_ms, end_ms }
    }

    #[test]
    fn own_time_is_what_children_leave_even_when_they_overrun() {
        let children =
            [(6.0, 7.0), (2.0, 4.0), (3.0, 5.0), (9.0, 12.0), (14.0, 15.0)].map(interval);
        let own = not_waiting(interval((0.0, 10.0)), children.into());
        assert_eq!(own, [(0.0, 2.0), (5.0, 6.0), (7.0, 9.0)].map(interval));
    }

    #[test]
    fn a_link_to_a_folded_span_unfolds_it_and_turns_to_its_page() {
        let span = |n: usize| Span { span_id: n.to_string(), depth: n.min(1), ..Span::default() };
        let trace = Trace { spans: (0..1000).map(span).collect(), ..Trace::default() };
        let visit = |query| Visit::new("/traces/1", query, crate::Time::default());
        assert_eq!(Waterfall::new(&visit(""), &trace).rows.len(), 2);
        let visit = visit("span=900");
        let rows = Waterfall::new(&visit, &trace).rows;
        let selected: Vec<_> =
            rows.iter().filter(|row| row.selected).map(|row| &*row.span.span_id).collect();
        assert_eq!(selected, ["900"]);
    }
}
