//! The examples, and the clients that are too slow to compile for the agent's own tests, against
//! real PostgreSQL and Redis servers. `make test-agent-examples` runs these.

mod clients;
mod examples;
mod servers;
