//! The internal commands: two by which a shard's tasks move jobs that are due, and one for the log.

use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::{Args, OwnedArgs};
use crate::store::queue::DueWork;

/// Does nothing. It is logged for the sake of its time.
pub const CLOCK_RECORD: &str = "queue.clock";

pub fn specs() -> Vec<Spec> {
    let internal = Flags::INTERNAL;
    vec![
        Spec::writing(CLOCK_RECORD, 1, internal, |_, _| Ok(())).keys(Keys::None),
        Spec::writing("queue.release", 3, internal, release).feeds(Feeds::PushUpTo(jobs_in)),
        Spec::writing("queue.redeliver", 5, internal, redeliver)
            .keys(Keys::range(1, 3))
            .feeds(Feeds::PushUpTo(jobs_in)),
    ]
}

/// The internal command that carries out due work.
pub fn due_command(work: &DueWork) -> OwnedArgs {
    match work {
        DueWork::Release { queue, jobs } => {
            OwnedArgs::new(&[b"QUEUE.RELEASE", queue, jobs.to_string().as_bytes()])
        }
        DueWork::Redeliver { processing, queue, target, jobs } => {
            let jobs = jobs.to_string();
            OwnedArgs::new(&[b"QUEUE.REDELIVER", target, processing, queue, jobs.as_bytes()])
        }
        DueWork::Wake { stream } => OwnedArgs::new(&[b"STREAM.WAKE", stream]),
    }
}

/// The most jobs that an internal command may move, which is its last argument.
fn jobs_in(args: Args) -> usize {
    args[args.len() - 1].at_least(0, Halt::NOT_POSITIVE).unwrap_or(0)
}

fn release(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.store.release(args[1], jobs_in(args));
    Ok(())
}

fn redeliver(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.store.redeliver(args[2], args[3], args[1], jobs_in(args));
    Ok(())
}
