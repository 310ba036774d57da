//! The agent through its public API, with real engines, drivers and sockets.

mod api;
mod assertions;
mod blind;
mod blog;
mod bounds;
mod databases;
mod described;
mod downstream;
mod engine_features;
mod environment;
mod export;
mod guest;
mod host;
mod juniper_engine;
mod loaders;
mod other_engine;
mod privacy;
mod process;
mod receiver;
mod source_lines;
mod support;
mod trees;
