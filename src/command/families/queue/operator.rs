//! The commands that act on a whole queue: PAUSE, RESUME, REDRIVE, CANCEL and PURGE.

use super::count_option;
use crate::acl::KeyRights;
use crate::command::{Ctx, Feeds, Flags, Halt, Outcome, Spec, rights};
use crate::resp::Args;

pub fn specs() -> Vec<Spec> {
    let slow = Flags::empty();
    vec![
        Spec::writing("queue.pause", 2, Flags::FAST, pause)
            .doc("queue", "Makes pops and moves find a list empty."),
        Spec::writing("queue.resume", 2, slow, resume)
            .feeds(Feeds::Anything)
            .doc("queue", "Ends a pause, and wakes the waiters."),
        Spec::writing("queue.redrive", -2, slow, redrive)
            .feeds(Feeds::Anything)
            .more_keys(|store, db, args, see| {
                store.dead_letter_of(db, args[1]).into_iter().for_each(see);
            })
            .doc("queue [COUNT n]", "Returns dead letters to their queue, oldest first."),
        Spec::writing("queue.cancel", 3, slow, cancel)
            .doc("queue element", "Removes delayed jobs by value."),
        Spec::writing("queue.purge", 2, slow, purge)
            .doc("queue", "Removes the ready and the delayed jobs."),
    ]
}

fn pause(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.store.pause(args[1])?;
    ctx.out.ok();
    Ok(())
}

fn resume(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.store.resume(args[1]);
    ctx.out.ok();
    Ok(())
}

fn redrive(ctx: &mut Ctx, args: Args) -> Outcome {
    let most = count_option(&args[2..])?.unwrap_or(usize::MAX);
    let dead_letter = ctx.store.dead_letter_of(ctx.store.db, args[1]);
    let dead_letter = dead_letter.ok_or(Halt::fixed("ERR the queue has no DEADLETTER"))?.to_vec();
    rights::check_key(ctx, args, &dead_letter, KeyRights::READ | KeyRights::WRITE)?;
    ctx.out.count(ctx.store.redrive(args[1], &dead_letter, most)?);
    Ok(())
}

fn cancel(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(ctx.store.cancel(args[1], args[2]));
    Ok(())
}

fn purge(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(ctx.store.purge(args[1])?);
    Ok(())
}
