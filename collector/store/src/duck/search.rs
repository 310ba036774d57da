//! Finds traces by an attribute, without unpacking their spans.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use base64::prelude::{BASE64_STANDARD, Engine};
use duckdb::{Connection, params_from_iter};
use fieldscope_analysis::span::TraceId;
use fieldscope_proto::attribute::CORRELATION_ID;
use foldhash::HashSet;

use super::columns::{each_row, int_rows, stream_rows};
use super::lists;
use super::writer::Shared;
use crate::backend::Result;
use crate::fragment::digest;

/// Whether a column of JSON members has the attribute, as text (`$1`) or as a bare value (`$2`).
const HAS: &str = "(contains(attributes, $1) OR (contains(attributes, $2) AND contains(\
                   replace(replace(attributes, chr(10), ','), '}', ',') || ',', $2 || ',')))";

/// Each step of a search reaches back over one of this many parts of its time. There are few steps,
/// since every query looks at each row group of the table, however few it reads.
const STEPS: [i64; 6] = [4096, 256, 32, 8, 3, 1];

/// The latest traces that have an attribute.
///
/// It scans back in time, more at each step, so that a common value is found without reading much.
pub fn with_attribute(
    shared: &Shared,
    (key, value): (&str, &str),
    start_ns: RangeInclusive<i64>,
    limit: usize,
) -> Result<Vec<TraceId>> {
    let search = shared.database.read(|from| Ok(Search::new(from, key, value, start_ns)?))?;
    let Some(arrived) = shared.database.read(|from| Ok(search.arrivals(from)?))? else {
        return Ok(Vec::new());
    };
    let (mut found, mut seen, mut last) = (Vec::new(), HashSet::default(), *arrived.end());
    for part in STEPS {
        let since = arrived.end() - (arrived.end() - arrived.start()) / part;
        if since <= last && found.len() < limit {
            let traces =
                shared.database.read(|from| Ok(search.among(from, since..=last, limit)?))?;
            found.extend(traces.filter(|id| seen.insert(*id)));
            last = since - 1;
        }
    }
    found.truncate(limit);
    Ok(found)
}

/// Where an attribute may be: with a span, in its template, or shared by its whole fragment.
struct Search {
    members: [String; 2],
    templates: HashSet<i64>,
    resources: Vec<i64>,
    correlation_id: Option<String>,
    start_ns: RangeInclusive<i64>,
}

impl Search {
    fn new(
        connection: &Connection,
        key: &str,
        value: &str,
        start_ns: RangeInclusive<i64>,
    ) -> anyhow::Result<Self> {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        let is_bare =
            matches!(value, "true" | "false") || value.parse::<serde_json::Number>().is_ok();
        let bare = if is_bare { value.to_owned() } else { quoted(value) };
        let members = [quoted(value), bare].map(|value| format!("{}:{value}", quoted(key)));
        let ids = |table: &str| {
            let (sql, mut ids) = (format!("SELECT id FROM store.{table} WHERE {HAS}"), Vec::new());
            each_row(connection, &sql, params_from_iter(&members), |mut cells| {
                ids.push(cells.int());
                Ok(())
            })?;
            anyhow::Ok(ids)
        };
        let (templates, resources) = (ids("templates")?.into_iter().collect(), ids("resources")?);
        let correlation_id = (key == CORRELATION_ID).then(|| value.to_owned());
        Ok(Self { members, templates, resources, correlation_id, start_ns })
    }

    /// When the fragments of its time arrived. `None` if there are none.
    fn arrivals(&self, connection: &Connection) -> anyhow::Result<Option<RangeInclusive<i64>>> {
        let sql = format!("SELECT min(arrived), max(arrived) {}", self.fragments(0..=i64::MAX));
        let (first, last): (Option<i64>, Option<i64>) =
            connection.query_row(&sql, [], |row| Ok((row.get(0)?, row.get(1)?)))?;
        Ok(first.zip(last).map(|(first, last)| first..=last))
    }

    /// The traces of the fragments that match, the latest first. It may leave out those past `limit`,
    /// since one step can reach into a burst of millions.
    fn among(
        &self,
        connection: &Connection,
        arrived: RangeInclusive<i64>,
        limit: usize,
    ) -> anyhow::Result<impl Iterator<Item = TraceId> + use<>> {
        let (all, mut found) = (self.fragments(arrived), Vec::new());
        let mut find = |fragments: &str, condition: &str, params: &[String]| {
            let sql = format!(
                "SELECT max(start_ns) AS latest, trace_id {fragments} AND {condition} \
                 GROUP BY trace_id ORDER BY latest DESC LIMIT {limit}"
            );
            each_row(connection, &sql, params_from_iter(params), |mut cells| {
                found.push((cells.int(), cells.trace_id()));
                Ok(())
            })
        };
        // The two members differ only for a number or a boolean, and each costs a pass over the digests.
        let digests = BTreeSet::from_iter(self.members.iter().map(|it| digest(it.as_bytes())));
        let has_digest =
            Vec::from_iter(digests.iter().map(|it| format!("list_contains(digests, {it})")));
        let likely = format!("SELECT DISTINCT arrived {all} AND ({})", has_digest.join(" OR "));
        let likely = int_rows::<1>(connection, &likely)?;
        if !likely.is_empty() {
            let likely: Vec<_> = likely.iter().map(|[arrived]| arrived.to_string()).collect();
            find(&all, &format!("arrived IN ({}) AND {HAS}", likely.join(",")), &self.members)?;
        }
        if !self.resources.is_empty() {
            find(&all, &format!("list_contains({:?}, resource)", self.resources), &[])?;
        }
        if self.correlation_id.is_some() {
            find(&all, "correlation_id = ?", self.correlation_id.as_slice())?;
        }
        let lists = self.lists_with_a_template(connection, &all)?;
        if !lists.is_empty() {
            let among = "templates IN (SELECT from_base64(unnest(string_split(?, ','))))";
            find(&all, among, &[lists.join(",")])?;
        }
        found.sort_unstable_by_key(|(start_ns, _)| Reverse(*start_ns));
        Ok(found.into_iter().map(|(_, id)| id))
    }

    /// The packed lists that hold a matching template, in Base64. Many fragments share each list.
    fn lists_with_a_template(
        &self,
        connection: &Connection,
        fragments: &str,
    ) -> anyhow::Result<Vec<String>> {
        let mut found = Vec::new();
        if !self.templates.is_empty() {
            let sql = format!("SELECT DISTINCT templates {fragments}");
            stream_rows(connection, &sql, |mut cells| {
                let list = cells.bytes();
                if lists::numbers(list).any(|id| self.templates.contains(&id)) {
                    found.push(BASE64_STANDARD.encode(list));
                }
                Ok(())
            })?;
        }
        Ok(found)
    }

    fn fragments(&self, arrived: RangeInclusive<i64>) -> String {
        let [(first, last), (from, to)] =
            [arrived, self.start_ns.clone()].map(RangeInclusive::into_inner);
        format!(
            "FROM store.fragments WHERE arrived BETWEEN {first} AND {last} \
             AND start_ns BETWEEN {from} AND {to}"
        )
    }
}
