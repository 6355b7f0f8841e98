//! WAIT and WAITAOF, for a server that never has a replica.

use crate::command::{Arg, Ctx, Flags, Halt, Outcome, Spec};
use crate::resp::{Args, Reply};
use crate::store::Wait;

pub fn specs() -> Vec<Spec> {
    vec![
        Spec::new("wait", 3, Flags::empty(), wait)
            .doc("numreplicas timeout", "Gives 0, after the timeout if it asks for a replica."),
        Spec::new("waitaof", 4, Flags::NO_SCRIPT, waitaof).doc(
            "numlocal numreplicas timeout",
            "Answers when the writes so far are synced to the disk.",
        ),
    ]
}

fn wait(ctx: &mut Ctx, args: Args) -> Outcome {
    let wants_replicas = args[1].int()? > 0;
    let timeout_ms = args[2].whole_timeout_ms(ctx.store.now_ms)?;
    answer(ctx, wants_replicas, timeout_ms, |out| out.int(0))
}

/// The reply claims a sync that has yet to happen, and the shard keeps it back until then.
fn waitaof(ctx: &mut Ctx, args: Args) -> Outcome {
    let wants_local = match args[1].int()? {
        count @ (0 | 1) => count == 1,
        _ => return Err(Halt::fixed("ERR value is out of range, value must between 0 and 1")),
    };
    let wants_replicas = args[2].at_least(0, Halt::NOT_POSITIVE)? > 0;
    let timeout_ms = args[3].whole_timeout_ms(ctx.store.now_ms)?;
    if ctx.store.journal.is_on() {
        ctx.caller.wants_sync = true;
        return answer(ctx, wants_replicas, timeout_ms, |out| write_synced(out, 1));
    }
    if wants_local {
        return Err(Halt::fixed(
            "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    answer(ctx, wants_replicas, timeout_ms, |out| write_synced(out, 0))
}

fn write_synced(out: &mut Reply, local_logs: i64) {
    out.array(2);
    out.int(local_logs);
    out.int(0);
}

fn answer(ctx: &mut Ctx, wants_replicas: bool, timeout_ms: u64, reply: fn(&mut Reply)) -> Outcome {
    if wants_replicas && ctx.caller.may_block {
        return Err(Wait::idle(timeout_ms, reply).into());
    }
    reply(ctx.out);
    Ok(())
}
