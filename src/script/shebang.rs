//! The optional first line of a script: `#!lua flags=no-writes,allow-oom`.

use super::ErrorText;
use crate::resp::split_words;

/// What a script has declared about its writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// It has no shebang, so it is judged command by command.
    Undeclared,
    Writes,
    /// It may write even past `maxmemory`.
    WritesWithoutRoom,
    ReadOnly,
}

/// Splits off the shebang. Its line break stays with the code, to keep the line numbers.
pub fn split(source: &[u8]) -> Result<(Mode, &[u8]), ErrorText> {
    if !source.starts_with(b"#!") {
        return Ok((Mode::Undeclared, source));
    }
    let refuse = |why: &str, word: &[u8]| [b"ERR ", why.as_bytes(), word].concat();
    let end = memchr::memchr(b'\n', source).ok_or_else(|| refuse("Invalid script shebang", b""))?;
    let words = split_words(&source[..end])
        .ok_or_else(|| refuse("Invalid engine in script shebang", b""))?;
    if words.get(0) != b"#!lua" {
        return Err(refuse("Unexpected engine in script shebang: ", words.get(0)));
    }
    let mut mode = Mode::Writes;
    for option in words.iter().skip(1) {
        let Some(flags) = option.strip_prefix(b"flags=") else {
            return Err(refuse("Unknown lua shebang option: ", option));
        };
        for flag in flags.split(|byte| *byte == b',').filter(|_| !flags.is_empty()) {
            match flag {
                b"no-writes" => mode = Mode::ReadOnly,
                b"allow-oom" if mode == Mode::Writes => mode = Mode::WritesWithoutRoom,
                b"allow-oom" | b"allow-stale" | b"no-cluster" | b"allow-cross-slot-keys" => {}
                _ => return Err(refuse("Unexpected flag in script shebang: ", flag)),
            }
        }
    }
    Ok((mode, &source[end..]))
}
