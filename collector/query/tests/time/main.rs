//! What depends on the passing of time, on a real DuckDB whose clock the test sets.

mod fixture;
mod requests;
mod rollups;
mod states;
