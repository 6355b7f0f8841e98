//! A client's state, in two halves.
//!
//! The [`Connection`] stays with the socket. The [`Session`] goes to whichever shard has the keys
//! of its next command. There is one session and it runs its commands one after another, which
//! is all it takes to keep a connection's order across shards.

mod affinity;
mod connection;
mod session;

pub use affinity::{Affinity, Seating};
pub use connection::{Connection, Duty, KEPT_BUFFER_BYTES, Next, Phase, Socket};
pub use session::{Parked, Session, Withdrawal};
