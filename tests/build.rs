//! The tests link the collector's library, and so need to find DuckDB as it does.

#[path = "../collector/build.rs"]
mod collector;

fn main() {
    collector::main();
}
