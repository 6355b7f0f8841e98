//! Splits a line into words with Redis's quoting, for inline commands and config files.

use super::OwnedArgs;

/// The words of `line`, or `None` if a quote is open or is not followed by a space.
pub fn split_words(line: &[u8]) -> Option<OwnedArgs> {
    let mut words = OwnedArgs::default();
    let mut word = Vec::new();
    let mut rest = &line[..memchr::memchr(0, line).unwrap_or(line.len())];
    loop {
        while let [first, tail @ ..] = rest
            && is_space(*first)
        {
            rest = tail;
        }
        if rest.is_empty() {
            return Some(words);
        }
        word.clear();
        rest = read_word(rest, &mut word)?;
        words.push(&word);
    }
}

fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

fn read_word<'a>(mut rest: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        match rest {
            [] | [b' ' | b'\t' | b'\r' | b'\n', ..] => return Some(rest),
            [quote @ (b'"' | b'\''), tail @ ..] => {
                let after = read_quoted(tail, *quote, word)?;
                return after.first().is_none_or(|b| is_space(*b)).then_some(after);
            }
            [byte, tail @ ..] => {
                word.push(*byte);
                rest = tail;
            }
        }
    }
}

fn read_quoted<'a>(mut rest: &'a [u8], quote: u8, word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16);
    loop {
        let (byte, used) = match (quote, rest) {
            (_, []) => return None,
            (_, [first, tail @ ..]) if *first == quote => return Some(tail),
            (b'\'', [b'\\', b'\'', ..]) => (b'\'', 2),
            (b'"', [b'\\', b'x', high, low, ..]) if hex(high).and(hex(low)).is_some() => {
                ((hex(high)? * 16 + hex(low)?) as u8, 4)
            }
            (b'"', [b'\\', escaped, ..]) => (unescape(*escaped), 2),
            (_, [first, ..]) => (*first, 1),
        };
        word.push(byte);
        rest = &rest[used..];
    }
}

fn unescape(letter: u8) -> u8 {
    match letter {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 0x08,
        b'a' => 0x07,
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_group_and_escape() {
        let words = split_words(br#" set "a b\x41\n" 'it\'s' x"y z" """#);
        let expected: [&[u8]; 5] = [b"set", b"a bA\n", b"it's", b"xy z", b""];
        assert_eq!(words, Some(OwnedArgs::new(&expected)));
    }

    #[test]
    fn open_or_glued_quotes_are_refused() {
        assert_eq!(split_words(b"get \"a"), None);
        assert_eq!(split_words(b"get 'a'b"), None);
    }
}
