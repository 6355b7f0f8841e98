//! The interpreter as a state machine.
//!
//! Lua 5.1 cannot yield from a hook or across `pcall`, so scripts run on a native stack of their
//! own. That one can be left at any point, and the shard goes on serving sockets meanwhile.

use std::rc::Rc;

use corosensei::Coroutine;
use corosensei::stack::DefaultStack;
use mlua::{Function, Lua, LuaOptions, LuaString, StdLib, Table, Value};

use super::budget::Budget;
use super::failure::{self, SCRIPT_CHUNK};
use super::library::pushed_string;
use super::link::{Event, Exchange, Shared};
use super::result::{Fields, Writer};
use super::sandbox::Sandbox;
use super::{ErrorText, Mode, shebang};
use crate::control::Sha;
use crate::resp::{Args, Protocol, Reply};

/// Address space, of which only the part in use takes memory. It has room for Lua's 200 nested
/// C calls with the longest pattern or the deepest document on top, in an unoptimised build.
const STACK_BYTES: usize = 32 << 20;

/// Lua collects only as it allocates, so small scripts would leave garbage for a long time. After
/// this many scripts, the collector gets up to this many steps.
const SCRIPTS_PER_SWEEP: u32 = 256;
const STEPS_PER_SWEEP: u32 = 64;

/// Larger buffers are given back when a script ends.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

/// Where [`Engine::step`] has stopped.
#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// The script waits for [`Engine::answer`].
    Call,
    /// The script has computed for a while, and can go on.
    Tick,
    /// The reply is written, or else this is the error to write.
    Done(Result<(), ErrorText>),
}

/// A script as one engine has compiled it.
pub struct Script {
    sha: Sha,
    pub mode: Mode,
    function: mlua::RegistryKey,
}

pub struct Engine {
    stack: Coroutine<Option<Function>, Event, ()>,
    /// The script that has been started and has not ended.
    running: Option<Sha>,
    /// Its code, until the first step.
    starting: Option<Function>,
    ended_scripts: u32,
    /// Whose scripts it last ran.
    user: u64,
    globals: Table,
    keys_and_argv: [LuaString; 2],
    fields: Fields,
    sandbox: Sandbox,
}

impl Engine {
    /// `version` is the Redis version that scripts are told; `seed` is for `math.random`.
    pub fn new(version: &str, seed: u64) -> Result<Self, ErrorText> {
        Self::create(version, seed).map_err(|error| describe("Cannot start Lua: ", &error))
    }

    fn create(version: &str, seed: u64) -> mlua::Result<Self> {
        let lua = Lua::new_with(StdLib::TABLE | StdLib::STRING | StdLib::MATH, LuaOptions::new())?;
        let shared = Rc::new(Shared {
            exchange: Default::default(),
            budget: Budget::unlimited(),
            killed: false.into(),
            only_asks: false.into(),
            failed_line: None.into(),
        });
        let sandbox = Sandbox::new(lua.clone(), shared, version, seed)?;
        let served = sandbox.clone();
        let mut stack =
            Coroutine::with_stack(DefaultStack::new(STACK_BYTES)?, move |yielder, _| {
                served.serve(yielder).expect("the sandbox is valid");
            });
        stack.resume(None);
        Ok(Self {
            stack,
            running: None,
            starting: None,
            ended_scripts: 0,
            user: 0,
            globals: lua.globals(),
            keys_and_argv: [lua.create_string("KEYS")?, lua.create_string("ARGV")?],
            fields: Fields::new(&lua)?,
            sandbox,
        })
    }

    pub fn limit_memory(&mut self, limit_bytes: usize) {
        self.sandbox.shared.budget.set(limit_bytes);
    }

    pub fn used_memory_bytes(&self) -> usize {
        self.sandbox.lua.used_memory()
    }

    /// Compiles a script. `sha` names it in errors.
    pub fn load(&mut self, sha: Sha, source: &[u8]) -> Result<Script, ErrorText> {
        let (mode, code) = shebang::split(source)?;
        let function = self
            .compile(code)
            .map_err(|error| describe("Error compiling script (new function): ", &error))?;
        Ok(Script { sha, mode, function })
    }

    fn compile(&self, code: &[u8]) -> mlua::Result<mlua::RegistryKey> {
        let Sandbox { lua, shared, .. } = &self.sandbox;
        self.make_room()?;
        let function = shared.budget.enforced(lua, || self.sandbox.compile(code, SCRIPT_CHUNK))?;
        lua.create_registry_value(function)
    }

    /// Lua 5.1 does not collect when an allocation fails, so one script's garbage could fail
    /// the next.
    fn make_room(&self) -> mlua::Result<()> {
        let Sandbox { lua, shared, .. } = &self.sandbox;
        match shared.budget.check_size(lua.used_memory().saturating_mul(4)) {
            Ok(()) => Ok(()),
            Err(_) => lua.gc_collect(),
        }
    }

    /// Says whose scripts come next. Nothing that another user's have set is left for them.
    #[inline]
    pub fn serve_user(&mut self, user: u64) {
        if std::mem::replace(&mut self.user, user) != user {
            self.sandbox.resets.iter().for_each(|reset| reset());
        }
    }

    /// Readies a script for its first step. No other may be running.
    pub fn start(&mut self, script: &Script, keys: Args, argv: Args) -> Result<(), ErrorText> {
        assert!(self.running.is_none(), "one script runs at a time");
        let function = self.prepare(script, [keys, argv]).map_err(|error| describe("", &error))?;
        let shared = &self.sandbox.shared;
        shared.killed.set(false);
        shared.failed_line.set(None);
        shared.exchange.borrow_mut().answer.protocol = Protocol::Resp2;
        (self.running, self.starting) = (Some(script.sha), Some(function));
        Ok(())
    }

    fn prepare(&self, script: &Script, lists: [Args; 2]) -> mlua::Result<Function> {
        let lua = &self.sandbox.lua;
        for (name, words) in self.keys_and_argv.iter().zip(lists) {
            let table = lua.create_table_with_capacity(words.len(), 0)?;
            for (index, word) in (1..).zip(words) {
                table.raw_seti(index, pushed_string(lua, word)?)?;
            }
            self.globals.raw_set(name, table)?;
        }
        lua.registry_value(&script.function)
    }

    /// Runs the started script until it needs something, or ends and writes its reply to `out`.
    pub fn step(&mut self, out: &mut Reply) -> Step {
        let sha = self.running.expect("a script has been started");
        let ending = match self.stack.resume(self.starting.take()).as_yield() {
            Some(Event::Call) => return Step::Call,
            Some(Event::Tick) => return Step::Tick,
            Some(Event::Ended(ending)) => ending,
            Some(Event::Ready) | None => unreachable!("the stack is running a script"),
        };
        self.running = None;
        let start = out.bytes.len();
        let written = ending.and_then(|(succeeded, value)| match succeeded {
            true => self.write_result(&value, out),
            false => self.explain(value, sha).map(Err),
        });
        let outcome = written.and_then(|outcome| self.tidy().map(|()| outcome));
        Step::Done(outcome.unwrap_or_else(|error| {
            out.bytes.truncate(start);
            Err(describe("", &error))
        }))
    }

    /// After [`Step::Call`]: whether the script only asks if it may run the command. The answer
    /// is then 1, 0 or an error.
    #[inline]
    pub fn only_asks(&self) -> bool {
        self.sandbox.shared.only_asks.get()
    }

    /// After [`Step::Call`]: `run` gets the command and must write one reply.
    pub fn answer(&mut self, run: impl FnOnce(Args, &mut Reply)) {
        let Exchange { args, answer, largest_bytes } =
            &mut *self.sandbox.shared.exchange.borrow_mut();
        answer.bytes.clear();
        run(&args.slices(), answer);
        *largest_bytes = (*largest_bytes).max(args.size_bytes() + answer.bytes.len());
    }

    /// Makes the running script end with an error at its next step.
    pub fn kill(&mut self) {
        self.sandbox.shared.killed.set(true);
    }

    /// Ends the running script at once, with no reply.
    pub fn abandon(&mut self) {
        self.kill();
        while !matches!(self.step(&mut Reply::default()), Step::Done(_)) {}
    }

    #[cfg(test)]
    pub(super) fn shared(&self) -> Rc<Shared> {
        self.sandbox.shared.clone()
    }

    fn write_result(&self, value: &Value, out: &mut Reply) -> mlua::Result<Result<(), ErrorText>> {
        let Shared { exchange, budget, .. } = &*self.sandbox.shared;
        let (start, protocol) = (out.bytes.len(), exchange.borrow().answer.protocol);
        Writer { out, start, fields: &self.fields, budget, protocol }.value(value, 0)?;
        let [b'-', text @ .., _, _] = &out.bytes[start..] else {
            return Ok(Ok(()));
        };
        let text = text.to_vec();
        out.bytes.truncate(start);
        Ok(Err(text))
    }

    fn explain(&self, raised: Value, sha: Sha) -> mlua::Result<ErrorText> {
        let line = self.sandbox.shared.failed_line.get();
        let mut text = failure::to_reply(&self.sandbox.lua, raised, line)?;
        text.extend_from_slice(b" script: ");
        text.extend_from_slice(&sha.0);
        let place = line.map(|line| format!(", on {SCRIPT_CHUNK}:{line}")).unwrap_or_default();
        text.extend_from_slice(format!("{place}.").as_bytes());
        Ok(text)
    }

    fn tidy(&mut self) -> mlua::Result<()> {
        let mut exchange = self.sandbox.shared.exchange.borrow_mut();
        if exchange.largest_bytes > KEPT_BUFFER_BYTES {
            *exchange = Exchange::default();
        }
        self.ended_scripts = self.ended_scripts.wrapping_add(1);
        if self.ended_scripts.is_multiple_of(SCRIPTS_PER_SWEEP) {
            for _ in 0..STEPS_PER_SWEEP {
                if self.sandbox.lua.gc_step()? {
                    break;
                }
            }
        }
        self.make_room()
    }
}

impl Drop for Engine {
    /// The stack must run to its end, since it cannot be unwound through Lua's C frames.
    fn drop(&mut self) {
        self.kill();
        while !self.stack.done() {
            self.stack.resume(None);
        }
    }
}

fn describe(context: &str, error: &mlua::Error) -> ErrorText {
    format!("ERR {context}{}", failure::message(error)).into_bytes()
}
