//! End-to-end tests: each starts the built `shuntd` and talks to it over TCP.
//!
//! `E2E_REDIS=redis-server cargo test --test e2e blocking` runs the chosen
//! tests against Redis instead, which checks the tests themselves.

mod harness;

mod blocking;
mod concurrency;
mod connections;
mod keyspace;
mod lifecycle;
mod lists;
mod protocol;
mod pubsub;
mod timeouts;
mod transactions;
mod values;
