//! TLS. `closing` runs over it too, and `replication` has a group with it.

mod certificates;
mod handshakes;
mod traffic;
