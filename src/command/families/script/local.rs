//! A shard's own Lua engine, and the scripts that it has compiled from the shared cache.

use std::rc::Rc;
use std::sync::Arc;

use ahash::AHashMap;

use super::run::Run;
use crate::command::machinery::dispatch::BUSY;
use crate::command::{Ctx, Halt, Node, Outcome, REDIS_VERSION};
use crate::control::{Keep, Sha, Source};
use crate::script::{Engine, Script};

#[derive(Default)]
pub struct Scripts {
    compiled: AHashMap<Sha, (Arc<Source>, Rc<Script>)>,
    /// Created on first use. A running script takes it along.
    pub(super) idle: Option<Box<Engine>>,
    pub(super) paused: Option<Run>,
    /// The cache's counts when they were last looked at.
    flushes: u64,
    evictions: u64,
}

impl Node {
    /// Forgets the scripts that have left the cache. A flush also resets Lua.
    #[inline]
    pub fn follow_script_cache(&mut self) {
        let (cache, scripts) = (&self.control.scripts, &mut self.scripts);
        let (flushes, evictions) = (cache.flushes.get(), cache.evictions.get());
        if std::mem::replace(&mut scripts.evictions, evictions) != evictions {
            scripts.compiled.retain(|_, (source, _)| !source.is_dropped.is_on());
        }
        if scripts.flushes != flushes && scripts.paused.is_none() {
            *scripts = Scripts { flushes, evictions, ..Scripts::default() };
            self.publish_script_memory();
        }
    }

    pub(super) fn publish_script_memory(&self) {
        let used_bytes = self.scripts.idle.as_deref().map_or(0, Engine::used_memory_bytes);
        self.stats().script_memory_bytes.set(used_bytes as u64);
    }
}

/// The engine, unless a paused script has it.
pub(super) fn engine<'a>(ctx: &'a mut Ctx) -> Outcome<&'a mut Engine> {
    let Scripts { idle, paused: None, .. } = &mut ctx.node.scripts else {
        return Err(BUSY);
    };
    let engine = match idle.take() {
        Some(engine) => engine,
        None => {
            let seed = ctx.store.now_ms ^ u64::from(ctx.node.id.0) << 48;
            Box::new(Engine::new(REDIS_VERSION, seed).map_err(Halt::error)?)
        }
    };
    let engine = idle.insert(engine);
    engine.limit_memory(ctx.node.config.script_memory_limit);
    Ok(engine)
}

/// The script with this source, which joins the cache if it compiles.
pub(super) fn by_source(ctx: &mut Ctx, text: &[u8], keep: Keep) -> Outcome<Rc<Script>> {
    let sha = Sha::of(text);
    let script = match compiled(ctx, &sha) {
        Some(script) if keep != Keep::UntilFlush => return Ok(script),
        Some(script) => script,
        None => Rc::new(engine(ctx)?.load(sha, text).map_err(Halt::error)?),
    };
    let source = ctx.node.control.scripts.add(sha, text, keep);
    ctx.node.scripts.compiled.insert(sha, (source, script.clone()));
    Ok(script)
}

pub(super) fn by_sha(ctx: &mut Ctx, sha: &[u8]) -> Outcome<Rc<Script>> {
    const MISSING: Halt = Halt::fixed("NOSCRIPT No matching script. Please use EVAL.");
    let sha = Sha::parse(sha).ok_or(MISSING)?;
    if let Some(script) = compiled(ctx, &sha) {
        return Ok(script);
    }
    let source = ctx.node.control.scripts.get(&sha).ok_or(MISSING)?;
    let script = Rc::new(engine(ctx)?.load(sha, &source.text).map_err(Halt::error)?);
    ctx.node.control.scripts.note_use(&source);
    ctx.node.scripts.compiled.insert(sha, (source, script.clone()));
    Ok(script)
}

fn compiled(ctx: &mut Ctx, sha: &Sha) -> Option<Rc<Script>> {
    ctx.node.follow_script_cache();
    let (source, script) = ctx.node.scripts.compiled.get(sha)?;
    ctx.node.control.scripts.note_use(source);
    (!source.is_dropped.is_on()).then(|| script.clone())
}
