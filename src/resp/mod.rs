//! The Redis protocol: bytes to commands, replies to bytes.

mod args;
mod inline;
pub mod number;
mod parse;
mod reply;

pub use args::{ArgVec, Args, OwnedArgs};
pub use inline::split_words;
pub use parse::{Frame, Limits, Parser, ProtocolError};
pub use reply::{Protocol, Reply, encode_command};
