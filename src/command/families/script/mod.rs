//! EVAL and its relatives, SCRIPT, and FUNCTION FLUSH: here the engine and its cache.

mod run;

use std::rc::Rc;

pub use run::resume;
use run::{Access, Run, eval, kill};

use crate::command::machinery::dispatch::BUSY;
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, REDIS_VERSION, Spec};
use crate::resp::Args;
use crate::script::{Engine, Keep, Script, Sha};

pub fn specs() -> Vec<Spec> {
    let runner = |name, handler| {
        let keys = Keys::Custom(|args| Keys::counted(args, 2));
        Spec::new(name, -3, Flags::NO_SCRIPT, handler).keys(keys).global()
    };
    let reader = |spec: Spec| Spec { flags: spec.flags | Flags::READONLY, ..spec };
    let writer = |spec: Spec| Spec { flags: spec.flags | Flags::PUBLISHES, ..spec };
    let by_source = "script numkeys [key ...] [arg ...]";
    let by_sha = "sha1 numkeys [key ...] [arg ...]";
    let manage = Flags::NO_SCRIPT | Flags::HUB;
    vec![
        writer(runner("eval", |ctx, args| eval(ctx, args, compile, Access::Any)))
            .feeds(Feeds::Anything)
            .doc(by_source, "Runs a Lua script as one step, on any keys."),
        writer(runner("evalsha", |ctx, args| eval(ctx, args, look_up, Access::Any)))
            .feeds(Feeds::Anything)
            .doc(by_sha, "Runs a cached script."),
        reader(runner("eval_ro", |ctx, args| eval(ctx, args, compile, Access::Read)))
            .doc(by_source, "Runs a Lua script that may not write."),
        reader(runner("evalsha_ro", |ctx, args| eval(ctx, args, look_up, Access::Read)))
            .doc(by_sha, "Runs a cached script that may not write."),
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

/// The hub's scripting state.
#[derive(Default)]
pub struct Scripts {
    /// Created on first use. A running script takes it along.
    idle: Option<Box<Engine>>,
    paused: Option<Run>,
}

/// The engine, unless a paused script has it.
fn engine<'a>(ctx: &'a mut Ctx) -> Outcome<&'a mut Engine> {
    let Scripts { idle, paused: None } = &mut ctx.node.scripts else {
        return Err(BUSY);
    };
    let engine = match idle.take() {
        Some(engine) => engine,
        None => Box::new(Engine::new(REDIS_VERSION, ctx.store.now_ms).map_err(Halt::error)?),
    };
    let engine = idle.insert(engine);
    engine.limit_memory(ctx.node.config.script_memory_limit);
    Ok(engine)
}

fn compile(ctx: &mut Ctx, source: &[u8]) -> Outcome<Rc<Script>> {
    let keep = Keep::WhileRecent(ctx.node.config.script_cache_max_entries);
    engine(ctx)?.load(source, keep).map_err(Halt::error)
}

fn cached(ctx: &mut Ctx, sha: &[u8]) -> Outcome<Option<Rc<Script>>> {
    let engine = engine(ctx)?;
    Ok(Sha::parse(sha).and_then(|sha| engine.find(&sha)))
}

fn look_up(ctx: &mut Ctx, sha: &[u8]) -> Outcome<Rc<Script>> {
    cached(ctx, sha)?.ok_or(Halt::fixed("NOSCRIPT No matching script. Please use EVAL."))
}

/// Tells INFO about the engine.
fn publish_stats(ctx: &Ctx) {
    let (engine, stats) = (ctx.node.scripts.idle.as_deref(), ctx.node.stats());
    stats.cached_scripts.set(engine.map_or(0, Engine::cached_scripts) as u64);
    stats.script_memory_bytes.set(engine.map_or(0, Engine::used_memory_bytes) as u64);
}

fn load(ctx: &mut Ctx, args: Args) -> Outcome {
    let script = engine(ctx)?.load(args[2], Keep::UntilFlush).map_err(Halt::error)?;
    ctx.out.bulk(script.sha.0);
    publish_stats(ctx);
    Ok(())
}

fn exists(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.array(args.len() - 2);
    for sha in &args[2..] {
        let is_cached = cached(ctx, sha)?.is_some();
        ctx.out.int(is_cached.into());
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
    ctx.node.scripts.idle = None;
    publish_stats(ctx);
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
