//! The Fieldscope collector. Flags and OTLP go in; pages, JSON, SQL results and alerts come out.
//!
//! `cli` turns flags into work. `server` receives spans, has them stored and analysed, and sends
//! alerts. `api` answers people and programs. The steps themselves are in the crates beside this
//! one: `decode`, `store`, `analysis`, `query` and `model`.

mod allocator;
mod api;
mod cli;
mod server;

fn main() -> std::process::ExitCode {
    cli::main()
}
