//! The blog's clients.

use std::time::Duration;

use serde_json::Value;

use crate::operations::{CONTACT, FAULTS, HEALTHY};

const PAUSE: Duration = Duration::from_millis(40);
const POSTS: u32 = 60;

type Client = (&'static str, &'static str);

const CURRENT: [Client; 4] =
    [("web", "5.2.0"), ("web", "5.2.0"), ("ios", "3.8.1"), ("android", "3.7.0")];
/// The one that still asks for `Post.headline`.
const OUTDATED: Client = ("android", "2.9.4");

/// Sends one request at a time, so that no operation is slowed by another's fault.
pub async fn run(http: reqwest::Client, url: String) {
    let mut random = fastrand::Rng::new();
    loop {
        for request in round(&mut random) {
            let (name, version) = match request["operationName"] == "Headlines" {
                true => OUTDATED,
                false => CURRENT[random.usize(..CURRENT.len())],
            };
            let request = http
                .post(&url)
                .header("apollographql-client-name", name)
                .header("apollographql-client-version", version)
                .json(&request);
            // A failure is the service's to report, and the next request may succeed.
            if let Ok(response) = request.send().await {
                let _ = response.bytes().await;
            }
            tokio::time::sleep(PAUSE).await;
        }
    }
}

/// Every operation at least once, in about two seconds.
fn round(random: &mut fastrand::Rng) -> Vec<Value> {
    let mut requests = Vec::new();
    for fault in FAULTS {
        let id = random.u32(1..=POSTS);
        requests.extend([fault.operation.request(id), fault.fixed_request(id)]);
    }
    for operation in HEALTHY {
        requests.extend((0..random.usize(2..6)).map(|_| operation.request(random.u32(1..=POSTS))));
    }
    requests.extend([0; 2].map(|_| CONTACT.request(random.u32(1..=POSTS + 6))));
    random.shuffle(&mut requests);
    requests
}
