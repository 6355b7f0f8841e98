//! The internals of the `shuntd` server.
//!
//! They are a library only so that the simulator and the fuzzers can drive them. Nothing here
//! is a stable interface; the server's interface is its commands, flags and files.

#![doc(hidden)]

pub mod acl;
pub mod client;
pub mod command;
pub mod config;
pub mod control;
pub mod glob;
pub mod group;
pub mod heap;
pub mod http;
pub mod ids;
pub mod import;
pub mod log;
pub mod persist;
pub mod resp;
pub mod runtime;
pub mod script;
pub mod shard;
pub mod store;
pub mod tls;
