//! Counts replies of any shape without keeping them. An error, at any depth, is an error.

use std::io;

use crate::control;
use crate::resp;

#[derive(Debug, Default)]
pub struct Skimmer {
    /// Replies that have not arrived whole.
    pub awaited: usize,
    pub nils: u64,
    /// Values that the current reply still lacks; 0 between replies.
    values_left: usize,
}

impl Skimmer {
    /// Returns how many bytes it used. The rest are the start of a value.
    pub fn skim(&mut self, input: &[u8]) -> io::Result<usize> {
        let mut used = 0;
        while let Some((kind, text, mut length)) = resp::parse_line(&input[used..])? {
            let mut members = 0;
            match kind {
                b'+' | b':' => {}
                b'-' => return Err(resp::error_reply(text)),
                b'$' | b'*' if text == b"-1" => self.nils += 1,
                b'$' => match resp::parse_body(&input[used..], length, resp::parse_count(text)?)? {
                    Some((_, end)) => length = end,
                    None => break,
                },
                b'*' => members = resp::parse_count(text)?,
                _ => return Err(resp::malformed("a RESP2 reply")),
            }
            used += length;
            self.values_left = self.values_left.saturating_sub(1).saturating_add(members);
            if self.values_left == 0 {
                self.awaited = self.awaited.checked_sub(1).ok_or_else(control::unasked)?;
            }
        }
        Ok(used)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn awaiting(awaited: usize) -> Skimmer {
        Skimmer { awaited, ..Skimmer::default() }
    }

    #[test]
    fn nested_replies_are_counted_wherever_the_input_is_cut() {
        let input = b"+OK\r\n*2\r\n*1\r\n$4\r\n-\r\n-\r\n*0\r\n$-1\r\n*2\r\n:-1\r\n*-1\r\n";
        for cut in 0..input.len() {
            let mut skimmer = awaiting(4);
            let used = skimmer.skim(&input[..cut]).unwrap();
            assert!(skimmer.awaited > 0);
            assert_eq!(used + skimmer.skim(&input[used..]).unwrap(), input.len());
            assert_eq!((skimmer.awaited, skimmer.nils), (0, 2));
        }
    }

    #[test]
    fn an_error_inside_a_transaction_is_an_error() {
        let error = awaiting(1).skim(b"*2\r\n:1\r\n-WRONGTYPE no\r\n").unwrap_err();
        assert!(error.to_string().ends_with("WRONGTYPE no"));
    }

    #[test]
    fn a_reply_too_many_is_an_error() {
        assert!(awaiting(1).skim(b":1\r\n:1\r\n").is_err());
    }
}
