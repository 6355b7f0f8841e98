//! SAVE, BGSAVE, BGREWRITEAOF and LASTSAVE, which all mean the one kind of checkpoint.

use crate::command::{Arg, Awaited, Ctx, Flags, Halt, Outcome, Spec};
use crate::control::Control;
use crate::resp::Args;

pub fn specs() -> Vec<Spec> {
    let admin = Flags::ADMIN | Flags::NO_SCRIPT;
    vec![
        Spec::new("save", 1, admin | Flags::NO_MULTI, save)
            .doc("", "Takes a checkpoint and answers when it is on disk. Other clients carry on."),
        Spec::new("bgsave", -1, admin, bgsave).doc("[SCHEDULE]", "Starts a checkpoint."),
        Spec::new("bgrewriteaof", 1, admin, bgrewriteaof).doc("", "Starts a checkpoint."),
        Spec::new("lastsave", 1, Flags::FAST | Flags::WHILE_LOADING, lastsave)
            .doc("", "The Unix time of the last checkpoint, or of the server's start."),
    ]
}

/// The shard holds the client back, and answers when the checkpoint has ended.
fn save(ctx: &mut Ctx, _: Args) -> Outcome {
    is_busy(ctx)?;
    ctx.caller.awaited = Some(Awaited::Checkpoint(ctx.node.control.checkpoints.request()));
    Ok(())
}

fn bgsave(ctx: &mut Ctx, args: Args) -> Outcome {
    let may_schedule = match args {
        [_] => false,
        [_, option] if option.is("schedule") => true,
        _ => return Err(Halt::SYNTAX),
    };
    match is_busy(ctx)? {
        true if !may_schedule => {
            return Err(Halt::fixed("ERR Background save already in progress"));
        }
        true => ctx.out.status("Background saving scheduled"),
        false => ctx.out.status("Background saving started"),
    }
    ctx.node.control.checkpoints.request();
    Ok(())
}

fn bgrewriteaof(ctx: &mut Ctx, _: Args) -> Outcome {
    if is_busy(ctx)? {
        return Err(Halt::fixed("ERR Background append only file rewriting already in progress"));
    }
    ctx.node.control.checkpoints.request();
    ctx.out.status("Background append only file rewriting started");
    Ok(())
}

fn lastsave(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.count(last_save_s(&ctx.node.control) as usize);
    Ok(())
}

pub(super) fn last_save_s(control: &Control) -> u64 {
    control.checkpoints.status().saved_at_ms.unwrap_or(control.started_at_ms) / 1000
}

/// Whether a checkpoint is under way. Without a log there can be none.
fn is_busy(ctx: &Ctx) -> Outcome<bool> {
    if !ctx.store.journal.is_on() {
        return Err(Halt::fixed("ERR nothing is saved: the server runs with --appendonly no"));
    }
    Ok(ctx.node.control.checkpoints.status().is_busy())
}
