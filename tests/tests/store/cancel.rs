//! A query that nobody waits for any more gives up its turn.

use std::io::{Read, Write};
use std::net::TcpStream;

use fieldscope_tests::{Collector, PATIENCE, clickhouse, eventually};
use serde_json::json;

const TURNS: usize = 4;

fn endless() -> &'static str {
    match clickhouse::is_under_test() {
        true => "SELECT sum(number % 7) FROM numbers(1e15)",
        false => "SELECT sum(hash(range)) FROM range(1000000000000000)",
    }
}

fn start() -> Collector {
    Collector::builder().flag("pg", "127.0.0.1:0").flag("sql-timeout", "1h").start()
}

fn wait_for_status(collector: &Collector, status: u16) {
    let has_it = || (collector.try_sql("SELECT 1").0 == status).then_some(());
    eventually(&format!("a query gets {status}"), has_it);
}

fn connect(url: &str) -> TcpStream {
    let stream = TcpStream::connect(url.split('/').nth(2).unwrap()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Sends a PostgreSQL message. The first on a connection has no `kind`.
fn send(stream: &mut TcpStream, kind: &[u8], body: &[u8]) {
    stream.write_all(&[kind, &(body.len() as u32 + 4).to_be_bytes(), body].concat()).unwrap();
}

/// The body of the next PostgreSQL message of that kind.
fn receive(stream: &mut TcpStream, kind: u8) -> Vec<u8> {
    loop {
        let mut head = [0; 5];
        stream.read_exact(&mut head).unwrap();
        let mut body = vec![0; u32::from_be_bytes(head[1..].try_into().unwrap()) as usize - 4];
        stream.read_exact(&mut body).unwrap();
        if head[0] == kind {
            return body;
        }
    }
}

#[test]
fn a_postgresql_client_cancels() {
    const CANCEL_REQUEST: [u8; 4] = 80_877_102u32.to_be_bytes();
    let collector = start();
    let url = collector.urls.pg.as_deref().unwrap();
    let sessions = [(); TURNS].map(|()| {
        let mut session = connect(url);
        send(&mut session, b"", b"\0\x03\0\0user\0anybody\0\0");
        let key = receive(&mut session, b'K');
        send(&mut session, b"Q", format!("{}\0", endless()).as_bytes());
        (session, key)
    });
    wait_for_status(&collector, 429);
    for (mut session, key) in sessions {
        send(&mut connect(url), b"", &[&CANCEL_REQUEST[..], &key].concat());
        assert!(String::from_utf8_lossy(&receive(&mut session, b'E')).contains("57014"));
    }
    wait_for_status(&collector, 200);
}

#[test]
fn an_http_client_hangs_up() {
    let (collector, body) = (start(), json!({"sql": endless()}).to_string());
    let (head, length) = ("HTTP/1.1\r\nhost: localhost\r\n", body.len());
    let query = endless().replace('%', "%25").replace(' ', "+");
    for request in [
        format!("POST /api/v1/sql {head}content-length: {length}\r\n\r\n{body}"),
        format!("GET /sql?q={query} {head}\r\n"),
        format!("GET /sql.csv?q={query} {head}\r\n"),
    ] {
        let clients = [(); TURNS].map(|()| {
            let mut client = connect(&collector.urls.ui);
            client.write_all(request.as_bytes()).unwrap();
            client
        });
        wait_for_status(&collector, 429);
        drop(clients);
        wait_for_status(&collector, 200);
    }
}
