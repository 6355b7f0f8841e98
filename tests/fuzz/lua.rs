//! Runs a Lua script that checks properties of its input.

use std::cell::RefCell;

use shuntd::control::Sha;
use shuntd::resp::Reply;
use shuntd::script::{Engine, Step};

thread_local! {
    static ENGINE: RefCell<Engine> = RefCell::new(Engine::new("7.2.0", 0).expect("Lua starts"));
}

/// Runs `source` with `input` as `ARGV[1]`, and panics if it raises an error.
pub fn check(source: &str, input: &[u8]) {
    ENGINE.with_borrow_mut(|engine| {
        engine.limit_memory(64 << 20);
        let script = engine.load(Sha::of(b""), source.as_bytes()).expect("the check compiles");
        engine.start(&script, &[], &[input]).expect("the check starts");
        loop {
            match engine.step(&mut Reply::default()) {
                Step::Done(Ok(())) => return,
                Step::Done(Err(text)) => panic!("{}", text.escape_ascii()),
                Step::Tick => {}
                Step::Call => unreachable!("a check runs no command"),
            }
        }
    });
}
