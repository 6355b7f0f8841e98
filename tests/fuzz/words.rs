//! Makes plausible commands of a fuzzer's bytes.

use shuntd::command::commands;

/// These would touch files, lift the limits that keep a run short, or lock the others out.
const LEFT_OUT: [&str; 3] = ["config|set", "config|rewrite", "shutdown"];

/// Each runs its arguments as a command.
pub const SCRIPTS: [&str; 4] = [
    "return redis.call(unpack(ARGV))",
    "return {redis.pcall(unpack(ARGV)), redis.pcall(unpack(ARGV))}",
    "redis.setresp(3) return redis.call(unpack(ARGV))",
    "for _ = 1, 1e5 do end return redis.call(unpack(ARGV))",
];

pub const KEYS: [&str; 6] = ["a", "b", "c", "d", "{a}x", ""];

#[rustfmt::skip]
const VALUES: [&str; 32] = [
    "0", "1", "2", "3", "-1", "-2", "10", "200", "0.01", "1.5", "inf", "-inf", "1e308", "(1",
    "[a", "-", "+", "*", "$", "1-1", "1-*", "~", "a*", "[^a", "4294967296",
    "9223372036854775807", "-9223372036854775808", "18446744073709551615", SCRIPTS[0],
    SCRIPTS[1], SCRIPTS[2], SCRIPTS[3],
];

/// Bit fields, and HyperLogLogs: an empty one, one without registers, and one cut short.
#[rustfmt::skip]
const FORMATS: [&str; 8] = [
    "u1", "i5", "u63", "i64", "#3", "HYLL\x01\0\0\0\0\0\0\0\0\0\0\0\x7f\x7f\x3f\x3f",
    "HYLL\x01\0\0\0\0\0\0\0\0\0\u{80}", "HYLL",
];

pub fn pick<'a, T>(choices: &'a [T], input: &mut &[u8]) -> Option<&'a T> {
    choices.get(usize::from(*input.split_off_first()?) % choices.len().max(1))
}

/// Appends a command from the table, with keys, awkward values and its own keywords as arguments.
pub fn add_command<'a>(input: &mut &'a [u8], words: &mut Vec<&'a [u8]>) -> Option<()> {
    let &[low, high] = input.split_off(..2)? else {
        return None;
    };
    let command = &commands()[(usize::from(low) + usize::from(high & 1) * 256) % commands().len()];
    let keywords: Vec<_> = command
        .syntax
        .split(|c: char| !c.is_ascii_uppercase())
        .filter(|word| !word.is_empty())
        .collect();
    let name = if LEFT_OUT.contains(&command.name) { "ping" } else { command.name };
    let optional = if command.arity < 0 { usize::from(high >> 5) } else { 0 };
    let len = words.len() + command.arity.unsigned_abs() as usize + optional;
    words.extend(name.split('|').map(str::as_bytes));
    while words.len() < len {
        let kind = *input.split_off_first()?;
        match kind % 8 {
            0..3 => words.push(KEYS[usize::from(kind / 8) % KEYS.len()].as_bytes()),
            5 if kind >= 192 => words.push(FORMATS[usize::from(kind / 8) % 8].as_bytes()),
            3..6 => words.push(VALUES[usize::from(kind / 8)].as_bytes()),
            6 => words.push(pick(&keywords, input).map_or(b"x", |word| word.as_bytes())),
            _ => words.push(input.split_off(..usize::from(kind / 8))?),
        }
    }
    Some(())
}
