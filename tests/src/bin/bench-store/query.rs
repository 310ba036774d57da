//! How long pages take on a large store, and on one a tenth of its size, while ingest goes on.

use std::collections::BTreeMap;
use std::time::Instant;

use fieldscope_tests::Collector;
use fieldscope_tests::load::Load;

use crate::measure::{Figures, peak_mb, quantile, setting};
use crate::sender::{Target, flood, steadily};

/// Searches that no link leads to.
const SEARCHES: [&str; 7] = [
    "/traces?order=slowest",
    "/traces?errors=true",
    "/traces?operation=RecentPosts&slower_than=30ms",
    "/traces?field=Post.author",
    "/traces?attribute=db.system%3Dpostgresql",
    "/traces?attribute=order.id%3D00000000000000000000000000000000",
    "/search?q=author",
];
const BY_ID: &str = "a trace by id";
const BY_CORRELATION_ID: &str = "a trace by correlation ID";

struct Outcome {
    p95_ms: BTreeMap<String, f64>,
    peak_mb: f64,
    ingest_rate: f64,
}

pub fn run() -> Figures {
    let spans = setting("SPANS", 10_000_000);
    let mut collector = Collector::builder().flag("settle", "1s").start();
    let (mut load, mut traces) = (Load::new(2), Vec::new());
    let [small, large] = [spans / 10, spans].map(|spans| {
        let missing = spans.saturating_sub(collector.metric("store_spans") as usize);
        traces.extend(flood(Target::Http(&collector.urls.http), &mut load, missing));
        collector.settle();
        // A process grows over its first few thousand pages, so each size gets a new one.
        assert!(collector.stop().success());
        collector.restart();
        measure(&collector, &mut load, &traces)
    });
    eprintln!("{:>8} {:>8}  p95 in ms, with a tenth of the spans and with all", "", "");
    for (page, ms) in &large.p95_ms {
        eprintln!("{:8.1} {ms:8.1}  {page}", small.p95_ms.get(page).unwrap_or(&f64::NAN));
    }
    // The others read requests or spans.
    let is_rollup = |page: &&String| {
        page.starts_with('/') && !page.starts_with("/traces") && !page.starts_with("/search")
    };
    let growth = large
        .p95_ms
        .keys()
        .filter(is_rollup)
        .filter_map(|page| Some(large.p95_ms[page] / small.p95_ms.get(page)?));
    vec![
        ("spans", spans as f64),
        ("ingest_spans_per_second", large.ingest_rate),
        ("slowest_page_p95_ms", large.p95_ms.values().copied().fold(0.0, f64::max)),
        ("trace_by_id_p95_ms", large.p95_ms[BY_ID]),
        ("trace_by_correlation_id_p95_ms", large.p95_ms[BY_CORRELATION_ID]),
        ("rollup_pages_vs_tenth", growth.fold(0.0, f64::max)),
        ("peak_mb", large.peak_mb),
        ("memory_vs_tenth", large.peak_mb / small.peak_mb),
    ]
}

fn measure(collector: &Collector, load: &mut Load, traces: &[u128]) -> Outcome {
    let (mut times, mut random) =
        (BTreeMap::<String, Vec<f64>>::new(), fastrand::Rng::with_seed(3));
    let mut pages = crawl(collector);
    pages.extend(SEARCHES.map(|search| (search.into(), search.into())));
    let ((), ingest_rate) = steadily(&collector.urls.http, load, setting("RATE", 10_000), || {
        for _ in 0..setting("ROUNDS", 20) {
            let [by_id, by_correlation] = [(); 2].map(|()| traces[random.usize(..traces.len())]);
            pages.insert(BY_ID.into(), format!("/traces/{by_id:032x}"));
            pages.insert(
                BY_CORRELATION_ID.into(),
                format!("/search?q={}", Load::correlation_id(by_correlation)),
            );
            for (name, route) in &pages {
                let started = Instant::now();
                let page = fetch(collector, route);
                times.entry(name.clone()).or_default().push(started.elapsed().as_secs_f64() * 1e3);
                // The last trace of a connection may lack its root, and with it its correlation ID.
                if name == BY_CORRELATION_ID && !page.contains(&format!("{by_correlation:032x}")) {
                    eprintln!("not found by its correlation ID: {by_correlation:032x}");
                }
            }
        }
    });
    let p95_ms =
        times.into_iter().map(|(name, mut times)| (name, quantile(&mut times, 0.95))).collect();
    Outcome { p95_ms, peak_mb: peak_mb(collector.pid()), ingest_rate }
}

/// One address for each kind of page that links lead to, so that no page is forgotten.
fn crawl(collector: &Collector) -> BTreeMap<String, String> {
    let (mut pages, mut queue) =
        (BTreeMap::new(), std::collections::VecDeque::from(["/".to_owned()]));
    while let Some(route) = queue.pop_front() {
        let kind = match route.split('?').next().unwrap().rsplit_once('/').unwrap() {
            ("", page) => format!("/{page}"),
            (folder, _) => format!("{folder}/{{id}}"),
        };
        if kind.starts_with("/assets") || kind.starts_with("/api") || pages.contains_key(&kind) {
            continue;
        }
        let base: reqwest::Url = format!("{}{route}", collector.urls.ui).parse().unwrap();
        for link in fetch(collector, &route).split("href=\"").skip(1) {
            let link = link.split('"').next().unwrap().replace("&amp;", "&").replace("&#38;", "&");
            let link = base.join(link.split('#').next().unwrap()).unwrap();
            queue.extend(link.as_str().strip_prefix(&collector.urls.ui).map(String::from));
        }
        pages.insert(kind, route);
    }
    pages
}

/// Follows redirects, as a search for an id makes one.
fn fetch(collector: &Collector, route: &str) -> String {
    let mut response = collector.get(route);
    while let Some(location) = response.headers().get("location") {
        let next = response.url().join(location.to_str().unwrap()).unwrap();
        response = collector.client.get(next).send().unwrap();
    }
    assert_eq!(response.status(), 200, "{route}");
    response.text().unwrap()
}
