//! EVAL and its relatives, SCRIPT, and FUNCTION FLUSH.

mod local;
mod run;

use std::rc::Rc;

pub use local::Scripts;
use local::{by_sha, by_source};
pub use run::resume;
use run::{Access, eval, kill};

use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::control::{Keep, Sha};
use crate::resp::Args;
use crate::script::Script;

pub fn specs() -> Vec<Spec> {
    let runner = |name, handler| {
        let keys = Keys::Custom(|args| Keys::counted(args, 2));
        Spec::new(name, -3, Flags::NO_SCRIPT | Flags::OPEN, handler).keys(keys)
    };
    let reader = |spec: Spec| Spec { flags: spec.flags | Flags::READONLY, ..spec };
    let writer = |spec: Spec| Spec { flags: spec.flags | Flags::PUBLISHES, ..spec };
    let with_source = "script numkeys [key ...] [arg ...]";
    let with_sha = "sha1 numkeys [key ...] [arg ...]";
    let manage = Flags::NO_SCRIPT | Flags::HUB;
    vec![
        writer(runner("eval", |ctx, args| eval(ctx, args, compile, Access::Any)))
            .feeds(Feeds::Anything)
            .doc(with_source, "Runs a Lua script as one step, on any keys."),
        writer(runner("evalsha", |ctx, args| eval(ctx, args, by_sha, Access::Any)))
            .feeds(Feeds::Anything)
            .doc(with_sha, "Runs a cached script."),
        reader(runner("eval_ro", |ctx, args| eval(ctx, args, compile, Access::Read)))
            .doc(with_source, "Runs a Lua script that may not write."),
        reader(runner("evalsha_ro", |ctx, args| eval(ctx, args, by_sha, Access::Read)))
            .doc(with_sha, "Runs a cached script that may not write."),
        Spec::new("script|load", 3, manage, load)
            .doc("script", "Caches a script until the next flush, and returns its SHA-1."),
        Spec::new("script|exists", -3, manage, exists)
            .doc("sha1 [sha1 ...]", "Tells which scripts are cached."),
        Spec::new("script|flush", -2, manage, flush)
            .doc("[ASYNC|SYNC]", "Empties the script cache and resets Lua."),
        Spec::new("script|kill", 2, manage | Flags::WHILE_BUSY, kill)
            .doc("", "Stops a busy script that has not written."),
        Spec::new("function|flush", -2, Flags::NO_SCRIPT, flush_functions)
            .doc("[ASYNC|SYNC]", "Does nothing, since functions cannot be loaded."),
    ]
}

fn compile(ctx: &mut Ctx, source: &[u8]) -> Outcome<Rc<Script>> {
    by_source(ctx, source, Keep::WhileRecent(ctx.node.config.script_cache_max_entries))
}

fn load(ctx: &mut Ctx, args: Args) -> Outcome {
    by_source(ctx, args[2], Keep::UntilFlush)?;
    ctx.out.bulk(Sha::of(args[2]).0);
    ctx.node.publish_script_memory();
    Ok(())
}

fn exists(ctx: &mut Ctx, args: Args) -> Outcome {
    let cache = &ctx.node.control.scripts;
    ctx.out.array(args.len() - 2);
    for sha in &args[2..] {
        let source = Sha::parse(sha).and_then(|sha| cache.get(&sha));
        ctx.out.int(source.inspect(|source| cache.note_use(source)).is_some().into());
    }
    Ok(())
}

fn is_flush_mode(args: Args) -> bool {
    match args[2..] {
        [] => true,
        [mode] => mode.is("sync") || mode.is("async"),
        _ => false,
    }
}

fn flush(ctx: &mut Ctx, args: Args) -> Outcome {
    if !is_flush_mode(args) {
        return Err(Halt::fixed("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    ctx.node.control.scripts.flush();
    ctx.node.follow_script_cache();
    ctx.node.control.ring_all();
    ctx.out.ok();
    Ok(())
}

fn flush_functions(ctx: &mut Ctx, args: Args) -> Outcome {
    if args.len() > 3 {
        return Err(Halt::subcommand_syntax(args));
    }
    if !is_flush_mode(args) {
        return Err(Halt::fixed("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    ctx.out.ok();
    Ok(())
}
