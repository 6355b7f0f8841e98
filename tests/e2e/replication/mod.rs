//! Groups of real processes. The simulator has the races; these have the sockets and the flags.

mod access;
mod failover;
mod limits;
mod members;
pub mod rig;
mod sentinel;
mod tls;
mod users;
