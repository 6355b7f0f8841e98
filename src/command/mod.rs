//! The commands, each written once against the local keyspace.
//!
//! A family lists its commands as [`Spec`]s. The shard brings together the keys that a spec
//! names before it calls the handler, so a handler never waits and never sees another shard.

mod channels;
mod client;
mod connection;
mod context;
mod describe;
mod dispatch;
mod expire;
mod glob;
mod halt;
mod hash;
mod info;
mod keyspace;
mod latency;
mod list;
mod listing;
mod members;
mod object;
mod observe;
mod persistence;
mod pubsub;
mod queue;
mod queued;
mod sampler;
mod scan;
mod script;
mod sequel;
mod server;
mod set;
mod sort;
mod sources;
mod spec;
mod stream;
mod string;
mod subsequence;
mod table;
mod trace;
mod traffic;
mod transaction;
mod wait;
mod zset;

pub use connection::{REDIS_VERSION, is_password};
pub use context::{Caller, Ctx, Node, Notice, NoticeKind, Replies};
pub use dispatch::{Flow, admit, call, call_again};
pub use halt::{Arg, Halt, Outcome};
pub use queue::{check_configured_queues, chore_command, configured_queues};
pub use queued::Transaction;
pub use script::resume;
pub use spec::{Feeds, Flags, Keys, Spec};
pub use table::{Command, commands, find, named};

/// Every family, with the name that the reference lists it under.
fn families() -> Vec<(&'static str, Vec<Spec>)> {
    vec![
        ("lists", list::specs()),
        ("queues", queue::specs()),
        ("keys", keyspace::specs()),
        ("keys", expire::specs()),
        ("keys", sort::specs()),
        ("keys", object::specs()),
        ("strings", string::specs()),
        ("strings", subsequence::specs()),
        ("hashes", hash::specs()),
        ("sets", set::specs()),
        ("sorted sets", zset::specs()),
        ("streams", stream::specs()),
        ("transactions", transaction::specs()),
        ("scripts", script::specs()),
        ("pubsub", pubsub::specs()),
        ("connection", connection::specs()),
        ("connection", client::specs()),
        ("server", info::specs()),
        ("server", server::specs()),
        ("server", persistence::specs()),
        ("server", wait::specs()),
        ("server", trace::specs()),
        ("server", latency::specs()),
        ("server", describe::specs()),
    ]
}
