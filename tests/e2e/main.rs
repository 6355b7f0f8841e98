//! End-to-end tests: each starts the built `shuntd` and talks to it over TCP.
//!
//! `E2E_REDIS=redis-server cargo test --test e2e blocking` runs the chosen
//! tests against Redis instead, which checks the tests themselves.

mod harness;
#[path = "../wire/mod.rs"]
mod wire;

mod access;
mod bits;
mod blocking;
mod closing;
mod concurrency;
mod connections;
mod databases;
mod drivers;
mod durability;
mod groups;
mod http;
mod info;
mod keyspace;
mod leases;
mod lifecycle;
mod limits;
mod lists;
mod memory;
mod moves;
mod overload;
mod packing;
mod protocol;
mod pubsub;
mod queue_examples;
mod queue_operations;
mod queue_recovery;
mod queues;
mod reference;
mod renaming;
mod replication;
mod script;
mod settings;
mod starting;
mod streams;
mod timeouts;
mod tls;
mod transactions;
mod users;
mod values;
mod wakes;
mod watching;
