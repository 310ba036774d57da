//! Opens DuckDB, locks it down, and lends out connections.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use anyhow::Context;
use duckdb::{Config, Connection};
use parking_lot::{Mutex, RwLock};

use super::data_dir::{DataDir, FORMAT, refuse_newer};
use super::memory::share;
use super::options::Options;
use super::{functions, rollups, upgrade};
use crate::backend::{Error, Result};
use crate::machine;

pub struct Database {
    /// `None` while a damaged instance cannot be opened again.
    root: RwLock<Option<Mutex<Connection>>>,
    /// Each read holds the generation in which it began.
    generation: Mutex<Arc<()>>,
    /// Rises when users' queries must make way.
    alarms: AtomicU64,
    /// For the whole process.
    memory_bytes: u64,
    /// What DuckDB may use now.
    limit: AtomicU64,
    /// For what large queries spill, and for exports on their way out.
    scratch: PathBuf,
}

impl Database {
    pub fn new(dir: &DataDir, options: &Options) -> Self {
        // A stopped store may be on a disk that cannot be written, and have several readers.
        let aside = || std::env::temp_dir().join(format!("fieldscope-{}", std::process::id()));
        Self {
            scratch: if options.read_only { aside() } else { dir.scratch() },
            root: RwLock::default(),
            generation: Mutex::default(),
            alarms: AtomicU64::default(),
            memory_bytes: options.memory_bytes,
            limit: share(options.memory_bytes, 0).into(),
        }
    }

    /// Opens the database, or opens it again, and returns a connection for the writer.
    pub fn open(&self, dir: &DataDir, options: &Options, now: i64) -> anyhow::Result<Connection> {
        self.raise_alarm();
        let mut root = self.root.write();
        *root = None;
        if !dir.database().exists() {
            create(dir, options).context("cannot create the database")?;
        }
        if !options.read_only {
            // Left by a crash. Where this fails, so will the spill that needs it, and say why.
            let _ = fs::remove_dir_all(dir.scratch());
        }
        self.start(&mut root, dir, options, now)
    }

    /// Closes the database and opens it again, unless it is being read. Returns whether it did.
    /// The writer's connection is replaced, since it would keep the old instance alive.
    pub fn renew(
        &self,
        writer: &mut Option<Connection>,
        dir: &DataDir,
        options: &Options,
        now: i64,
    ) -> anyhow::Result<bool> {
        let Some(mut root) = self.root.try_write() else { return Ok(false) };
        (*writer, *root) = (None, None);
        *writer = Some(self.start(&mut root, dir, options, now)?);
        Ok(true)
    }

    fn start(
        &self,
        root: &mut Option<Mutex<Connection>>,
        dir: &DataDir,
        options: &Options,
        now: i64,
    ) -> anyhow::Result<Connection> {
        let connection = connect(options)?;
        attach(&connection, &dir.database(), options.read_only)?;
        refuse_newer(connection.query_row("SELECT format FROM store.meta", [], |row| row.get(0))?)?;
        functions::register(&connection)?;

        let scratch = literal(&self.scratch);
        let spill_bytes = dir.space().map_or(u64::MAX, |space| space.free / 4).min(4 << 30);
        connection.execute_batch(&format!(
            "SET GLOBAL TimeZone = 'UTC';
             SET memory_limit = '{}B';
             SET temp_directory = {scratch};
             SET max_temp_directory_size = '{spill_bytes}B';
             SET allowed_directories = [{scratch}];
             SET allowed_configs = ['memory_limit', 'max_memory'];
             SET enable_external_access = false;
             SET lock_configuration = true;",
            self.limit.load(Ordering::Relaxed)
        ))?;
        if dir.format()? < FORMAT {
            upgrade::from_format_1(&connection, now)?;
            dir.set_format()?;
        }
        connection.execute_batch(include_str!("lists.sql"))?;
        connection.execute_batch(&rollups::views())?;
        connection.execute_batch(include_str!("views.sql"))?;
        let writer = connection.try_clone()?;
        *root = Some(Mutex::new(connection));
        Ok(writer)
    }

    /// Runs `read` on one snapshot, in a transaction that cannot write.
    pub fn read<T>(&self, read: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let root = self.root.read();
        let closed = || Error::Unavailable("the store is being opened again after an error".into());
        let connection = root.as_ref().ok_or_else(closed)?.lock().try_clone()?;
        let _generation = self.generation.lock().clone();
        connection.execute_batch("BEGIN TRANSACTION READ ONLY")?;
        read(&connection)
    }

    /// The result is alive for as long as any read that has begun by now.
    pub fn current_reads(&self) -> Weak<()> {
        Arc::downgrade(&std::mem::take(&mut *self.generation.lock()))
    }

    pub fn scratch(&self) -> &Path {
        &self.scratch
    }

    pub fn raise_alarm(&self) {
        self.alarms.fetch_add(1, Ordering::Relaxed);
    }

    pub fn alarms(&self) -> u64 {
        self.alarms.load(Ordering::Relaxed)
    }

    /// Holds off [`Self::trim`] while the writer works.
    pub fn writing(&self) -> impl Drop {
        self.root.read()
    }

    /// Gives back cached blocks, down to about `keep_bytes`. Only a lower limit does that, so
    /// nothing else may be running. Returns what the process holds outside DuckDB's limit.
    pub fn trim(&self, keep_bytes: u64) -> Option<u64> {
        let mut root = self.root.try_write()?;
        let connection = root.as_mut()?.get_mut();
        let sql = "SELECT sum(memory_usage_bytes)::UBIGINT, \
                   sum(memory_usage_bytes) FILTER (tag = 'BASE_TABLE')::UBIGINT FROM duckdb_memory()";
        let used = connection.query_row(sql, [], |row| Ok((row.get(0)?, row.get(1)?)));
        // A database that fails here fails the next read or write too, which reports it.
        let (all, cached): (u64, u64) = used.unwrap_or_default();
        let set_limit = |bytes| connection.execute_batch(&format!("SET memory_limit = '{bytes}B'"));
        let is_large = cached > keep_bytes * 3 / 2;
        let in_duckdb = if is_large { all - cached + keep_bytes } else { all };
        if is_large {
            let _ = set_limit(in_duckdb);
        }
        let elsewhere = machine::resident_bytes().unwrap_or(0).saturating_sub(in_duckdb);
        let limit = share(self.memory_bytes, elsewhere);
        if self.limit.swap(limit, Ordering::Relaxed) != limit || is_large {
            let _ = set_limit(limit);
        }
        Some(elsewhere)
    }
}

impl From<duckdb::Error> for Error {
    fn from(error: duckdb::Error) -> Self {
        Self::Failed(anyhow::anyhow!("{error}"))
    }
}

fn connect(options: &Options) -> duckdb::Result<Connection> {
    let config =
        Config::default().enable_autoload_extension(false)?.threads(options.threads as i64)?;
    let connection = Connection::open_in_memory_with_flags(config)?;
    // Only upkeep checkpoints, since a backup must be able to hold that off.
    connection.execute_batch(
        "SET checkpoint_threshold = '1000TB';
         PRAGMA disable_checkpoint_on_shutdown;
         SET enable_external_file_cache = false;",
    )?;
    Ok(connection)
}

fn attach(connection: &Connection, path: &Path, read_only: bool) -> duckdb::Result<()> {
    // A row holds a whole fragment, so the default row group would hold millions of spans, and
    // retention frees nothing smaller than a row group.
    let mode =
        if read_only { "READ_ONLY" } else { "ROW_GROUP_SIZE 8192, STORAGE_VERSION 'v2.0.0'" };
    connection.execute_batch(&format!("ATTACH {} AS store ({mode})", literal(path)))
}

/// Builds the empty database aside, so that a crash leaves all of it or none.
fn create(dir: &DataDir, options: &Options) -> anyhow::Result<()> {
    fs::create_dir_all(dir.scratch())?;
    let aside = tempfile::tempdir_in(dir.scratch())?;
    let path = aside.path().join("new.duckdb");
    let connection = connect(options)?;
    // Each column of each row group leaves part of a block empty, so small blocks save room.
    connection.execute_batch("SET default_block_size = 65536")?;
    attach(&connection, &path, false)?;
    connection.execute_batch(&format!("BEGIN; {} COMMIT; CHECKPOINT store", schema()))?;
    drop(connection);
    fs::rename(path, dir.database())?;
    Ok(dir.sync()?)
}

/// The statements that make the tables.
pub fn schema() -> String {
    include_str!("schema.sql").replace("{piece}", &rollups::piece_columns())
}

pub fn literal(path: &Path) -> String {
    format!("'{}'", path.to_string_lossy().replace('\'', "''"))
}
