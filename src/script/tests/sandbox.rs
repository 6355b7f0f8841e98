//! What a script cannot do: reach out, change the next script's world, or run unchecked.

use super::*;

#[test]
fn nothing_outside_is_reachable() {
    for name in "os io debug require dofile loadfile print getfenv setfenv newproxy".split(' ') {
        check_errors(&[(&format!("return {name}"), "nonexistent global variable")]);
    }
    check_values(&[
        ("loadstring(string.dump(function() end))", "nil"),
        ("loadstring('return type(KEYS)')()", "table"),
        ("load(coroutine.wrap(function() coroutine.yield('return 4') end))()", "4"),
    ]);
}

#[test]
fn globals_and_libraries_are_read_only() {
    for source in [
        "x = 1",
        "KEYS = 1",
        "redis.call = nil",
        "string.x = 1",
        "rawset(_G, 'x', 1)",
        "table.insert(math, 1)",
        "setmetatable(cjson, {})",
        "getmetatable(_G).__index = {}",
        "getmetatable('').__index.len = nil",
        "getmetatable('').__index = {}",
        "rawset(getmetatable(''), '__add', error)",
        "select(2, pairs(bit)).band = nil",
        "loadstring('x = 1')()",
    ] {
        check_errors(&[(source, "Attempt to modify a readonly table")]);
    }
    check_values(&[("rawget(_G, 'KEYS') == KEYS", "true"), ("next(struct) ~= nil", "true")]);
}

#[test]
fn no_other_basic_type_has_a_metatable_or_can_get_one() {
    for value in ["nil", "1", "true", "type", "cjson.null", "coroutine.create(function() end)"] {
        check_values(&[(&format!("getmetatable({value})"), "nil")]);
        check_errors(&[(&format!("setmetatable({value}, {{}})"), "table expected")]);
    }
}

#[test]
fn no_spelling_stops_or_tunes_the_collector() {
    for option in ["'setpause'", "'setpause\\0'", "'setstepmul\\0x'"] {
        check_values(&[(&format!("collectgarbage({option}, 1000)"), "0")]);
    }
    let source = "collectgarbage('stop\\0') for n = 1, 400 do local _ = ('x'):rep(1e5) .. n end
        return 1";
    assert_eq!(run(source), ":1");
}

const RUNAWAYS: [&str; 8] = [
    "while true do end",
    "while true do redis.pcall('ping') end",
    "while true do pcall(function() while true do end end) end",
    "local function spin() while true do end end while true do xpcall(spin, spin) end",
    "local function spin() while true do end end xpcall(error, spin) spin()",
    "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
    "local function f(n) for _ = 1, n do coroutine.wrap(f)(n - 1) end end f(40)",
    "local function f() while true do pcall(f) end end f()",
];

fn start_runaway(source: &str) -> Engine {
    let mut engine = engine();
    start(&mut engine, source, &[]);
    for _ in 0..20 {
        match engine.step(&mut Reply::default()) {
            Step::Call => engine.answer(|_, answer| answer.ok()),
            step => assert_eq!(step, Step::Tick, "{source}"),
        }
    }
    engine
}

#[test]
fn every_runaway_script_pauses_and_can_be_killed() {
    for source in RUNAWAYS {
        let mut engine = start_runaway(source);
        engine.kill();
        let reply = finish(&mut engine, Protocol::Resp2);
        assert!(reply.starts_with("-ERR Script killed by user"), "{source} gave {reply}");
        assert_eq!(run_on(&mut engine, "return 1", &[]), ":1");
    }
}

#[test]
fn an_abandoned_script_ends_and_leaves_the_engine_usable() {
    for source in RUNAWAYS {
        let mut engine = start_runaway(source);
        engine.abandon();
        let script = engine.load(Sha::of(b""), b"return 7").unwrap();
        engine.start(&script, &[], &[]).unwrap();
        let mut out = Reply::default();
        while engine.step(&mut out) != Step::Done(Ok(())) {}
        assert_eq!(out.bytes, b":7\r\n");
    }
}

#[test]
fn dropping_an_engine_ends_its_script() {
    for source in RUNAWAYS {
        let engine = start_runaway(source);
        let shared = engine.shared();
        drop(engine);
        assert_eq!(std::rc::Rc::strong_count(&shared), 1);
    }
}

#[test]
fn a_script_past_the_memory_limit_fails_and_the_next_one_runs() {
    let wide = "local s = ('x'):rep(1e5) local t = {s} for _ = 1, 12 do t = {t, t, t, t} end";
    let mut engine = engine();
    for source in [
        "local t = {} while true do t[#t + 1] = {} end".into(),
        "local s = 'x' while true do s = s .. s end".into(),
        "cjson.decode('[' .. ('[],'):rep(1e6) .. '0]')".into(),
        "cmsgpack.unpack('\\221\\127\\0\\0\\0' .. ('\\144'):rep(1e6))".into(),
        format!("{wide} return t"),
        format!("{wide} cjson.encode(t)"),
        format!("{wide} cmsgpack.pack(t)"),
    ] {
        let reply = run_on(&mut engine, &source, &[]);
        assert!(reply.starts_with("-ERR not enough memory"), "{source} gave {reply}");
        assert_eq!(run_on(&mut engine, "return #('x'):rep(2e6)", &[]), ":2000000");
    }
}

#[test]
fn deep_recursion_is_an_error() {
    check_errors(&[
        ("local function f() return 1 + f() end f()", "stack overflow"),
        ("local function f() ('x'):gsub('x', f) end f()", "stack overflow"),
        ("assert(loadstring('return ' .. ('('):rep(1e4)))", "too many syntax levels"),
        ("('a'):rep(3e5):find(('a?'):rep(3e5))", "pattern too complex"),
        ("unpack({}, -2^31, 2^31 - 1)", "too many results"),
        ("cjson.decode_max_depth(1e9) cjson.decode(('['):rep(1e6))", "too many nested"),
        ("local t = {} t.t = t cjson.encode(t)", "excessive nesting (1001)"),
        ("cmsgpack.unpack(('\\145'):rep(1e5))", "Too many nested"),
    ]);
    for source in ["local t = {} t[1] = t return t", "local t = {} t.map = {t} return t"] {
        assert!(run(source).ends_with(" -ERR reached lua stack limit"));
    }
}

#[test]
fn the_stack_holds_the_deepest_work_under_the_deepest_calls() {
    let source = "
        local function deepest()
          local text = ('['):rep(1000) .. (']'):rep(1000)
          return #cjson.encode(cjson.decode(text)) + #('a'):rep(16000):match(('a?'):rep(16000))
        end
        local function nest(n)
          if n == 0 then return deepest() end
          return (('x'):gsub('x', function() return nest(n - 1) end))
        end
        return nest(185)";
    assert_eq!(run(source), "$5 18000");
}
