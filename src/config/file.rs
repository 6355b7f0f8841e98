//! Reads the syntax of `redis.conf`, as editors on any system save it.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use glob::MatchOptions;

use super::value::Parsed;
use crate::resp::{OwnedArgs, split_words};

const MAX_FILE_BYTES: u64 = 16 << 20;

/// A setting's name and value, and where they were written.
pub struct Directive {
    pub origin: String,
    pub words: OwnedArgs,
}

/// The directives of a file, or of standard input for `-`.
pub fn read(path: &Path) -> Parsed<Vec<Directive>> {
    match path == Path::new("-") {
        true => parse(&read_all(Ok(io::stdin()), "standard input")?, "standard input"),
        false => parse(&read_text(path)?, &path.display().to_string()),
    }
}

/// The files that a path with wildcards names, in order. A path without any names itself.
pub fn matching(path: &Path) -> Parsed<Vec<PathBuf>> {
    let pattern = path.to_str().filter(|text| text.contains(['*', '?', '[']) && !path.exists());
    let Some(pattern) = pattern else {
        return Ok(vec![path.into()]);
    };
    let options = MatchOptions { require_literal_leading_dot: true, ..MatchOptions::new() };
    let found = glob::glob_with(pattern, options).map_err(|error| format!("{pattern}: {error}"))?;
    found.collect::<Result<_, _>>().map_err(|error| error.to_string())
}

/// A file's bytes, as UTF-8 if a byte-order mark names another encoding.
pub fn read_text(path: &Path) -> Parsed<Vec<u8>> {
    read_all(File::open(path), path.display())
}

fn read_all(source: io::Result<impl Read>, name: impl Display) -> Parsed<Vec<u8>> {
    let mut bytes = Vec::new();
    let text = match source.and_then(|it| it.take(MAX_FILE_BYTES).read_to_end(&mut bytes)) {
        Ok(size) if size as u64 == MAX_FILE_BYTES => Err("it is too large".into()),
        Ok(_) => decode(&bytes),
        Err(error) => Err(error.to_string()),
    };
    text.map_err(|reason| format!("cannot read {name}: {reason}"))
}

fn decode(bytes: &[u8]) -> Parsed<Vec<u8>> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| match bytes.as_chunks() {
        (pairs, []) => {
            let units = char::decode_utf16(pairs.iter().copied().map(unit));
            units.collect::<Result<String, _>>().ok().map(String::into_bytes)
        }
        _ => None,
    };
    let text = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => Some(rest.to_vec()),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => Some(bytes.to_vec()),
    };
    Ok(text.filter(|text| !text.contains(&0)).ok_or("it is not text; save it as UTF-8")?)
}

/// The directives in `text`.
pub fn parse(text: &[u8], file_name: &str) -> Parsed<Vec<Directive>> {
    let lines = text.split(|byte| *byte == b'\n');
    let lines = lines.flat_map(|line| line.trim_ascii_end().split(|byte| *byte == b'\r'));
    let mut directives = Vec::new();
    for (line, number) in lines.zip(1..) {
        // Joining two files leaves the second one's byte-order mark at the start of a line.
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
        if line.starts_with(b"#") {
            continue;
        }
        let origin = format!("{file_name}, line {number}");
        let words = split_words(line).ok_or_else(|| format!("{origin}: unbalanced quotes"))?;
        if words.iter().len() > 0 {
            directives.push(Directive { origin, words });
        }
    }
    Ok(directives)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(bytes: &[u8]) -> Vec<String> {
        let show = |Directive { origin, words }| {
            format!("{origin}: {}", words.slices().join(&b'|').escape_ascii())
        };
        parse(&decode(bytes).unwrap(), "f").unwrap().into_iter().map(show).collect()
    }

    #[test]
    fn encodings_and_line_ends_make_no_difference() {
        let text = "# it's a comment\n\n\tport 1 \nrequirepass \"a #b\"";
        let expected = ["f, line 3: port|1", "f, line 4: requirepass|a #b"];
        for end in ["\n", "\r\n", "\r"] {
            let marked = format!("\u{feff}{}", text.replace('\n', end));
            let units = || marked.encode_utf16();
            assert_eq!(lines(&marked.as_bytes()[3..]), expected);
            assert_eq!(lines(marked.as_bytes()), expected);
            assert_eq!(lines(&units().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), expected);
            assert_eq!(lines(&units().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), expected);
        }
    }

    #[test]
    fn unmarked_utf16_is_refused() {
        assert!(decode(b"p\0o\0r\0t\0").unwrap_err().contains("UTF-8"));
    }
}
