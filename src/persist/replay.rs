//! Runs a log's records through the command table.

use std::sync::Arc;

use crate::command::{self, Caller, Command, Ctx, Flags, Flow, Node};
use crate::config::Config;
use crate::control::Control;
use crate::ids::{MAX_DATABASES, ShardId};
use crate::log::{Format, Record, Records};
use crate::resp::Reply;
use crate::store::Store;

/// Stands in for the client and the shard that first ran each command.
pub struct Replayer {
    node: Node,
    caller: Caller,
    out: Reply,
    last: Option<&'static Command>,
    /// The first command that failed and changed nothing, as no logged one did when it first ran.
    failure: Option<String>,
}

impl Replayer {
    pub fn new() -> Self {
        // Its own control plane keeps the replay out of the server's statistics.
        let control = Arc::new(Control::new(Config::default(), 1, 0));
        let mut node = Node::new(ShardId::HUB, control, || 0);
        // Whether the data fits this server's databases is known only at the end of the log.
        node.config = Config { databases: MAX_DATABASES, ..Config::default() }.into();
        Self {
            node,
            caller: Caller { may_block: false, ..Caller::new(Arc::default(), true) },
            out: Reply::default(),
            last: None,
            failure: None,
        }
    }

    /// Gives `None` for a record that no server of this version writes.
    #[inline]
    pub fn apply(&mut self, store: &mut Store, record: &Record) -> Option<()> {
        let Record { db, time, ref args } = *record;
        let is_same = |last: &&Command| last.name.as_bytes().eq_ignore_ascii_case(args[0]);
        let command = self.last.filter(is_same).or_else(|| command::named(&args[..1]))?;
        let command = if command.is_container { command::find(args).ok()? } else { command };
        let is_valid = command.has(Flags::WRITE) && command.accepts(args.len());
        if !is_valid || db >= MAX_DATABASES || !time.is_valid() {
            return None;
        }
        (self.last, self.caller.db) = (Some(command), db);
        store.set_time(time);
        let (Self { node, caller, out, failure, .. }, changes) = (self, store.counts.changes);
        let flow =
            command::call_again(&mut Ctx { store, out, caller, node, guard: None }, command, args);
        if out.bytes.first() == Some(&b'-') {
            let reply = out.bytes.trim_ascii().escape_ascii();
            tracing::warn!(command = command.name, %reply, "a logged command failed on replay");
            if store.counts.changes == changes {
                failure.get_or_insert_with(|| format!("{} gave {reply}", command.name));
            }
        }
        out.bytes.clear();
        store.garbage.clear();
        matches!(flow, Flow::Done).then_some(())
    }
}

/// Replays rounds of a group's log. A member that went on after a failure would differ from the
/// others in silence.
pub fn replay_strictly(store: &mut Store, rounds: &[bytes::Bytes]) -> Result<(), String> {
    store.format = Format::V2;
    if rounds.is_empty() {
        return Ok(());
    }
    let mut replayer = Replayer::new();
    let mut replay = |round| Records(round).try_for_each(|record| replayer.apply(store, record));
    let outcome = rounds.iter().try_for_each(|round| replay(round));
    outcome.ok_or("it holds a record that this shuntd does not know")?;
    replayer.failure.map_or(Ok(()), Err)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::log::{Frame, HEADER_BYTES, Time};

    #[test]
    fn a_follower_does_not_go_on_after_a_record_that_fails() {
        let mut store = Store::new(1);
        let mut replay = |args: &[&[u8]]| {
            let mut frame = Frame::default();
            frame.record(0, Time::default(), args);
            let body = HEADER_BYTES..HEADER_BYTES + frame.body_bytes();
            replay_strictly(&mut store, &[frame.seal(1, 0)[body].to_vec().into()])
        };
        assert_eq!(replay(&[b"SET", b"key", b"text"]), Ok(()));
        assert!(replay(&[b"LPUSH", b"key", b"job"]).unwrap_err().contains("WRONGTYPE"));
        assert!(replay(&[b"NEWER", b"key"]).unwrap_err().contains("does not know"));
    }
}
