//! A command's name, which a client's word is compared with in any letter case and without a loop.

/// What a lower-case letter has more than its capital.
const LOWER_CASE: u8 = 0x20;
/// The ends of a word up to this long have all its bytes.
const COVERED_BYTES: usize = 16;

#[derive(Clone, Copy)]
pub struct Name {
    text: &'static str,
    /// In lower case.
    ends: [u64; 2],
    /// [`LOWER_CASE`] in the place of each letter.
    letters: [u64; 2],
}

impl Name {
    pub fn new(text: &'static str) -> Self {
        let mark = |byte: u8| if byte.is_ascii_alphabetic() { LOWER_CASE } else { 0 };
        let letters = ends_of(&Vec::from_iter(text.bytes().map(mark)));
        Self { text, ends: ends_of(text.to_ascii_lowercase().as_bytes()), letters }
    }

    pub fn hash(&self) -> u64 {
        hash_of(self.text.as_bytes())
    }

    #[inline(always)]
    pub fn is(&self, word: &[u8]) -> bool {
        let has_ends = |[first, last]: [u64; 2]| {
            first | self.letters[0] == self.ends[0] && last | self.letters[1] == self.ends[1]
        };
        word.len() == self.text.len()
            && has_ends(ends_of(word))
            && (word.len() <= COVERED_BYTES || word.eq_ignore_ascii_case(self.text.as_bytes()))
    }
}

/// Ignores letter case. Clients cannot add names, so it need not be hard to predict.
#[inline(always)]
pub fn hash_of(word: &[u8]) -> u64 {
    let [first, last] = ends_of(word).map(|end| end | u64::from_ne_bytes([LOWER_CASE; 8]));
    (first ^ last.rotate_left(29)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26)
}

/// The first and the last bytes, which may overlap.
#[inline(always)]
fn ends_of(word: &[u8]) -> [u64; 2] {
    if let (Some(first), Some(last)) = (word.first_chunk(), word.last_chunk()) {
        [u64::from_le_bytes(*first), u64::from_le_bytes(*last)]
    } else if let (Some(first), Some(last)) = (word.first_chunk(), word.last_chunk()) {
        [u32::from_le_bytes(*first).into(), u32::from_le_bytes(*last).into()]
    } else {
        [word.iter().fold(0, |all, byte| all << 8 | u64::from(*byte)), 0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_of_any_length_is_only_the_words_that_differ_from_it_in_case() {
        const LONGEST: &str = "q.Set_ro|@[`{createconsumer";
        for text in (0..=LONGEST.len()).map(|len| &LONGEST[..len]) {
            let name = Name::new(text);
            for (at, byte) in (0..text.len()).flat_map(|at| (0..=255).map(move |it| (at, it))) {
                let mut word = Vec::from(text);
                word[at] = byte;
                assert_eq!(name.is(&word), word.eq_ignore_ascii_case(text.as_bytes()), "{word:?}");
                assert!(!name.is(&word) || hash_of(&word) == name.hash(), "{word:?}");
            }
        }
        assert!(!Name::new("aaaa").is(b"aaaaa"));
    }
}
