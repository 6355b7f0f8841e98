//! `math.random` and `math.randomseed`, on a generator of the engine's own instead of the one
//! that the C library shares across the process.

use std::cell::RefCell;
use std::rc::Rc;

use fastrand::Rng;
use mlua::{Error, Result};

use super::library::{Call, Library, Reset};

pub fn define(math: &Library, seed: u64) -> Result<Reset> {
    let generator = Rc::new(RefCell::new(Rng::with_seed(seed)));
    let (seeded, to_reset) = (generator.clone(), generator.clone());
    let seeds = RefCell::new(Rng::with_seed(!seed));
    math.define("randomseed", move |call| {
        seeded.borrow_mut().seed(call.int(0)? as u64);
        Ok(())
    })?;
    math.define("random", move |call| random(call, &mut generator.borrow_mut()))?;
    Ok(Rc::new(move || *to_reset.borrow_mut() = seeds.borrow_mut().fork()))
}

fn random(call: &Call, generator: &mut Rng) -> Result<f64> {
    let range = match call.args.len() {
        0 => return Ok(generator.f64()),
        1 => 1..=call.int(0)?,
        2 => call.int(0)?..=call.int(1)?,
        _ => return Err(Error::runtime("wrong number of arguments")),
    };
    if range.is_empty() {
        return Err(call.bad_argument(call.args.len() - 1, "interval is empty"));
    }
    Ok(generator.i64(range) as f64)
}
