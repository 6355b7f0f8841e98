//! Reads the server's arguments as redis-server does: `--name value…` is a line of a file.
//!
//! Every word ends up in a directive, is a file or is refused. An error quotes no word that could
//! be a password.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::file::Directive;
use super::find;
use super::value::Parsed;
use crate::resp::{OwnedArgs, split_words};

/// What a command line asks for.
pub enum Request {
    Serve(Sources),
    Help,
    Version,
}

/// Where the settings come from, in the order in which they apply.
#[derive(Default)]
pub struct Sources {
    /// `-` is standard input.
    pub files: Vec<PathBuf>,
    pub(super) flags: Vec<Directive>,
}

/// Reads the arguments that follow the program's name.
pub fn parse(args: &[OsString]) -> Parsed<Request> {
    let mut sources = Sources::default();
    let mut words = args.iter().map(|arg| arg.as_bytes()).zip(1..).peekable();
    while let Some((word, number)) = words.next() {
        let origin = format!("argument {number}");
        let text = match word {
            b"-h" | b"--help" => return Ok(Request::Help),
            b"-v" | b"-V" | b"--version" => return Ok(Request::Version),
            b"--" => {
                sources.files.extend(words.by_ref().map(|(word, _)| path(word).into()));
                break;
            }
            [b'-', b'-', text @ ..] => text,
            _ if word == b"-" || is_file(word) || (number == 1 && is_plain_path(word)) => {
                sources.files.push(path(word).into());
                continue;
            }
            _ => {
                return Err(format!(
                    "{origin} is neither a flag nor a file; flags start with --, and a value with \
                     spaces needs quotes"
                ));
            }
        };
        let (mut flag, is_complete) =
            split_flag(text).ok_or_else(|| format!("{origin}: unbalanced quotes, or no name"))?;
        let setting = find(flag.get(0));
        let is_save = setting.is_some_and(|setting| setting.name == "save");
        if flag.iter().len() == 1 {
            // A first value may look like a flag, except that a bare --save means `save ""`.
            let may_be_flag = setting.is_some() && !is_save;
            let first = words.next_if(|(word, _)| may_be_flag || !word.starts_with(b"--"));
            if let Some(value) = first.map(|(word, _)| word).or(is_save.then_some(b"")) {
                flag.push(value);
            }
        }
        if !is_complete && setting.is_none_or(|setting| setting.is_list) {
            while let Some((word, _)) =
                words.next_if(|(it, _)| *it != b"-" && !it.starts_with(b"--"))
            {
                flag.push(word);
            }
        }
        sources.flags.push(Directive { origin, words: flag });
    }
    Ok(Request::Serve(sources))
}

/// The words of `name`, `name value…` or `name=value`, and whether no more can follow.
fn split_flag(text: &[u8]) -> Option<(OwnedArgs, bool)> {
    match text.iter().position(|byte| *byte == b'=' || byte.is_ascii_whitespace()) {
        Some(at) if text[at] == b'=' => {
            Some((OwnedArgs::new(&[&text[..at], &text[at + 1..]]), true))
        }
        _ => split_words(text).filter(|words| words.iter().len() > 0).map(|words| (words, false)),
    }
}

fn path(word: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(word))
}

/// Includes pipes, as a shell's `<(…)` gives.
pub(super) fn is_file(word: &[u8]) -> bool {
    path(word).metadata().is_ok_and(|found| !found.is_dir())
}

/// Whether a word that names no file can be reported as a missing one.
fn is_plain_path(word: &[u8]) -> bool {
    word.first().is_some_and(|first| *first != b'-') && !word.iter().any(|it| b" =@".contains(it))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The files and then the flags. The test runs beside `Cargo.toml`.
    fn read(args: &[&str]) -> String {
        let args = Vec::from_iter(args.iter().map(Into::into));
        let Sources { files, flags } = match parse(&args) {
            Ok(Request::Serve(sources)) => sources,
            Ok(Request::Help) => return "help".into(),
            Ok(Request::Version) => return "version".into(),
            Err(reason) => return reason,
        };
        let files = files.iter().map(|file| file.display().to_string());
        let flags = flags.iter().map(|it| it.words.slices().join(&b'|').escape_ascii().to_string());
        Vec::from_iter(files.chain(flags)).join(", ")
    }

    #[test]
    fn every_word_has_its_place() {
        for (args, expected) in [
            (&["--maxmemory 64mb", "--port ", "1"][..], "maxmemory|64mb, port|1"),
            (&["--save 60", "1", "--logfile ''"], "save|60|1, logfile|"),
            (&["--save", "--port", "1", "--save"], "save|, port|1, save|"),
            (&["--requirepass", "--help", "--dir", "-"], "requirepass|--help, dir|-"),
            (&["--requirepass=a b=c", "--dir a=b"], "requirepass|a b=c, dir|a=b"),
            (&["--bind", "::1", "-::*", "-"], "-, bind|::1|-::*"),
            (&["--port", "1", "Cargo.toml"], "Cargo.toml, port|1"),
            (&["--bind=*", "Cargo.toml"], "Cargo.toml, bind|*"),
            (&["a.conf", "-", "--hz", "1", "--", "b.conf"], "a.conf, -, b.conf, hz|1"),
            (&["--port", "1", "--help"], "help"),
            (&["-v"], "version"),
        ] {
            assert_eq!(read(args), expected);
        }
    }
}
