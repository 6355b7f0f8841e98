//! Keys and jobs as text. A byte that is not part of printable text shows as `\xNN`.

/// Backslashes are escaped too, so different keys never get the same name.
pub fn name(key: &[u8]) -> String {
    escape(key, |letter| letter == '\\' || letter.is_control())
}

/// The key that has this [`name`].
pub fn key(name: &str) -> Option<Vec<u8>> {
    let mut pieces = name.split('\\');
    let mut key = Vec::from(pieces.next()?);
    for piece in pieces {
        let (digits, rest) = piece.strip_prefix('x')?.split_at_checked(2)?;
        key.push(u8::from_str_radix(digits, 16).ok()?);
        key.extend(rest.as_bytes());
    }
    Some(key)
}

/// For reading, so backslashes, tabs and newlines stay as they are.
pub fn job(bytes: &[u8]) -> String {
    escape(bytes, |letter| letter.is_control() && !"\t\n".contains(letter))
}

fn escape(bytes: &[u8], is_escaped: impl Fn(char) -> bool) -> String {
    let hex = |bytes: &[u8]| String::from_iter(bytes.iter().map(|byte| format!("\\x{byte:02x}")));
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for letter in chunk.valid().chars() {
            match is_escaped(letter) {
                true => text += &hex(letter.to_string().as_bytes()),
                false => text.push(letter),
            }
        }
        text += &hex(chunk.invalid());
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_gives_its_key_back() {
        let odd = b"a\"}\n\\x41\xff\xc3\xa9";
        assert_eq!(name(odd), r#"a"}\x0a\x5cx41\xffé"#);
        assert_eq!(key(&name(odd)).unwrap(), odd);
        assert_eq!([r"\", r"\x4", r"\xé1", r"\n", r"\xzz"].map(key), [const { None }; 5]);
    }
}
