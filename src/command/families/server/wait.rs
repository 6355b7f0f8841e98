//! WAIT and WAITAOF. A member syncs a write before it reports having it, so both count the same.

use std::sync::Arc;

use crate::command::{Arg, Awaited, Ctx, Flags, Halt, Outcome, Spec};
use crate::control::Control;
use crate::log::Round;
use crate::resp::{Args, Reply};
use crate::store::Wait;

pub fn specs() -> Vec<Spec> {
    vec![
        Spec::new("wait", 3, Flags::empty(), wait).doc(
            "numreplicas timeout",
            "Waits until so many followers have the writes so far. A single server has none.",
        ),
        Spec::new("waitaof", 4, Flags::NO_SCRIPT, waitaof).doc(
            "numlocal numreplicas timeout",
            "Answers when the writes so far are synced to the disk, and to so many followers'.",
        ),
    ]
}

type Writer = fn(&mut Reply, usize);

/// A wait for more followers than a majority takes.
pub struct Copies {
    control: Arc<Control>,
    /// Asked for once the writes before the wait have been passed on.
    round: Option<Round>,
    /// So many have any write by the time that a reply leaves.
    least: usize,
    wanted: usize,
    pub deadline_ms: Option<u64>,
    write: Writer,
}

impl Copies {
    /// Writes the reply, unless it is too early. The shard's journal must be empty.
    pub fn answer(&mut self, now_ms: u64, out: &mut Reply) -> bool {
        let round = *self.round.get_or_insert_with(|| self.control.logs.request_round());
        let count = self.control.group.copies_of(round).max(self.least);
        let is_due = count >= self.wanted || self.deadline_ms.is_some_and(|it| it <= now_ms);
        is_due.then(|| (self.write)(out, count)).is_some()
    }
}

impl Drop for Copies {
    fn drop(&mut self) {
        self.control.group.count_copy_waiter(-1);
    }
}

fn wait(ctx: &mut Ctx, args: Args) -> Outcome {
    let wanted = args[1].int()?.max(0) as usize;
    let timeout_ms = args[2].whole_timeout_ms(ctx.store.now_ms)?;
    answer(ctx, wanted, timeout_ms, Reply::count, |out| out.int(0))
}

/// The reply claims a sync that has yet to happen, and the shard keeps it back until then.
fn waitaof(ctx: &mut Ctx, args: Args) -> Outcome {
    let wants_local = match args[1].int()? {
        count @ (0 | 1) => count == 1,
        _ => return Err(Halt::fixed("ERR value is out of range, value must between 0 and 1")),
    };
    let wanted = args[2].at_least(0, Halt::NOT_POSITIVE)?;
    let timeout_ms = args[3].whole_timeout_ms(ctx.store.now_ms)?;
    if ctx.store.journal.is_on() {
        ctx.caller.wants_sync = true;
        let write = |out: &mut Reply, count| write_synced(out, 1, count);
        return answer(ctx, wanted, timeout_ms, write, |out| write_synced(out, 1, 0));
    }
    if wants_local {
        return Err(Halt::fixed(
            "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    wait_alone(ctx, wanted, timeout_ms, |out| write_synced(out, 0, 0))
}

fn write_synced(out: &mut Reply, local_logs: i64, followers: usize) {
    out.array(2);
    out.int(local_logs);
    out.count(followers);
}

fn answer(
    ctx: &mut Ctx,
    wanted: usize,
    timeout_ms: u64,
    write: Writer,
    alone: fn(&mut Reply),
) -> Outcome {
    let Some(view) = ctx.node.control.group.view() else {
        return wait_alone(ctx, wanted, timeout_ms, alone);
    };
    let least = view.majority.saturating_sub(1);
    if wanted <= least || !ctx.caller.may_block {
        write(ctx.out, least);
        return Ok(());
    }
    let control = ctx.node.control.clone();
    control.group.count_copy_waiter(1);
    let deadline_ms = (timeout_ms > 0).then(|| ctx.node.now_ms + timeout_ms + 1);
    let copies = Copies { control, round: None, least, wanted, deadline_ms, write };
    ctx.caller.awaited = Some(Awaited::Copies(Box::new(copies)));
    Ok(())
}

fn wait_alone(ctx: &mut Ctx, wanted: usize, timeout_ms: u64, reply: fn(&mut Reply)) -> Outcome {
    if wanted > 0 && ctx.caller.may_block {
        return Err(Wait::idle(timeout_ms, reply).into());
    }
    reply(ctx.out);
    Ok(())
}
