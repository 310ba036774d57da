//! Templates and resources: what many spans have in common, stored once under a hash of itself.

use std::sync::Arc;

use clickhouse::Row;
use fieldscope_analysis::span::{Attributes, Kind, Resource, Source, Status, Text};
use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::fresh::Fresh;
use super::labels::json;
use super::server::Server;
use crate::backend::Result;
use crate::fragment::{self, Fragment, Sender, parse};

/// Past this many templates or resources, a reader forgets them all.
const MAX_CACHED: usize = 50_000;

#[derive(Row, Serialize, Deserialize)]
struct TemplateRow {
    id: u64,
    written: i64,
    name: Option<Text>,
    kind: u8,
    status: u8,
    flags: u32,
    attributes: String,
    scope: String,
}

#[derive(Row, Serialize, Deserialize)]
struct ResourceRow {
    id: u64,
    written: i64,
    service: Text,
    region: Option<Text>,
    environment: Option<Text>,
    version: Option<Text>,
    schema_url: Text,
    attributes: String,
}

impl TemplateRow {
    fn new(template: &fragment::Template, written: i64) -> Self {
        let object = json(&template.attributes);
        let row = Self {
            id: 0,
            written: 0,
            name: template.name.clone(),
            kind: template.kind as u8,
            status: template.status as u8,
            flags: template.flags,
            attributes: object[1..object.len() - 1].into(),
            scope: json(&*template.scope),
        };
        Self { id: xxh3_64(json(&row).as_bytes()), written, ..row }
    }
}

impl ResourceRow {
    fn new(Sender { resource, .. }: &Sender, written: i64) -> Self {
        let row = Self {
            id: 0,
            written: 0,
            service: resource.service.clone(),
            region: resource.region.clone(),
            environment: resource.environment.clone(),
            version: resource.version.clone(),
            schema_url: resource.schema_url.clone(),
            attributes: json(&resource.attributes),
        };
        Self { id: xxh3_64(json(&row).as_bytes()), written, ..row }
    }
}

/// The stored ids of templates and resources, by the ids that the packer gave them.
pub type Ids = HashMap<i64, u64>;

#[derive(Default)]
pub struct Writer(Mutex<Fresh<i64, u64>>);

impl Writer {
    /// Makes sure that the store has all that the fragments name.
    pub async fn store(&self, server: &Server, fragments: &[Fragment], now: i64) -> Result<Ids> {
        let (mut ids, mut templates, mut resources) = (Ids::default(), Vec::new(), Vec::new());
        {
            let mut fresh = self.0.lock();
            let stored = fresh.at(now);
            let mut name = |own_id, write: &mut dyn FnMut() -> u64| {
                ids.entry(own_id)
                    .or_insert_with(|| stored.get(&own_id).copied().unwrap_or_else(write));
            };
            for Fragment { resource, spans, .. } in fragments {
                name(resource.id, &mut || resources.push_mut(ResourceRow::new(resource, now)).id);
                for template in spans.iter().map(|span| &span.template) {
                    name(template.id, &mut || {
                        templates.push_mut(TemplateRow::new(template, now)).id
                    });
                }
            }
        }
        if !(templates.is_empty() && resources.is_empty()) {
            tokio::try_join!(
                server.insert("store_templates", &templates),
                server.insert("store_resources", &resources),
            )?;
            self.0.lock().add(now, ids.clone());
        }
        Ok(ids)
    }
}

#[derive(Default)]
pub struct Template {
    pub name: Option<Text>,
    pub kind: Kind,
    pub status: Status,
    pub flags: u32,
    pub attributes: Attributes,
    /// As JSON.
    scope: String,
}

/// What the spans of one template and one resource share.
pub struct Shared {
    pub template: Arc<Template>,
    pub source: Arc<Source>,
}

/// The id of a template, and that of a resource.
pub type Pair = (u64, u64);

/// Keeps what it has read, since the row of an id never changes.
#[derive(Default)]
pub struct Reader {
    templates: Cache<Template>,
    resources: Cache<Resource>,
}

impl Reader {
    /// Has an entry for each pair. A row that is missing reads as empty, so that its trace still opens.
    pub async fn read(
        &self,
        server: &Server,
        pairs: HashSet<Pair>,
    ) -> Result<HashMap<Pair, Shared>> {
        let (mut templates, missing) = self.templates.get(pairs.iter().map(|pair| pair.0));
        for row in rows::<TemplateRow>(server, "store_templates", &missing).await? {
            let template = Template {
                name: row.name,
                kind: Kind::from_number(row.kind.into()),
                status: Status::from_number(row.status.into()),
                flags: row.flags,
                attributes: parse_members(&row.attributes).into_shared(),
                scope: row.scope,
            };
            templates.insert(row.id, self.templates.put(row.id, template));
        }
        let (mut resources, missing) = self.resources.get(pairs.iter().map(|pair| pair.1));
        for row in rows::<ResourceRow>(server, "store_resources", &missing).await? {
            let resource = Resource::new(parse(&row.attributes), row.schema_url);
            resources.insert(row.id, self.resources.put(row.id, resource));
        }

        let (no_template, mut sources) = (Arc::default(), HashMap::default());
        let no_resource = Arc::new(Resource::new(Attributes::default(), Text::default()));
        let shared = |pair @ (template_id, resource_id): Pair| {
            let template = templates.get(&template_id).unwrap_or(&no_template);
            let source = sources.entry((resource_id, &template.scope)).or_insert_with(|| {
                let resource = resources.get(&resource_id).unwrap_or(&no_resource).clone();
                Arc::new(Source { resource, scope: parse(&template.scope) })
            });
            (pair, Shared { template: template.clone(), source: source.clone() })
        };
        Ok(pairs.into_iter().map(shared).collect())
    }
}

pub fn parse_members(members: &str) -> Attributes {
    parse(&["{", members, "}"].concat())
}

async fn rows<T: clickhouse::RowOwned + clickhouse::RowRead>(
    server: &Server,
    table: &str,
    ids: &[u64],
) -> Result<Vec<T>> {
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    server.catch_up(&[table]).await?;
    server.all(&format!("SELECT * FROM {table} WHERE id IN {ids:?}")).await
}

struct Cache<T>(Mutex<HashMap<u64, Arc<T>>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Cache<T> {
    /// Those that it has, and the ids of the others.
    fn get(&self, ids: impl Iterator<Item = u64>) -> (HashMap<u64, Arc<T>>, Vec<u64>) {
        let (known, mut found, mut missing) = (self.0.lock(), HashMap::default(), Vec::new());
        for id in HashSet::from_iter(ids) {
            match known.get(&id) {
                Some(value) => _ = found.insert(id, value.clone()),
                None => missing.push(id),
            }
        }
        (found, missing)
    }

    fn put(&self, id: u64, value: T) -> Arc<T> {
        let mut known = self.0.lock();
        if known.len() >= MAX_CACHED {
            known.clear();
        }
        known.entry(id).or_insert_with(|| Arc::new(value)).clone()
    }
}
