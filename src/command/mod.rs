//! The commands, each written once against the local keyspace.
//!
//! A family lists its commands as [`Spec`]s. The shard brings together the keys that a spec
//! names before it calls the handler, so a handler never waits and never sees another shard.

mod families;
mod machinery;

pub use families::acl::show_log;
pub use families::connection::client::describe_client;
pub use families::connection::{REDIS_VERSION, login};
pub use families::keys::glob::Glob;
pub use families::queue::{CLOCK_RECORD, check_configured_queues, configured_queues, due_command};
pub use families::script::resume;
pub use families::transaction::state::Transaction;
pub use machinery::categories::catalog;
pub use machinery::context::{Awaited, Caller, Ctx, Node, Notice, NoticeKind, Replies};
pub use machinery::dispatch::{Flow, admit, call, call_again};
pub use machinery::guard::{Guard, Retry, Scope};
pub use machinery::halt::{Arg, Halt, Outcome};
pub use machinery::rename::rename_commands;
pub use machinery::rights::{self, may_run};
pub use machinery::spec::{Feeds, Flags, Keys, Spec};
pub use machinery::table::{Command, commands, find, named};
