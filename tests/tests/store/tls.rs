//! A certificate that is renewed while the collector runs.

use std::fs;

use fieldscope_tests::{Collector, client, eventually};

/// A certificate and its key, as PEM.
fn pair() -> (String, String) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    (made.cert.pem(), made.signing_key.serialize_pem())
}

/// Whether a new connection gets this certificate.
fn presents(url: &str, certificate: &str) -> bool {
    let trusted = reqwest::Certificate::from_pem(certificate.as_bytes());
    client().tls_certs_only(trusted).build().unwrap().get(url).send().is_ok()
}

#[test]
fn a_renewed_certificate_is_served_and_a_broken_one_is_not() {
    let (folder, old, new) = (tempfile::tempdir().unwrap(), pair(), pair());
    let [certificate, key] = ["tls.crt", "tls.key"].map(|name| folder.path().join(name));
    fs::write(&certificate, &old.0).unwrap();
    fs::write(&key, &old.1).unwrap();
    let collector =
        Collector::builder().flag("tls-cert", &certificate).flag("tls-key", &key).start();
    let urls = [&collector.urls.ui, &collector.urls.http, &collector.urls.grpc];

    fs::write(&certificate, &new.0).unwrap();
    eventually("the mismatch is counted", || {
        (collector.metric("failures_total{cause=\"certificate\"}") >= 1.0).then_some(())
    });
    assert!(urls.iter().all(|url| presents(url, &old.0)));

    fs::write(&key, &new.1).unwrap();
    eventually("the new one is served", || presents(urls[0], &new.0).then_some(()));
    assert!(urls.iter().all(|url| presents(url, &new.0) && !presents(url, &old.0)));
    assert!(collector.log().contains("is not the certificate's key"));
}
