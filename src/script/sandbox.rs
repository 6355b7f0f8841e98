//! The life of the scripts' native stack: it sets up the sandbox, then runs script after script.

use std::rc::Rc;

use corosensei::Yielder;
use mlua::chunk::ChunkMode;
use mlua::{Function, HookTriggers, Lua, LuaString, Result, Scope, Table, Value, VmState};

use super::failure::{self, SANDBOX_CHUNK};
use super::library::{Library, Reset};
use super::link::{Event, Link, Shared};
use super::{bit, json, msgpack, random, redis, structs};

/// About 50 µs of computing.
const INSTRUCTIONS_PER_TICK: u32 = 10_000;

#[derive(Clone)]
pub struct Sandbox {
    pub lua: Lua,
    pub shared: Rc<Shared>,
    /// One for each library that has state.
    pub resets: [Reset; 2],
    /// The read-only view of the globals that scripts get.
    environment: Table,
}

impl Sandbox {
    pub fn new(lua: Lua, shared: Rc<Shared>, version: &str, seed: u64) -> Result<Self> {
        let open = |name| Library::open(&lua, &shared.budget, name);
        bit::define(&open("bit")?)?;
        msgpack::define(&open("cmsgpack")?)?;
        let resets = [json::define(&open("cjson")?)?, random::define(&open("math")?, seed)?];
        structs::define(&open("struct")?)?;
        redis::define(&open("redis")?, shared.clone(), version)?;
        Ok(Self { environment: lua.create_table()?, lua, shared, resets })
    }

    pub fn compile(&self, source: &[u8], name: &str) -> Result<Function> {
        let chunk = self.lua.load(source).set_name(name).set_mode(ChunkMode::Text);
        chunk.set_environment(self.environment.clone()).into_function()
    }

    /// Runs each script that the stack is resumed with, until it is resumed with none.
    pub fn serve(&self, yielder: &Yielder<Option<Function>, Event>) -> Result<()> {
        let (lua, shared) = (&self.lua, &*self.shared);
        let xpcall: Function = lua.globals().raw_get("xpcall")?;
        lua.scope(|scope| {
            self.seal(scope, Link { yielder, shared })?;
            let note_line = scope.create_function(|lua, raised: Value| {
                shared.failed_line.set(failure::current_line(lua));
                Ok(raised)
            })?;
            let mut event = Event::Ready;
            while let Some(script) = yielder.suspend(event) {
                let run = || xpcall.call((script, &note_line));
                event = Event::Ended(shared.budget.enforced(lua, run));
            }
            Ok(())
        })
    }

    fn seal<'scope, 'env>(
        &'env self,
        scope: &'scope Scope<'scope, 'env>,
        link: Link<'env>,
    ) -> Result<()> {
        let lua = &self.lua;
        redis::define_calls(&lua.globals().raw_get("redis")?, scope, link)?;
        let tick = scope.create_function(move |_, ()| link.pause(Event::Tick))?;
        let to_native = lua.create_function(failure::to_native)?;
        let compile =
            scope.create_function(|_, (source, name): (LuaString, Option<LuaString>)| {
                let name = name.unwrap_or_else(|| source.clone()).to_string_lossy();
                Ok(match self.compile(&source.as_bytes(), name.split('\0').next().unwrap_or("")) {
                    Ok(function) => (Some(function), None),
                    Err(error) => (None, Some(failure::message(&error))),
                })
            })?;
        let rules = lua.load(include_str!("sandbox.lua")).set_name(SANDBOX_CHUNK);
        rules.call::<()>((&self.environment, &tick, to_native, compile))?;
        // A hook cannot borrow the link, but it can call a function that does.
        let triggers = HookTriggers::new().every_nth_instruction(INSTRUCTIONS_PER_TICK);
        lua.set_global_hook(triggers, move |_, _| tick.call(()).map(|()| VmState::Continue))
    }
}
