//! How long pages and SQL take on a store of many days, and on one of a single day.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use fieldscope_tests::traffic::{SERVICES, Traffic};
use fieldscope_tests::{Collector, root};

use crate::measure::{Figures, cpu_seconds, folder_bytes, peak_mb, quantile, setting};
use crate::sender::{Target, flood};

const DAY: Duration = Duration::from_secs(24 * 3600);
const IDLE: Duration = Duration::from_secs(30);
const BY_ID: &str = "a trace by id";
const BY_CORRELATION_ID: &str = "a trace by correlation ID";
/// The SQL page gives this query a day, since it needs a group for nearly every call.
const REPEATS_OF_ALL_TIME: &str = "SELECT operation, path, shape, max(times) \
    FROM (SELECT request_id, operation, path, shape, count(*) AS times FROM calls GROUP BY ALL) GROUP BY ALL";

/// The milliseconds that each page or query took.
type Times = BTreeMap<String, f64>;

pub fn run() -> Figures {
    let (days, spans_a_day) = (setting("DAYS", 7), setting("SPANS", 10_000_000));
    let on_one_day = (days > 1).then(|| {
        let (collector, traces) = filled(1, spans_a_day);
        pages(&collector, "24h", &traces)
    });
    let (collector, traces) = filled(days, spans_a_day);
    let (spans, idle) = (collector.metric("store_spans"), idle_percent(&collector));
    let [day, all] =
        ["24h".into(), format!("{days}d")].map(|since| pages(&collector, &since, &traces));
    let on_one_day = on_one_day.unwrap_or_else(|| day.clone());
    eprintln!(
        "{:>8} {:>8} {:>8}  ms for a day on a day's store, and for a day and all days",
        "", "", ""
    );
    for (page, ms) in &all {
        let [small, day] = [&on_one_day, &day].map(|times| times.get(page).unwrap_or(&f64::NAN));
        eprintln!("{small:8.1} {day:8.1} {ms:8.1}  {page}");
    }
    let (last_hour, documented) =
        (sql(&collector, last_hour(), 5), sql(&collector, documented(), 1));
    let of_all_time = sql(&collector, vec![REPEATS_OF_ALL_TIME.into()], 1);
    let slowest = |times: &Times| times.values().copied().fold(0.0, f64::max);
    let mut linked = all.clone();
    linked.retain(|name, _| name.starts_with('/'));
    vec![
        ("spans", spans),
        ("bytes_per_span", folder_bytes(&collector.data()) / spans),
        ("slowest_page_p95_ms", slowest(&day)),
        ("slowest_page_of_all_days_p95_ms", slowest(&all)),
        ("slowest_linked_page_of_all_days_p95_ms", slowest(&linked)),
        ("slowest_page_vs_one_day", slowest(&all) / slowest(&on_one_day)),
        ("trace_by_id_p95_ms", all[BY_ID]),
        ("trace_by_correlation_id_p95_ms", all[BY_CORRELATION_ID]),
        ("last_hour_sql_ms", slowest(&last_hour)),
        ("documented_queries_answered", documented.len() as f64),
        ("slowest_documented_query_ms", slowest(&documented)),
        ("repeats_of_all_time_answered", of_all_time.len() as f64),
        ("idle_cpu_percent", idle),
        ("peak_mb", peak_mb(collector.pid())),
    ]
}

/// A collector that has taken the past days, and some of its traces.
fn filled(days: usize, spans_a_day: usize) -> (Collector, Vec<u128>) {
    let builder = Collector::builder().flag("memory", "1GiB").flag("retention-size", "1TB");
    let collector = builder.flag("settle", "10s").flag("resolve-after", "1h").start();
    let spans = days * spans_a_day;
    let traffic = Traffic::new(2).over(DAY * days as u32, spans);
    let (_, traces) = flood(Target::Http(&collector.urls.http), traffic, spans);
    collector.settle();
    // The last hours are sealed, and the log is moved into the database.
    std::thread::sleep(IDLE);
    (collector, traces)
}

fn idle_percent(collector: &Collector) -> f64 {
    let before = cpu_seconds(collector.pid());
    std::thread::sleep(IDLE);
    100.0 * (cpu_seconds(collector.pid()) - before) / IDLE.as_secs_f64()
}

fn pages(collector: &Collector, since: &str, traces: &[u128]) -> Times {
    let mut pages = crawl(collector, since);
    pages.extend(
        searches(collector).map(|(name, route)| (name.into(), format!("{route}&since={since}"))),
    );
    let (mut times, mut random) =
        (BTreeMap::<String, Vec<f64>>::new(), fastrand::Rng::with_seed(3));
    for _ in 0..setting("ROUNDS", 10) {
        let [one, another] =
            [(); 2].map(|()| format!("{:032x}", traces[random.usize(..traces.len())]));
        let request = &collector.json(&format!("/api/v1/search?q={another}"))["requests"][0];
        pages.insert(BY_ID.into(), format!("/traces/{one}"));
        pages.insert(
            BY_CORRELATION_ID.into(),
            format!("/search?q={}", request["correlation_id"].as_str().unwrap()),
        );
        for (name, route) in &pages {
            let started = Instant::now();
            let page = fetch(collector, route);
            times.entry(name.clone()).or_default().push(started.elapsed().as_secs_f64() * 1e3);
            assert!(
                name != BY_CORRELATION_ID || page.contains(&another),
                "{route} misses {another}"
            );
        }
    }
    times.into_iter().map(|(name, mut times)| (name, quantile(&mut times, 0.95))).collect()
}

/// Searches that no link leads to.
fn searches(collector: &Collector) -> impl Iterator<Item = (&str, String)> {
    let name = |list: &str, at: usize| {
        let all = &collector.json(&format!("/api/v1/{list}?service={}", SERVICES[0]))[list];
        all[at.min(all.as_array().unwrap().len() - 1)]["name"].as_str().unwrap().to_owned()
    };
    [
        ("the slowest requests", "/traces?order=slowest".into()),
        ("requests with errors", "/traces?errors=true".into()),
        ("slow requests", format!("/traces?operation={}&slower_than=30ms", name("operations", 0))),
        ("a common field", format!("/traces?field={}", name("fields", 0))),
        ("a rare field", format!("/traces?field={}", name("fields", usize::MAX))),
        ("a common attribute", "/traces?attribute=db.system.name%3Dpostgresql".into()),
        (
            "a rare attribute",
            format!(
                "/traces?attribute=graphql.operation.name%3D{}",
                name("operations", usize::MAX)
            ),
        ),
        ("a missing attribute", "/traces?attribute=url.full%3Dhttp://nowhere".into()),
        ("a part of a name", "/search?q=author".into()),
    ]
    .into_iter()
}

fn last_hour() -> Vec<String> {
    let queries = [
        "SELECT service, name, count(*), avg(duration_ms) FROM spans WHERE TIME GROUP BY ALL",
        "SELECT * FROM spans WHERE TIME AND start_time < now() ORDER BY duration_ms DESC LIMIT 20",
        "SELECT field, sum(total_own_ms) FROM resolvers WHERE TIME GROUP BY field",
    ];
    queries.map(|sql| sql.replace("TIME", "start_time > now() - INTERVAL 1 HOUR")).into()
}

fn documented() -> Vec<String> {
    let page = std::fs::read_to_string(root().join("docs/reference/sql.md")).unwrap();
    page.split("```sql\n").skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
}

/// The median time of each query that is answered.
fn sql(collector: &Collector, queries: Vec<String>, rounds: usize) -> Times {
    let time = |sql: String| {
        let once = |_| {
            let (started, (status, answer)) = (Instant::now(), collector.try_sql(&sql));
            (status == 200).then(|| started.elapsed().as_secs_f64() * 1e3).ok_or(answer)
        };
        let times: Result<Vec<_>, _> = (0..rounds).map(once).collect();
        let ms = times.map(|mut times| quantile(&mut times, 0.5));
        eprintln!("{ms:8.0?}  {}", sql.replace('\n', " "));
        Some((sql, ms.ok()?))
    };
    queries.into_iter().filter_map(time).collect()
}

/// One address for each kind of page that links lead to, so that no page is forgotten.
fn crawl(collector: &Collector, since: &str) -> BTreeMap<String, String> {
    let (mut pages, mut queue) =
        (BTreeMap::new(), std::collections::VecDeque::from([format!("/?since={since}")]));
    while let Some(route) = queue.pop_front() {
        let kind = match route.split('?').next().unwrap().rsplit_once('/').unwrap() {
            ("", page) => format!("/{page}"),
            (folder, _) => format!("{folder}/{{id}}"),
        };
        if kind.starts_with("/assets")
            || kind.starts_with("/api")
            || pages.contains_key(&kind)
            // Links leave out the default range.
            || !(route.contains(&format!("since={since}")) || since == "24h")
        {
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
