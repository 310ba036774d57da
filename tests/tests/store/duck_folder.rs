//! The data folder: its lock, its format, its size, its disk and its backup.

use std::fs;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fieldscope_tests::load::{Batch, Load};
use fieldscope_tests::{Collector, eventually, fieldscope, otlp, refuse, succeed};
use prost::Message;
use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::durability::{is_acknowledged, stored_ids};
use crate::ingest::{PROTOBUF, one_span};

/// 800 traces of one span, with 400 kB that does not compress much.
fn bulky() -> Batch {
    let ids: Vec<_> = (0..800).map(|_| (fastrand::u128(1..), 1)).collect();
    let span = |(trace, id): &(u128, u64)| {
        let noise: String = std::iter::repeat_with(fastrand::alphanumeric).take(500).collect();
        otlp::Span {
            attributes: vec![otlp::text("noise", &noise)],
            ..otlp::span(*trace, *id, 0, "work")
        }
    };
    Batch { body: otlp::request("blog", ids.iter().map(span).collect()).encode_to_vec(), ids }
}

fn contents(folder: &Path) -> Vec<(std::path::PathBuf, Vec<u8>)> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        paths.map(|path| (path.clone(), fs::read(path).unwrap_or_default())).collect();
    files.sort();
    files
}

#[test]
fn a_folder_in_use_gets_one_clear_line() {
    let first = Collector::start();
    let second = Collector::builder().flag("data", first.data()).flag("log-format", "text");
    let folder = first.data().display().to_string();
    assert_eq!(
        refuse(&mut second.command()),
        format!(
            "error: cannot use the data folder {folder}: another Fieldscope process is using it\n"
        )
    );
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let mut collector = Collector::start();
    collector.send(&otlp::request("blog", otlp::posts_with_authors(1, "Posts", 5)));
    collector.kill();
    fs::write(collector.data().join("format"), "999\n").unwrap();
    let before = contents(&collector.data());
    let complaint = refuse(&mut Collector::builder().flag("data", collector.data()).command());
    assert!(complaint.contains("format 999") && complaint.contains("upgrade"), "{complaint}");
    assert!(contents(&collector.data()) == before);
}

#[test]
fn a_backup_made_under_load_can_be_served() {
    let (collector, mut load) = (Collector::start(), Load::new(6));
    let (copy, is_done) = (collector.folder().join("backup"), AtomicBool::new(false));
    let earlier = load.batch(2000);
    assert!(is_acknowledged(&collector, &earlier));
    let backup = || {
        let mut command = fieldscope();
        command.arg("backup").arg(&copy).arg("--data").arg(collector.data());
        command
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                assert!(is_acknowledged(&collector, &load.batch(100)));
            }
        });
        let status = backup().status();
        is_done.store(true, Relaxed);
        assert!(status.unwrap().success());
    });
    assert!(refuse(&mut backup()).contains("not empty"));
    let restored = Collector::builder().flag("data", &copy).start();
    let stored = stored_ids(&restored);
    assert!(earlier.ids.iter().all(|id| stored.contains(id)));
    restored.settle();
    assert!(restored.count("findings") > 5);
}

#[test]
fn retention_by_size_deletes_the_oldest_spans_first() {
    let collector = Collector::builder().flag("retention-size", "30MB").start();
    collector.send(&otlp::request("blog", otlp::posts_with_authors(1, "Posts", 5)));
    let (mut last, mut largest) = (bulky(), 0f64);
    for _ in 0..150 {
        last = bulky();
        assert!(is_acknowledged(&collector, &last));
        // Retention waits for analysis, which only a limit this small can outrun.
        collector.settle();
        largest = largest.max(collector.metric("store_bytes"));
        // Without this wait, how much arrives between two rounds of upkeep depends on the machine.
        eventually("upkeep has moved a full log into the database", || {
            let log = fs::metadata(collector.data().join("store.duckdb.wal"));
            (log.map_or(0, |log| log.len()) <= 30_000_000 / 8).then_some(())
        });
    }
    assert!(largest < 45e6, "the store grew to {largest} bytes");
    let stored = stored_ids(&collector);
    assert!(last.ids.iter().all(|id| stored.contains(id)) && !stored.contains(&(1, 1)));
    assert!(stored.len() > 8000, "only {} spans are left", stored.len());
    assert_eq!(collector.count("findings"), 1);
}

/// Sends until it is refused, checks how, and checks that all is well after `relieve`.
fn recovers(collector: &Collector, reason: &str, relieve: impl FnOnce()) {
    let batches = std::iter::repeat_with(bulky).take(1000);
    let mut batches: Vec<_> =
        batches.take_while(|batch| is_acknowledged(collector, batch)).collect();
    let refused = eventually("it refuses spans and says why", || {
        let batch = bulky();
        let response =
            collector.ingest("/v1/traces", PROTOBUF).body(batch.body.clone()).send().unwrap();
        batches.extend(response.status().is_success().then_some(batch));
        collector
            .get("/readyz")
            .text()
            .unwrap()
            .contains(reason)
            .then_some(response)
            .filter(|it| it.status() != 200)
    });
    assert_eq!(
        (refused.status().as_u16(), refused.headers()["retry-after"].as_bytes()),
        (503, &b"1"[..])
    );
    assert_eq!(collector.get("/healthz").status(), 200);
    eventually("it still reads", || {
        (collector.try_sql("SELECT count(*) FROM spans").0 == 200).then_some(())
    });

    relieve();
    eventually("it is ready again", || {
        collector.get("/readyz").status().is_success().then_some(())
    });
    assert_eq!(
        collector.ingest("/v1/traces", PROTOBUF).body(one_span(1)).send().unwrap().status(),
        200
    );
    collector.send(&otlp::request("blog", otlp::posts_with_authors(2, "Posts", 5)));
    collector.settle();
    let stored = stored_ids(collector);
    assert!(batches.iter().flat_map(|batch| &batch.ids).all(|id| stored.contains(id)));
    assert_eq!(collector.count("findings"), 1);
}

#[test]
#[cfg(target_os = "linux")]
fn it_recovers_from_writes_that_fail() {
    let collector =
        Collector::builder().wrapper(&["sh", "-c", r#"trap '' XFSZ; exec "$@""#, "sh"]).start();
    let limit_files = |current| {
        prlimit(
            Pid::from_raw(collector.pid() as i32),
            Resource::Fsize,
            Rlimit { current, maximum: None },
        )
        .unwrap();
    };
    limit_files(Some(6 << 20));
    recovers(&collector, "cannot write to the store", || limit_files(None));
}

#[test]
#[ignore = "mounts a small disk, which needs Linux's user namespaces"]
fn it_recovers_from_a_full_disk() {
    for is_sudden in [false, true] {
        let disk = tempfile::tempdir().unwrap();
        let mount = r#"mount -t tmpfs -o size=96m disk "$0" && exec "$@""#;
        let builder = Collector::builder().wrapper(&[
            "unshare",
            "-rm",
            "sh",
            "-c",
            mount,
            disk.path().to_str().unwrap(),
        ]);
        let collector = builder.flag("data", disk.path().join("data")).start();
        assert!(is_acknowledged(&collector, &bulky()));
        // Another program takes most of the room, or all of it.
        let other = format!("/proc/{}/root{}/other", collector.pid(), disk.path().display());
        assert_eq!(
            fs::write(&other, vec![1; if is_sudden { 96 << 20 } else { 60 << 20 }]).is_err(),
            is_sudden
        );
        recovers(&collector, "is full", || fs::remove_file(&other).unwrap());
    }
}

#[test]
fn sql_reads_a_folder_whether_it_is_served_stopped_or_crashed() {
    let mut collector = Collector::start();
    let data = collector.data();
    let count = || {
        succeed(
            fieldscope()
                .args(["sql", "SELECT count(*) AS n FROM spans", "--format=csv", "--data"])
                .arg(&data),
        )
    };
    collector.send(&otlp::request("blog", otlp::posts_with_authors(1, "Posts", 5)));
    assert_eq!(count(), "n\n11\n");
    collector.kill();
    let before = contents(&data);
    assert_eq!(count(), "n\n11\n");
    assert!(contents(&data) == before);
    let elsewhere = collector.folder().join("nothing");
    let complaint = refuse(fieldscope().args(["sql", "SELECT 1", "--data"]).arg(&elsewhere));
    assert!(complaint.contains("holds no Fieldscope store") && !elsewhere.exists(), "{complaint}");
}
