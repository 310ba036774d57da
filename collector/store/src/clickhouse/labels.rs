//! Labels as tuples. A row holds its origin, and names its sites by their ids in `store_sites`.

use clickhouse::Row;
use fieldscope_analysis::span::Text;
use foldhash::HashMap;
use serde::Serialize;

use crate::labels::{Interned, Labels, Origin, Subject};

pub type OriginTuple = [Option<Text>; Origin::NAMES.len()];

pub fn tuple<const N: usize>(labels: &impl Labels) -> [Option<Text>; N] {
    let mut values = labels.values().cloned();
    std::array::from_fn(|_| values.next().flatten())
}

/// The SQL type of a tuple with this type for each label.
pub fn tuple_type<T: Labels>(each: &str) -> String {
    let elements: Vec<_> = T::NAMES.iter().map(|name| format!("{name} {each}")).collect();
    format!("Tuple({})", elements.join(", "))
}

/// SQL that gives each label in `tuple` its name.
pub fn columns<T: Labels>(tuple: &str) -> String {
    let column = |name| format!("{tuple}.{name} AS {name}");
    T::NAMES.iter().map(column).collect::<Vec<_>>().join(", ")
}

#[derive(Row, Serialize)]
pub struct SiteRow {
    pub id: u64,
    written: i64,
    site: [Option<Text>; Subject::NAMES.len()],
}

/// The sites that one write has named so far.
#[derive(Default)]
pub struct Sites(HashMap<u64, Interned<Subject>>);

impl Sites {
    pub fn id(&mut self, subject: &Interned<Subject>) -> u64 {
        self.0.entry(subject.id()).or_insert_with(|| subject.clone()).id()
    }

    pub fn rows_beside(&self, stored: &HashMap<u64, ()>, written: i64) -> Vec<SiteRow> {
        let new = self.0.values().filter(|subject| !stored.contains_key(&subject.id()));
        new.map(|subject| SiteRow { id: subject.id(), written, site: tuple(&**subject) }).collect()
    }
}

/// None of the types that are stored can fail to be written.
pub fn json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}
