use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use diesel::connection::SimpleConnection;
use diesel::{Connection, PgConnection};
use fieldscope_test_postgres::Postgres;

/// PostgreSQL with the blog's tables, and an empty Redis.
pub struct Servers {
    pub database_url: String,
    pub redis_url: String,
    _postgres: Postgres,
    redis: Child,
}

impl Servers {
    pub fn start() -> Self {
        let postgres = Postgres::start();
        let database_url =
            format!("postgres://postgres:hunter2@127.0.0.1:{}/postgres", postgres.port);
        let mut connection = PgConnection::establish(&database_url).unwrap();
        connection.batch_execute(include_str!("../../../blog.sql")).unwrap();

        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let redis = Command::new("redis-server")
            .args(["--bind", "127.0.0.1", "--port", &address.port().to_string(), "--save", ""])
            .stdout(Stdio::null())
            .spawn()
            .expect("Redis is not installed");
        let redis_url = format!("redis://{address}");
        let mut servers = Self { database_url, redis_url, _postgres: postgres, redis };
        while TcpStream::connect(address).is_err() {
            assert_eq!(servers.redis.try_wait().unwrap(), None, "Redis has stopped");
            std::thread::sleep(Duration::from_millis(20));
        }
        servers
    }
}

impl Drop for Servers {
    fn drop(&mut self) {
        let _ = self.redis.kill();
        let _ = self.redis.wait();
    }
}
