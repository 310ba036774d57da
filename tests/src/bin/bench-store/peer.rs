//! The peer: rotel, an OTLP collector in Rust, writing to ClickHouse.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use fieldscope_tests::{client, eventually, root};
use tempfile::TempDir;

/// The table that rotel's ClickHouse exporter writes to.
const TABLE: &str = "CREATE TABLE otel.otel_traces (
    Timestamp DateTime64(9) CODEC(Delta, ZSTD(1)),
    TraceId String CODEC(ZSTD(1)),
    SpanId String CODEC(ZSTD(1)),
    ParentSpanId String CODEC(ZSTD(1)),
    TraceState String CODEC(ZSTD(1)),
    SpanName LowCardinality(String) CODEC(ZSTD(1)),
    SpanKind LowCardinality(String) CODEC(ZSTD(1)),
    ServiceName LowCardinality(String) CODEC(ZSTD(1)),
    ResourceAttributes Map(LowCardinality(String), String) CODEC(ZSTD(1)),
    ScopeName String CODEC(ZSTD(1)),
    ScopeVersion String CODEC(ZSTD(1)),
    SpanAttributes Map(LowCardinality(String), String) CODEC(ZSTD(1)),
    Duration UInt64 CODEC(ZSTD(1)),
    StatusCode LowCardinality(String) CODEC(ZSTD(1)),
    StatusMessage String CODEC(ZSTD(1)),
    Events Nested(Timestamp DateTime64(9), Name LowCardinality(String), Attributes Map(LowCardinality(String), String)) CODEC(ZSTD(1)),
    Links Nested(TraceId String, SpanId String, TraceState String, Attributes Map(LowCardinality(String), String)) CODEC(ZSTD(1))
) ENGINE = MergeTree ORDER BY (ServiceName, SpanName, toDateTime(Timestamp))";

pub struct Peer {
    pub http: String,
    pub grpc: String,
    clickhouse: String,
    client: reqwest::blocking::Client,
    processes: Vec<Child>,
    _folder: TempDir,
}

impl Peer {
    pub fn start() -> Self {
        let tool = |name| {
            std::env::var_os(name).expect("run `make bench-ingest`, which installs the peer")
        };
        let sockets = [(); 4].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [http, grpc, sql, native] = sockets.map(|socket| socket.local_addr().unwrap());
        let folder = tempfile::tempdir().unwrap();
        let config = format!(
            "<clickhouse><listen_host>127.0.0.1</listen_host><http_port>{}</http_port><tcp_port>{}</tcp_port>\
             <send_crash_reports><enabled>false</enabled></send_crash_reports></clickhouse>",
            sql.port(),
            native.port()
        );
        std::fs::write(folder.path().join("config.xml"), config).unwrap();
        let pid_file = folder.path().join("rotel.pid");
        let mut clickhouse = Command::new(root().join("scripts/clickhouse-server"));
        clickhouse.arg(tool("FIELDSCOPE_TEST_CLICKHOUSE")).arg(folder.path()).stdin(Stdio::piped());
        let mut peer = Self {
            http: format!("http://{http}"),
            grpc: format!("http://{grpc}"),
            clickhouse: format!("http://{sql}"),
            client: client().build().unwrap(),
            processes: vec![clickhouse.spawn().unwrap()],
            _folder: folder,
        };
        eventually("ClickHouse listens", || TcpStream::connect(sql).ok());
        peer.query("CREATE DATABASE otel");
        peer.query(TABLE);
        let mut rotel = Command::new(tool("ROTEL"));
        rotel
            .args(["start", "--exporter=clickhouse", "--pid-file"])
            .arg(pid_file)
            .stdout(Stdio::null());
        rotel
            .arg(format!("--otlp-grpc-endpoint={grpc}"))
            .arg(format!("--otlp-http-endpoint={http}"));
        rotel.arg(format!("--clickhouse-exporter-endpoint={}", peer.clickhouse));
        peer.processes.push(rotel.spawn().unwrap());
        eventually("rotel listens", || TcpStream::connect(http).and(TcpStream::connect(grpc)).ok());
        peer
    }

    pub fn pids(&self) -> impl Iterator<Item = u32> {
        self.processes.iter().map(Child::id)
    }

    pub fn spans(&self) -> usize {
        self.query("SELECT count() FROM otel.otel_traces").parse().unwrap()
    }

    /// Its table alone, once merged as far as it can be.
    pub fn disk_bytes(&self) -> f64 {
        self.query("OPTIMIZE TABLE otel.otel_traces FINAL");
        self.query("SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND database = 'otel'")
            .parse()
            .unwrap()
    }

    fn query(&self, sql: &str) -> String {
        let response = self.client.post(&self.clickhouse).body(sql.to_owned()).send().unwrap();
        let (status, text) = (response.status(), response.text().unwrap());
        assert!(status.is_success(), "{sql}: {text}");
        text.trim().into()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = process.kill().and_then(|()| process.wait());
        }
    }
}
