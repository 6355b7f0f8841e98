//! What runs the commands: their table, the checks before a call, and what a handler is given.

pub(super) mod call_stats;
pub(super) mod categories;
pub(super) mod context;
pub(super) mod demands;
pub(super) mod dispatch;
pub(super) mod guard;
pub(super) mod halt;
pub(super) mod list_rates;
pub(super) mod long_reply;
mod name;
pub(super) mod rename;
pub mod rights;
pub(super) mod sampler;
pub(super) mod spec;
pub(super) mod table;
