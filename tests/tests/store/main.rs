//! The collector from outside: what it takes, keeps and lets people read.

mod analysis;
