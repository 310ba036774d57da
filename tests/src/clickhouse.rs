//! Real ClickHouse servers. `make test-cluster` installs the library that they run on.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use tempfile::TempDir;

use crate::eventually;

pub const USER: &str = "fieldscope";
/// Has only the rights that `docs/guides/clickhouse.md` asks for, on the database `fieldscope`.
pub const LIMITED_USER: &str = "limited";
pub const PASSWORD: &str = "open-sesame";

/// `--store` for a new collector: DuckDB, or with `FIELDSCOPE_TEST_STORE=clickhouse` a new database
/// on a server that the tests of this process share.
pub fn store_under_test() -> String {
    static SHARED: LazyLock<ClickHouse> = LazyLock::new(|| ClickHouse::start(1));
    if is_under_test() { SHARED.new_store() } else { "duckdb".into() }
}

/// Whether collectors store in ClickHouse unless they are told otherwise.
pub fn is_under_test() -> bool {
    match std::env::var("FIELDSCOPE_TEST_STORE").as_deref() {
        Ok("clickhouse") => true,
        Ok("duckdb") | Err(_) => false,
        Ok(other) => panic!("FIELDSCOPE_TEST_STORE is duckdb or clickhouse, not {other}"),
    }
}

/// One server, or a cluster with one for each shard. They are killed when dropped.
pub struct ClickHouse {
    pub shards: Vec<Shard>,
}

pub struct Shard {
    pub port: u16,
    folder: TempDir,
    child: Child,
}

impl ClickHouse {
    pub fn start(shards: usize) -> Self {
        let ports: Vec<_> = (0..shards).map(|_| (lasting_port(), lasting_port())).collect();
        let member = |(_, tcp): &_| {
            format!("<shard><replica><host>127.0.0.1</host><port>{tcp}</port></replica></shard>")
        };
        let members: String = ports.iter().map(member).collect();
        let start = |(port, tcp)| {
            let folder = tempfile::tempdir().unwrap();
            configure(&folder, port, tcp, &members);
            Shard { port, child: spawn(&folder), folder }
        };
        let mut shards: Vec<_> = ports.into_iter().map(start).collect();
        shards.iter_mut().for_each(Shard::await_listening);
        Self { shards }
    }

    /// `--store` for a database, without the password.
    pub fn store(&self, database: &str) -> String {
        let servers = self.shards.iter().map(|shard| format!("127.0.0.1:{}", shard.port));
        let servers = servers.collect::<Vec<_>>().join(",");
        let cluster = if self.shards.len() > 1 { "?cluster=shards" } else { "" };
        format!("clickhouse://{USER}@{servers}/{database}{cluster}")
    }

    /// `--store` for a database that does not exist yet, with the password.
    pub fn new_store(&self) -> String {
        let store = self.store(&format!("test_{:x}", fastrand::u64(..)));
        store.replacen('@', &format!(":{PASSWORD}@"), 1)
    }
}

impl Shard {
    /// Sends SIGKILL, and waits.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Kills it if it runs, and starts it on the same data and ports.
    pub fn restart(&mut self) {
        self.kill();
        self.child = spawn(&self.folder);
        self.await_listening();
    }

    /// Restarts it if it has stopped.
    pub fn revive(&mut self) {
        if self.child.try_wait().unwrap().is_some() {
            self.restart();
        }
    }

    /// Runs a statement as the administrator, and returns its tab-separated result.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> String {
        let response = self.post(sql).unwrap();
        let (status, text) = (response.status(), response.text().unwrap());
        assert_eq!(status, 200, "{sql}: {text}");
        text.trim_end().into()
    }

    fn post(&self, sql: &str) -> reqwest::Result<reqwest::blocking::Response> {
        let url = format!("http://127.0.0.1:{}", self.port);
        crate::client().build()?.post(url).body(sql.to_owned()).send()
    }

    fn await_listening(&mut self) {
        eventually("ClickHouse listens", || {
            assert!(self.child.try_wait().unwrap().is_none(), "ClickHouse stopped");
            self.post("SELECT 1").ok()
        });
    }
}

impl Drop for Shard {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A free port below those that the system hands out, so that it is still free after a restart.
fn lasting_port() -> u16 {
    let ports = std::iter::repeat_with(|| fastrand::u16(10_000..32_000));
    ports.take(100).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

fn configure(folder: &TempDir, http: u16, tcp: u16, members: &str) {
    let users = folder.path().join("users.xml");
    let user = |name, password, rights: &str| {
        format!(
            "<{name}><password>{password}</password><profile>default</profile>
             <networks><ip>127.0.0.1</ip></networks>{rights}</{name}>"
        )
    };
    let accounts = [
        user("default", "", ""),
        user(USER, PASSWORD, ""),
        user(LIMITED_USER, PASSWORD, &documented_rights()),
    ];
    let accounts = accounts.concat();
    let text = format!("<profiles><default/></profiles><users>{accounts}</users>");
    std::fs::write(&users, format!("<clickhouse>{text}</clickhouse>")).unwrap();
    let config = format!(
        "<clickhouse>
           <send_crash_reports><enabled>false</enabled></send_crash_reports>
           <listen_host>127.0.0.1</listen_host>
           <http_port>{http}</http_port>
           <tcp_port>{tcp}</tcp_port>
           <users_config>{}</users_config>
           <remote_servers><shards>{members}</shards></remote_servers>
         </clickhouse>",
        users.display()
    );
    std::fs::write(folder.path().join("config.xml"), config).unwrap();
}

fn documented_rights() -> String {
    let page = std::fs::read_to_string(crate::root().join("docs/guides/clickhouse.md")).unwrap();
    let grants = page.lines().filter_map(|line| line.strip_prefix("GRANT ")?.split_once(" TO "));
    let grants = grants.map(|(rights, _)| format!("<query>GRANT {rights}</query>"));
    format!("<grants>{}</grants>", grants.collect::<String>())
}

fn spawn(folder: &TempDir) -> Child {
    let library = std::env::var_os("FIELDSCOPE_TEST_CLICKHOUSE").map(PathBuf::from);
    let library = library.filter(|library| library.exists());
    let mut command = Command::new(crate::root().join("scripts/clickhouse-server"));
    command.arg(library.expect("ClickHouse is not installed; run `make test-cluster`"));
    command.arg(folder.path()).stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap()
}
