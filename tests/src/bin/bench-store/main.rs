//! The store's benchmarks: `ingest`, `query`, `soak` and `kills`. `docs/design/benchmarks.md` has the method.

mod ingest;
mod kills;
mod measure;
mod peer;
mod query;
mod sender;
mod soak;

fn main() {
    let figures = match std::env::args().nth(1).as_deref() {
        Some("ingest") => ingest::run(),
        Some("query") => query::run(),
        Some("soak") => soak::run(),
        Some("kills") => kills::run(),
        _ => {
            return eprintln!(
                "Run `make bench-ingest`, `make bench-query`, `make soak` or `make kills`."
            );
        }
    };
    for (name, number) in figures {
        println!("{name}: {number:.*}", if number < 100.0 { 2 } else { 0 });
    }
}
