//! Tests that keep the docs true to the command line.

mod examples;
mod reference;

use std::path::Path;

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}
