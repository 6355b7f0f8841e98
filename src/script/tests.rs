//! Runs scripts against a driver that answers each command with its first argument, as RESP.

mod build;
mod codecs;
mod sandbox;

use super::{Engine, Step};
use crate::control::Sha;
use crate::resp::{Args, Protocol, Reply};

fn engine() -> Engine {
    let mut engine = Engine::new("7.2.0", 1).unwrap();
    engine.limit_memory(16 << 20);
    engine
}

fn start(engine: &mut Engine, source: &str, argv: Args) {
    let script = engine.load(Sha::of(source.as_bytes()), source.as_bytes()).unwrap();
    engine.start(&script, &[], argv).unwrap();
}

/// The reply, with spaces for line breaks.
fn finish(engine: &mut Engine, protocol: Protocol) -> String {
    let mut out = Reply::new(protocol);
    loop {
        match engine.step(&mut out) {
            Step::Call => engine.answer(|args, answer| match args {
                [b"raw", reply] => answer.raw(reply),
                _ => answer.bulks(args),
            }),
            Step::Tick => {}
            Step::Done(outcome) => {
                outcome.unwrap_or_else(|text| out.error(text));
                return String::from_utf8_lossy(&out.bytes).replace("\r\n", " ").trim().into();
            }
        }
    }
}

fn run_on(engine: &mut Engine, source: &str, argv: Args) -> String {
    start(engine, source, argv);
    finish(engine, Protocol::Resp2)
}

fn run(source: &str) -> String {
    run_on(&mut engine(), source, &[])
}

/// Checks what Lua's `tostring` makes of each expression.
#[track_caller]
fn check_values(cases: &[(&str, &str)]) {
    for (expression, expected) in cases {
        let reply = run(&format!("return {{ok = tostring({expression})}}"));
        assert_eq!(reply, format!("+{expected}"), "{expression}");
    }
}

#[track_caller]
fn check_errors(cases: &[(&str, &str)]) {
    for (source, expected) in cases {
        let reply = run(source);
        assert!(reply.starts_with('-') && reply.contains(expected), "{source} gave {reply}");
    }
}

#[test]
fn lua_values_become_replies() {
    for (value, resp2, resp3) in [
        ("nil", "$-1", "_"),
        ("-3.9", ":-3", ":-3"),
        ("{true, false, 'a', {}, nil, 2}", "*4 :1 $-1 $1 a *0", "*4 :1 _ $1 a *0"),
        ("{ok = 'a\\nb'}", "+a b", "+a b"),
        ("{{err = 'NO way'}}", "*1 -NO way", "*1 -NO way"),
        ("{err = 'NO way\\r\\n'}", "-NO way", "-NO way"),
        ("{ok = 'a\\0b'}", "+a", "+a"),
        ("#{unpack({('x'):rep(7990):byte(1, -1)})}", ":7990", ":7990"),
        ("{err = 1, 7}", "*1 :7", "*1 :7"),
        ("{double = 1.5}", "$3 1.5", ",1.5"),
        ("{big_number = '12'}", "$2 12", "(12"),
        ("{map = {a = 1}}", "*2 $1 a :1", "%1 $1 a :1"),
        ("{set = {a = true}}", "*1 $1 a", "~1 $1 a"),
        ("{verbatim_string = {format = 'txt', string = 'x'}}", "$1 x", "=5 txt:x"),
        ("redis.setresp(3) or false", ":0", "#f"),
        ("redis.error_reply('lone')", "-ERR lone", "-ERR lone"),
        ("redis.error_reply('-MY own')", "-MY own", "-MY own"),
        ("redis.status_reply('fine')", "+fine", "+fine"),
    ] {
        for (protocol, expected) in [(Protocol::Resp2, resp2), (Protocol::Resp3, resp3)] {
            let mut engine = engine();
            start(&mut engine, &format!("return {value}"), &[]);
            assert_eq!(finish(&mut engine, protocol), expected, "{value}");
        }
    }
}

#[test]
fn answers_become_lua_values() {
    for (answer, json) in [
        (":-7", "-7"),
        ("*3 $1 a $-1 *-1", r#"["a",false,false]"#),
        ("+OK", r#"{"ok":"OK"}"#),
        ("-NO", r#"{"err":"NO"}"#),
        ("_", "null"),
        (",1.5", r#"{"double":1.5}"#),
        ("%1 $1 a :1", r#"{"map":{"a":1}}"#),
        ("~1 $1 a", r#"{"set":{"a":true}}"#),
    ] {
        let answer = format!("{answer} ").replace(' ', "\r\n");
        let source = "return {ok = cjson.encode(redis.pcall('raw', ARGV[1]))}";
        assert_eq!(run_on(&mut engine(), source, &[answer.as_bytes()]), format!("+{json}"));
    }
}

#[test]
fn numbers_are_exact_as_arguments() {
    let source = "redis.call(7363487735873535, -2^53, 0.1, 1e100, 1/0, -1 / (1/0))";
    let expected = "7363487735873535 -9007199254740992 0.1 1e+100 inf 0";
    check_values(&[(&format!("table.concat({source}, ' ')"), expected)]);
}

#[test]
fn an_error_names_its_script_and_line() {
    for (source, message) in [
        ("\nerror('boom')", "ERR user_script:2: boom"),
        ("\nerror({err = 'MY own'})", "MY own"),
        ("\nreturn redis.call('raw', '-NO way\\r\\n')", "NO way"),
        (
            "#!lua\nbit.band()",
            "ERR user_script:2: bad argument #1 to 'band' (number expected, got no value)",
        ),
        (
            "\npairs(1)",
            "ERR user_script:2: bad argument #1 to 'pairs' (table expected, got number)",
        ),
    ] {
        let sha = Sha::of(source.as_bytes()).0.escape_ascii().to_string();
        assert_eq!(run(source), format!("-{message} script: {sha}, on @user_script:2."));
    }
}

#[test]
fn caught_errors_are_plain_values() {
    check_values(&[
        ("select(2, pcall(redis.call, 'raw', '-NO way\\r\\n'))", "NO way"),
        ("type(select(2, pcall(cjson.decode, '{')))", "string"),
        ("select(2, xpcall(redis.call, type))", "table"),
        (
            "select(2, coroutine.resume(coroutine.create(function() redis.call({}) end))).err:sub(1, 3)",
            "ERR",
        ),
        ("select('#', pcall(unpack, {1, 2, 3}))", "4"),
        ("coroutine.wrap(function(a) coroutine.yield(redis.call(a)[1]) end)('x')", "x"),
    ]);
}

#[test]
fn bad_sources_are_refused() {
    for (source, why) in [
        (
            "return +",
            "Error compiling script (new function): user_script:1: unexpected symbol near '+'",
        ),
        ("#!lua", "Invalid script shebang"),
        ("#!js\n", "Unexpected engine in script shebang: #!js"),
        ("#!lua a=b\n", "Unknown lua shebang option: a=b"),
        ("#!lua flags=no-writes,x\n", "Unexpected flag in script shebang: x"),
    ] {
        let refusal = engine().load(Sha::of(b""), source.as_bytes()).err().unwrap();
        assert_eq!(String::from_utf8(refusal).unwrap(), format!("ERR {why}"));
    }
}
