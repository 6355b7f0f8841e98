//! The commands, by family. A new command is a [`Spec`] and a handler in its family's module.

pub(super) mod acl;
pub(super) mod bitmap;
pub(super) mod collection;
pub(super) mod connection;
pub(super) mod hash;
pub(super) mod hyperloglog;
pub(super) mod keys;
pub(super) mod list;
pub(super) mod pubsub;
pub(super) mod queue;
pub(super) mod script;
pub(super) mod server;
pub(super) mod set;
pub(super) mod stream;
pub(super) mod string;
pub(super) mod transaction;
pub(super) mod zset;

use super::Spec;

/// Every family, with the name that the reference lists it under.
pub(super) fn all() -> Vec<(&'static str, Vec<Spec>)> {
    vec![
        ("lists", list::specs()),
        ("queues", queue::specs()),
        ("keys", keys::specs()),
        ("keys", keys::expire::specs()),
        ("keys", keys::sort::specs()),
        ("keys", keys::object::specs()),
        ("strings", string::specs()),
        ("strings", string::lcs::specs()),
        ("bitmaps", bitmap::specs()),
        ("hyperloglogs", hyperloglog::specs()),
        ("hashes", hash::specs()),
        ("sets", set::specs()),
        ("sorted sets", zset::specs()),
        ("streams", stream::specs()),
        ("transactions", transaction::specs()),
        ("scripts", script::specs()),
        ("pubsub", pubsub::specs()),
        ("connection", connection::specs()),
        ("connection", connection::client::specs()),
        ("users", acl::specs()),
        ("server", server::info::specs()),
        ("server", server::specs()),
        ("server", server::group::specs()),
        ("server", server::persistence::specs()),
        ("server", server::wait::specs()),
        ("server", server::trace::specs()),
        ("server", server::latency::specs()),
        ("server", server::command_info::specs()),
    ]
}
