//! Services in a band for each region, callers left of their callees.
//!
//! Each edge ends at a port of its own and is labelled there, so that labels never overlap.

use std::collections::{BTreeMap, BTreeSet};

use askama::Template;

use crate::model::{Edge, Node};
use crate::{Link, Visit, format};

/// More than this cannot be read; the table beneath has them all.
const MAX_EDGES: usize = 24;
const MAX_COLUMN: usize = 2;
const NODE_WIDTH: usize = 196;
const NODE_HEIGHT: usize = 46;
const LABEL_WIDTH: usize = 150;
const PORT: usize = 24;
const GAP: usize = 12;
const BAND_TITLE: usize = 34;
const MARGIN: usize = 20;
const LEAST_WIDTH: usize = 1100;

#[derive(Template)]
#[template(path = "widget/map.html")]
pub struct Map {
    width: usize,
    height: usize,
    bands: Vec<Band>,
    boxes: Vec<NodeBox>,
    arrows: Vec<Arrow>,
    pub hidden: usize,
}

struct Band {
    region: Option<String>,
    y: usize,
    height: usize,
}

struct NodeBox {
    node: Node,
    x: usize,
    y: usize,
    height: usize,
}

struct Arrow {
    path: String,
    /// Where it ends.
    x: usize,
    y: usize,
    label: String,
    description: String,
    cross_region: bool,
    selected: bool,
    link: Link,
}

/// Each node's column: one right of its callers, as far as cycles and the width allow.
fn columns<'a>(edges: &[&'a Edge]) -> BTreeMap<&'a Node, usize> {
    let nodes = edges.iter().flat_map(|edge| [(&edge.from, 0), (&edge.to, 0)]);
    let mut columns: BTreeMap<_, _> = nodes.collect();
    for _ in 0..MAX_COLUMN {
        for edge in edges {
            let least = columns[&edge.from] + usize::from(edge.from != edge.to);
            columns.insert(&edge.to, columns[&edge.to].max(least).clamp(1, MAX_COLUMN));
        }
    }
    columns
}

impl Map {
    pub fn new(visit: &Visit, all: &[Edge]) -> Self {
        let edges: Vec<_> = all.iter().take(MAX_EDGES).collect();
        let columns = columns(&edges);
        let last = columns.values().copied().max().unwrap_or(0).max(1);
        let pitch = (LEAST_WIDTH - 2 * MARGIN - NODE_WIDTH) / last;
        let incoming = |node: &Node| edges.iter().filter(|edge| &edge.to == node).count();

        // Regions that call come first, and the unknown one last.
        let regions: BTreeSet<_> = columns.keys().map(|node| &node.region).collect();
        let mut regions = Vec::from_iter(regions);
        let calls_from = |region| edges.iter().filter(|edge| &edge.from.region == region).count();
        regions.sort_by_key(|region| (region.is_none(), std::cmp::Reverse(calls_from(*region))));

        let (mut bands, mut boxes, mut top) = (vec![], Vec::<NodeBox>::new(), 0);
        for region in regions {
            let mut bottoms = [top + BAND_TITLE; MAX_COLUMN + 1];
            let mut nodes: Vec<_> =
                columns.iter().filter(|(node, _)| &node.region == region).collect();
            // Callees in the order of their first callers cross fewer edges.
            nodes.sort_by_key(|(node, column)| {
                (
                    **column,
                    edges.iter().filter(|edge| &edge.to == **node).map(|edge| &edge.from).min(),
                )
            });
            for (node, &column) in nodes {
                let height = NODE_HEIGHT.max(incoming(node) * PORT + 4);
                let (x, y) = (MARGIN + column * pitch, bottoms[column]);
                boxes.push(NodeBox { node: (*node).clone(), x, y, height });
                bottoms[column] += height + GAP;
            }
            let height = bottoms.into_iter().max().unwrap_or(top) + 4 - top;
            bands.push(Band { region: region.clone(), y: top, height });
            top += height + GAP;
        }

        let mut arrows = vec![];
        for to in &boxes {
            let ends = edges.iter().filter(|edge| edge.to == to.node);
            let mut ends: Vec<_> = ends
                .filter_map(|edge| Some((edge, boxes.iter().find(|b| b.node == edge.from)?)))
                .collect();
            ends.sort_by_key(|(_, from)| from.y);
            let first = to.middle() - ends.len().saturating_sub(1) * PORT / 2;
            let ports = ends.iter().enumerate();
            arrows
                .extend(ports.map(|(n, (edge, from))| {
                    Arrow::new(visit, edge, from, to.x, first + n * PORT)
                }));
        }
        arrows.sort_by_key(|arrow| arrow.cross_region);
        let hidden = all.len() - edges.len();
        Self { width: LEAST_WIDTH, height: top.saturating_sub(GAP), bands, boxes, arrows, hidden }
    }
}

impl NodeBox {
    fn middle(&self) -> usize {
        self.y + self.height / 2
    }
}

impl Arrow {
    fn new(visit: &Visit, edge: &Edge, from: &NodeBox, x: usize, y: usize) -> Self {
        let (start, level) = (from.x + NODE_WIDTH, from.middle());
        let end = x - LABEL_WIDTH - GAP;
        // An edge that skips a column drops to its own level before it reaches that column.
        let turn =
            if from.x < x && end - start > 2 * NODE_WIDTH + LABEL_WIDTH { start + 70 } else { end };
        let pull = (start.abs_diff(turn) / 2).clamp(30, 160);
        let (out, back) = (start + pull, turn.saturating_sub(pull));
        let label =
            format!("{} · {}", format::counted(edge.calls, "call"), format::duration(edge.mean_ms));
        let across = if edge.cross_region { ", across regions" } else { "" };
        Self {
            path: format!("M{start} {level}C{out} {level} {back} {y} {turn} {y}H{}", x - 6),
            x,
            y,
            description: format!("{} to {}{across}: {label}", edge.from.name, edge.to.name),
            label,
            cross_region: edge.cross_region,
            selected: visit.text("edge") == edge.id,
            link: visit.link("regions").with("edge", &edge.id),
        }
    }
}
