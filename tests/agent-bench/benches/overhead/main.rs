//! `make bench-agent`: what the agent costs, export included.
//!
//! Variants take turns in short rounds, and each ratio is the median of the rounds' ratios, so that
//! a change in the machine's speed cancels out.

mod with_io;
mod without_io;

use anyhow::Result;
use fieldscope_agent_bench::median;
use tracing_subscriber::prelude::*;

/// Seconds for each request, in each round.
type Rounds = Vec<f64>;

fn ratio(of: &Rounds, to: &Rounds) -> f64 {
    median(of.iter().zip(to).map(|(of, to)| of / to))
}

fn install_layer() {
    tracing_subscriber::registry().with(fieldscope_agent::tracing_layer()).init();
}

fn main() -> Result<()> {
    if let [_, role, traced, collector, service] = &Vec::from_iter(std::env::args())[..]
        && role == with_io::ROLE
    {
        return with_io::serve_rounds(traced.parse()?, collector, service);
    }
    let collector = fieldscope_agent_bench::serve(|_| {})?;
    let times = without_io::measure(&collector)?;
    let (io_none, io_extension) = with_io::measure(&collector)?;

    let time = |name: &str| &times[name];
    for (name, rounds) in
        times.iter().chain([(&"io_none", &io_none), (&"io_extension", &io_extension)])
    {
        println!("{name}_us: {:.1}", median(rounds.iter().copied()) * 1e6);
    }
    for (name, of, to) in [
        (
            "attribute_on_every_field_vs_none",
            time("attribute_on_every_field"),
            time("none_on_every_field"),
        ),
        ("extension_vs_none", time("extension"), time("none")),
        ("attribute_vs_none", time("attribute"), time("none")),
        ("extension_vs_empty_extension", time("extension"), time("empty_extension")),
        ("extension_vs_stock_otel", time("extension"), time("stock_otel")),
        ("extension_with_io_vs_none", &io_extension, &io_none),
    ] {
        println!("{name}: {:.3}", ratio(of, to));
    }
    Ok(())
}
