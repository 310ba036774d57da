//! A PostgreSQL server of a test's own.

use std::path::{Path, PathBuf};
use std::process::Command;

pub struct Postgres {
    folder: tempfile::TempDir,
    pub port: u16,
}

impl Postgres {
    pub fn start() -> Self {
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let server = Self { folder: tempfile::tempdir().unwrap(), port };
        if is_root() {
            assert!(
                Command::new("chown")
                    .arg("postgres")
                    .arg(server.folder.path())
                    .status()
                    .unwrap()
                    .success()
            );
        }
        let options = format!("-p {port} -h 127.0.0.1 -k '' -F");
        assert!(server.run("initdb", &["-U", "postgres", "-A", "trust", "--no-sync"]));
        assert!(server.run("pg_ctl", &["start", "-w", "-l", "log", "-o", &options]));
        server
    }

    fn run(&self, program: &str, arguments: &[&str]) -> bool {
        // Debian keeps the server's programs off the PATH, and the server refuses to run as root.
        let versions = Path::new("/usr/lib/postgresql").read_dir().into_iter().flatten().flatten();
        let path = versions
            .map(|it| it.path().join("bin").join(program))
            .max()
            .unwrap_or(PathBuf::from(program));
        let mut command = Command::new(if is_root() { Path::new("runuser") } else { &path });
        if is_root() {
            command.args(["-u", "postgres", "--"]).arg(&path);
        }
        command.current_dir(self.folder.path()).args(["-D", "data"]).args(arguments);
        command
            .stdout(std::process::Stdio::null())
            .status()
            .expect("PostgreSQL is not installed")
            .success()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.run("pg_ctl", &["stop", "-m", "immediate"]);
    }
}

fn is_root() -> bool {
    Command::new("id").arg("-u").output().unwrap().stdout == b"0\n"
}
