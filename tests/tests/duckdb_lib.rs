//! The first build fetches DuckDB's library under the name that its releases give it, and checks it.
#![cfg(target_os = "linux")]

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;

use fieldscope_tests::{root, succeed};

struct Fetched {
    request_line: String,
    library: Option<String>,
    log: String,
}

/// Runs the script against a local mirror. `pin` turns the archive's real checksum into the required one.
fn fetch(pin: impl FnOnce(&str) -> String) -> Fetched {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("libduckdb.so"), "the library").unwrap();
    succeed(Command::new("tar").args(["czf", "archive", "libduckdb.so"]).current_dir(&folder));
    let archive = fs::read(folder.path().join("archive")).unwrap();
    let checksum = succeed(Command::new("sha256sum").arg("archive").current_dir(&folder));

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mirror = format!("http://{}/v9", listener.local_addr().unwrap());
    let server = std::thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        write!(stream, "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n", archive.len()).unwrap();
        stream.write_all(&archive).unwrap();
        head
    });
    let cache = folder.path().join("cache");
    let output = Command::new(root().join("scripts/duckdb-lib"))
        .arg("9")
        .arg(&cache)
        .env("DUCKDB_RELEASE_URL", mirror)
        .env("DUCKDB_RELEASE_SHA256", pin(&checksum[..64]))
        .env("no_proxy", "*")
        .output()
        .unwrap();
    let library = fs::read_to_string(cache.join("libduckdb.so")).ok();
    assert_eq!(output.status.success(), library.is_some());
    Fetched {
        request_line: server.join().unwrap().remove(0),
        library,
        log: String::from_utf8(output.stderr).unwrap(),
    }
}

#[test]
fn the_library_is_taken_from_the_release_archive() {
    let fetched = fetch(|_| String::new());
    assert_eq!(fetched.library.as_deref(), Some("the library"));
    let machine = if cfg!(target_arch = "aarch64") { "arm64" } else { "amd64" };
    let expected = format!("GET /v9/duckdb-shared-libs-linux-{machine}.tar.gz HTTP/1.1");
    assert_eq!(fetched.request_line, expected);
}

#[test]
fn only_an_archive_with_the_required_checksum_is_used() {
    assert_eq!(fetch(str::to_owned).library.as_deref(), Some("the library"));
    let refused = fetch(|_| "0".repeat(64));
    assert_eq!(refused.library, None);
    assert!(refused.log.contains("The archive is not used"), "{}", refused.log);
}
