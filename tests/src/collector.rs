//! Runs the real binary, and talks to it as its users do.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use prost::Message;
use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder, Response};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::otlp::Request;
use crate::{eventually, fieldscope, succeed};

/// How to start a collector. Flags are given as their variables, so a later one wins.
#[derive(Clone)]
pub struct Builder {
    command: &'static str,
    variables: Vec<(String, String)>,
    wrapper: Vec<String>,
    folder: Arc<TempDir>,
}

/// Base URLs, such as `http://127.0.0.1:4318`.
#[derive(Clone, Debug, Default)]
pub struct Urls {
    pub grpc: String,
    pub http: String,
    pub ui: String,
    /// With `--pg`.
    pub pg: Option<String>,
    /// For `demo`.
    pub graphql: Option<String>,
}

/// A running collector, which is killed when dropped. Its client blocks, so an async test uses it
/// outside of the runtime.
pub struct Collector {
    pub urls: Urls,
    pub client: Client,
    builder: Builder,
    child: Child,
    log: Arc<Mutex<String>>,
}

impl Builder {
    /// Sets a flag, named without its dashes: `flag("read-token", "secret")`.
    pub fn flag(mut self, name: &str, value: impl AsRef<std::ffi::OsStr>) -> Self {
        self.variables.push((variable(name), value.as_ref().to_str().unwrap().into()));
        self
    }

    /// Runs `demo` in place of `serve`.
    pub fn demo(self) -> Self {
        Self { command: "demo", ..self }
    }

    /// Runs these words before the binary. They must end by replacing themselves with it.
    pub fn wrapper(self, words: &[&str]) -> Self {
        Self { wrapper: words.iter().map(ToString::to_string).collect(), ..self }
    }

    /// The command, for a test that expects it not to start.
    pub fn command(&self) -> Command {
        let mut command = fieldscope();
        if let Some((program, words)) = self.wrapper.split_first() {
            command = Command::new(program);
            command.args(words).arg(crate::binary());
        }
        command.arg(self.command).envs(self.variables.iter().cloned());
        command
    }

    /// Returns once it listens.
    pub fn start(self) -> Collector {
        let mut child = self.command().stdin(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let (log, stderr) = (Arc::<Mutex<String>>::default(), child.stderr.take().unwrap());
        let kept = log.clone();
        let reader = std::thread::spawn(move || {
            for line in BufReader::new(stderr).lines().map_while(Result::ok) {
                kept.lock().unwrap().extend([line.as_str(), "\n"]);
            }
        });
        let mut client = crate::client();
        if let Some(certificate) = self.value("tls-cert") {
            let chain = reqwest::Certificate::from_pem_bundle(&std::fs::read(certificate).unwrap());
            client = client.tls_certs_only(chain.unwrap());
        }
        let (urls, client) = (Urls::default(), client.build().unwrap());
        let mut collector = Collector { urls, client, builder: self, child, log };
        collector.urls = eventually("the collector listens", || {
            assert!(!reader.is_finished(), "the collector stopped");
            let logged = |key: &str| {
                let log = collector.log();
                let mut events =
                    log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
                events.find_map(|event| event[key].as_str().map(String::from))
            };
            let (ui, graphql) = (logged("ui")?, logged("graphql"));
            let urls = Urls {
                grpc: logged("grpc")?,
                http: logged("http")?,
                ui,
                pg: logged("pg"),
                graphql,
            };
            (collector.builder.command != "demo" || urls.graphql.is_some()).then_some(urls)
        });
        collector
    }

    fn value(&self, flag: &str) -> Option<&str> {
        let name = variable(flag);
        self.variables.iter().rfind(|(known, _)| *known == name).map(|(_, value)| value.as_str())
    }
}

fn variable(flag: &str) -> String {
    format!("FIELDSCOPE_{}", flag.to_uppercase().replace('-', "_"))
}

impl Collector {
    /// Free ports, an empty store of the kind under test, and traces that settle quickly.
    pub fn builder() -> Builder {
        let folder = Arc::new(tempfile::tempdir().unwrap());
        let data = folder.path().join("data");
        let builder =
            Builder { command: "serve", variables: Vec::new(), wrapper: Vec::new(), folder };
        let builder =
            ["grpc", "http", "ui"].iter().fold(builder, |it, port| it.flag(port, "127.0.0.1:0"));
        let builder = builder.flag("store", crate::clickhouse::store_under_test());
        // Recordings share operation names, so a healthy one would resolve another's finding.
        let builder = builder.flag("resolve-after", "100y");
        builder.flag("data", data).flag("settle", "100ms").flag("log-format", "json")
    }

    pub fn start() -> Self {
        Self::builder().start()
    }

    pub fn data(&self) -> PathBuf {
        self.builder.value("data").unwrap().into()
    }

    /// A temporary folder that lasts as long as the collector, restarts included.
    pub fn folder(&self) -> &Path {
        self.builder.folder.path()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Its standard error so far, as JSON lines. A failing test prints it.
    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// Sends SIGTERM, and waits.
    pub fn stop(&mut self) -> ExitStatus {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        eventually("the collector stops", || self.child.try_wait().unwrap())
    }

    /// Sends SIGKILL, and waits.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Kills it if it runs, and starts it on the same data with new ports.
    pub fn restart(&mut self) {
        self.restart_with(|builder| builder);
    }

    pub fn restart_with(&mut self, change: impl FnOnce(Builder) -> Builder) {
        self.kill();
        *self = change(self.builder.clone()).start();
    }

    /// A request to the dashboard's port, with the read token if there is one.
    pub fn request(&self, method: Method, route: &str) -> RequestBuilder {
        self.authorised(method, format!("{}{route}", self.urls.ui), "read-token")
    }

    /// A POST to the OTLP/HTTP port, with the ingest token if there is one.
    pub fn ingest(&self, route: &str, content_type: &str) -> RequestBuilder {
        let url = format!("{}{route}", self.urls.http);
        self.authorised(Method::POST, url, "ingest-token").header("content-type", content_type)
    }

    fn authorised(&self, method: Method, url: String, token: &str) -> RequestBuilder {
        let request = self.client.request(method, url);
        self.builder.value(token).into_iter().fold(request, RequestBuilder::bearer_auth)
    }

    /// Posts OTLP protobuf, whatever the answer.
    pub fn post(&self, request: &Request) -> Response {
        self.ingest("/v1/traces", "application/x-protobuf")
            .body(request.encode_to_vec())
            .send()
            .unwrap()
    }

    /// Posts OTLP protobuf, which must be accepted.
    #[track_caller]
    pub fn send(&self, request: &Request) {
        let response = self.post(request);
        assert_eq!(response.status(), 200, "{}", response.text().unwrap());
    }

    /// Runs `fieldscope import`, and waits until all is analysed.
    pub fn import(&self, files: impl IntoIterator<Item = impl AsRef<std::ffi::OsStr>>) {
        let token =
            self.builder.value("ingest-token").map(|token| ("FIELDSCOPE_INGEST_TOKEN", token));
        succeed(
            fieldscope().args(["import", "--endpoint", &self.urls.http]).args(files).envs(token),
        );
        self.settle();
    }

    /// Waits until every acknowledged span is analysed.
    pub fn settle(&self) {
        eventually("all traces are analysed", || {
            (self.metric("pending_traces") == 0.0).then_some(())
        });
    }

    pub fn get(&self, route: &str) -> Response {
        self.request(Method::GET, route).send().unwrap()
    }

    #[track_caller]
    pub fn json(&self, route: &str) -> Value {
        let response = self.get(route);
        assert_eq!(response.status(), 200, "{route}: {}", response.text().unwrap());
        response.json().unwrap()
    }

    /// The findings of all time.
    pub fn findings(&self) -> Vec<Value> {
        serde_json::from_value(self.json("/api/v1/findings?since=all")["findings"].take()).unwrap()
    }

    /// The SQL route's status and body.
    pub fn try_sql(&self, sql: &str) -> (u16, Value) {
        let response =
            self.request(Method::POST, "/api/v1/sql").json(&json!({"sql": sql})).send().unwrap();
        (response.status().as_u16(), response.json().unwrap())
    }

    /// The rows of a query that must succeed, as an array of arrays.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> Value {
        let (status, mut answer) = self.try_sql(sql);
        assert_eq!(status, 200, "{sql}: {answer}");
        answer["rows"].take()
    }

    /// The rows in a view, which may have a condition: `count("spans WHERE kind = 'client'")`.
    #[track_caller]
    pub fn count(&self, from: &str) -> u64 {
        self.sql(&format!("SELECT count(*) FROM {from}"))[0][0].as_u64().unwrap()
    }

    /// A sample of `/metrics`, named without `fieldscope_` and with any labels.
    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let (text, start) = (self.get("/metrics").text().unwrap(), format!("fieldscope_{name} "));
        let value = text.lines().find_map(|line| line.strip_prefix(&start));
        value.unwrap_or_else(|| panic!("no {name} in\n{text}")).parse().unwrap()
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("The collector's log:\n{}", self.log());
        }
    }
}
