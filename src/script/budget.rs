//! The limit on the interpreter's memory.
//!
//! While Lua code runs, the allocator enforces it. While ours does, it is lifted, because with a
//! limit mlua wraps every allocation in a protected call that costs more than the allocation.
//! Our code checks the budget itself wherever it builds something of a script's choosing.

use std::cell::Cell;
use std::rc::Rc;

use mlua::{Error, Lua, Result};

#[derive(Clone)]
pub struct Budget(Rc<Cell<usize>>);

impl Budget {
    pub fn unlimited() -> Self {
        Self(Rc::new(Cell::new(usize::MAX)))
    }

    pub fn set(&self, limit_bytes: usize) {
        self.0.set(limit_bytes);
    }

    /// Runs Lua code.
    pub fn enforced<T>(&self, lua: &Lua, body: impl FnOnce() -> Result<T>) -> Result<T> {
        lua.set_memory_limit(self.0.get())?;
        let result = body();
        lua.set_memory_limit(0)?;
        result
    }

    /// Runs our code on behalf of Lua code. It must not call back into Lua.
    #[inline]
    pub fn lifted<T>(&self, lua: &Lua, body: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check(lua)?;
        let limit_bytes = lua.set_memory_limit(0)?;
        let result = body();
        lua.set_memory_limit(limit_bytes)?;
        result
    }

    /// Fails if the interpreter is past the limit.
    #[inline]
    pub fn check(&self, lua: &Lua) -> Result<()> {
        self.check_size(lua.used_memory())
    }

    /// Fails if a buffer of this size would be past the limit by itself.
    #[inline]
    pub fn check_size(&self, size_bytes: usize) -> Result<()> {
        if size_bytes > self.0.get() {
            return Err(Error::MemoryError("not enough memory".into()));
        }
        Ok(())
    }
}
