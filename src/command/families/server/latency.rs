//! LATENCY, as far as monitoring agents ask for it.

use crate::command::{Command, Ctx, Flags, Outcome, Spec, commands, named};
use crate::resp::Args;

pub fn specs() -> Vec<Spec> {
    let admin = Flags::ADMIN | Flags::NO_SCRIPT | Flags::WHILE_LOADING;
    vec![
        Spec::new("latency|histogram", -2, admin, histogram)
            .doc("[command ...]", "How many calls took up to 1, 2, 4 ... microseconds."),
        Spec::new("latency|latest", 2, admin, latest)
            .doc("", "Always empty, as in Redis with its latency monitor off; see SLOWLOG."),
    ]
}

fn latest(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.array(0);
    Ok(())
}

fn histogram(ctx: &mut Ctx, args: Args) -> Outcome {
    let asked = Vec::from_iter(args[2..].iter().filter_map(|name| named(&[name])));
    let is_asked = |command: &&Command| {
        let container = command.name.split('|').next();
        let covers = |one: &&Command| one.id == command.id || Some(one.name) == container;
        args.len() == 2 || asked.iter().any(covers)
    };
    let timed =
        |command: &Command| Some((command.name, ctx.node.control.latencies_ns(command.id)?));
    let found = Vec::from_iter(commands().iter().filter(is_asked).filter_map(timed));
    ctx.out.map(found.len());
    for (name, latencies_ns) in found {
        let limits_us = (0..u32::BITS).map(|power| 1u64 << power);
        let bucket = |limit_us| (limit_us, latencies_ns.count_between(0, limit_us * 1000));
        let mut buckets = Vec::from_iter(limits_us.map(bucket).filter(|(_, calls)| *calls > 0));
        buckets.dedup_by_key(|(_, calls)| *calls);
        ctx.out.bulk(name);
        ctx.out.map(2);
        ctx.out.bulk("calls");
        ctx.out.int(latencies_ns.len() as i64);
        ctx.out.bulk("histogram_usec");
        ctx.out.map(buckets.len());
        for (limit_us, calls) in buckets {
            ctx.out.int(limit_us as i64);
            ctx.out.int(calls as i64);
        }
    }
    Ok(())
}
