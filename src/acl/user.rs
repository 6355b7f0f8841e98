//! One user: its passwords and selectors, and the rules that change them.

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{Catalog, DEFAULT_USER, Selector};

/// SHA-256, in lower-case hexadecimal.
type Hash = [u8; 64];

/// What is wrong with a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Syntax,
    Unknown,
    AfterAllKeys,
    AfterAllChannels,
    NoSuchPassword,
    BadHash,
    ArgOfSubcommand,
    Unclosed,
}

impl Fault {
    pub fn text(self) -> String {
        let after_all = |what: &str, list: &str| {
            format!(
                "Adding a pattern after the * pattern (or the 'all{what}' flag) is not valid and \
                 does not have any effect. Try 'reset{what}' to start with an empty list of {list}"
            )
        };
        String::from(match self {
            Self::Syntax => "Syntax error",
            Self::Unknown => "Unknown command or category name in ACL",
            Self::AfterAllKeys => return after_all("keys", "patterns"),
            Self::AfterAllChannels => return after_all("channels", "channels"),
            Self::NoSuchPassword => {
                "The password you are trying to remove from the user does not exist"
            }
            Self::BadHash => {
                "The password hash must be exactly 64 characters and contain only lowercase \
                 hexadecimal characters"
            }
            Self::ArgOfSubcommand => "Allowing first-arg of a subcommand is not supported",
            Self::Unclosed => "Unmatched parenthesis in acl selector",
        })
    }
}

#[derive(Debug)]
pub struct BadRule {
    /// It may hold a password.
    pub rule: Vec<u8>,
    /// Its place among the rules, from 1.
    pub number: usize,
    pub fault: Fault,
}

#[derive(Clone, Debug)]
pub struct User {
    /// No later user of the same name gets it.
    pub id: u64,
    pub name: Vec<u8>,
    pub is_on: bool,
    pub needs_no_password: bool,
    /// Only shown again: it is about RESTORE, which is not here.
    skips_sanitizing: bool,
    hashes: Vec<Hash>,
    /// A call must be allowed whole by one of these. Rules outside parentheses change the first.
    selectors: Vec<Selector>,
}

impl User {
    pub const DEFAULT_ID: u64 = 0;

    /// One who is off, and may run nothing.
    pub fn new(id: u64, name: &[u8], has_all_channels: bool) -> Self {
        Self {
            id,
            name: name.to_vec(),
            is_on: false,
            needs_no_password: false,
            skips_sanitizing: false,
            hashes: Vec::new(),
            selectors: vec![Selector::new(has_all_channels)],
        }
    }

    pub(super) fn unlimited_default() -> Self {
        let (selectors, new) =
            (vec![Selector::unlimited()], Self::new(Self::DEFAULT_ID, DEFAULT_USER, true));
        Self { is_on: true, needs_no_password: true, selectors, ..new }
    }

    pub fn is_unlimited(&self) -> bool {
        self.selectors.iter().any(Selector::is_unlimited)
    }

    #[inline]
    pub fn selectors(&self) -> &[Selector] {
        &self.selectors
    }

    pub fn hashes(&self) -> impl Iterator<Item = &Hash> {
        self.hashes.iter()
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_on { "on" } else { "off" }];
        flags.extend(self.needs_no_password.then_some("nopass"));
        flags.push(if self.skips_sanitizing {
            "skip-sanitize-payload"
        } else {
            "sanitize-payload"
        });
        flags
    }

    /// The `user` line that defines it.
    pub fn line(&self) -> Vec<u8> {
        let mut words = vec![b"user".to_vec(), self.name.clone()];
        words.extend(self.flags().into_iter().map(Vec::from));
        words.extend(self.hashes().map(|hash| [b"#", &hash[..]].concat()));
        words.push(self.selectors[0].rules());
        words.extend(self.selectors[1..].iter().map(|it| [b"(", &it.rules()[..], b")"].concat()));
        words.join(&b' ')
    }

    pub(super) fn admits(&self, guess: &Hash) -> bool {
        let is_known = self.hashes().any(|hash| hash.ct_eq(guess).into());
        self.is_on && (self.needs_no_password || is_known)
    }

    pub(super) fn set_password(&mut self, password: &[u8]) {
        self.needs_no_password = password.is_empty();
        self.hashes = Vec::from_iter((!password.is_empty()).then(|| hash_of(password)));
    }

    /// After an error the user is half changed.
    pub(super) fn apply_all(
        &mut self,
        words: &[&[u8]],
        catalog: &Catalog,
        start_with_channels: bool,
    ) -> Result<(), BadRule> {
        for (rule, number) in join_selectors(words)?.into_iter().zip(1..) {
            let applied = self.apply(&rule, catalog, start_with_channels);
            applied.map_err(|fault| BadRule { rule, number, fault })?;
        }
        Ok(())
    }

    fn apply(&mut self, rule: &[u8], catalog: &Catalog, has_channels: bool) -> Result<(), Fault> {
        match &rule.to_ascii_lowercase()[..] {
            b"" => {}
            b"on" => self.is_on = true,
            b"off" => self.is_on = false,
            b"sanitize-payload" => self.skips_sanitizing = false,
            b"skip-sanitize-payload" => self.skips_sanitizing = true,
            b"nopass" => self.set_password(b""),
            b"resetpass" => (self.needs_no_password, self.hashes) = (false, Vec::new()),
            b"clearselectors" => self.selectors.truncate(1),
            b"reset" => *self = Self::new(self.id, &self.name, has_channels),
            [b'>' | b'#', ..] => {
                let hash = hash_in(rule)?;
                if !self.hashes.contains(&hash) {
                    self.hashes.push(hash);
                }
                self.needs_no_password = false;
            }
            [b'<' | b'!', ..] => {
                let hash = hash_in(rule)?;
                let at = self.hashes().position(|known| *known == hash);
                self.hashes.remove(at.ok_or(Fault::NoSuchPassword)?);
            }
            [b'(', .., b')'] => {
                let mut selector = Selector::new(has_channels);
                let words = rule[1..rule.len() - 1].split(u8::is_ascii_whitespace);
                for word in words.filter(|word| !word.is_empty()) {
                    // In a saved file it would end the selector.
                    if word.ends_with(b")") {
                        return Err(Fault::Syntax);
                    }
                    selector.apply(word, catalog)?;
                }
                self.selectors.push(selector);
            }
            _ => self.selectors[0].apply(rule, catalog)?,
        }
        Ok(())
    }
}

/// Whether the text can stand as one word in an ACL file.
pub fn is_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| byte.is_ascii_whitespace() || b"\0\x0b".contains(byte))
}

/// Makes one rule of the words from a `(` to its `)`.
fn join_selectors(mut words: &[&[u8]]) -> Result<Vec<Vec<u8>>, BadRule> {
    let mut rules = Vec::new();
    while let [first, ..] = words {
        let ends = |word: &&[u8]| !first.starts_with(b"(") || word.ends_with(b")");
        let Some(last) = words.iter().position(ends) else {
            let (rule, number) = (first.to_vec(), rules.len() + 1);
            return Err(BadRule { rule, number, fault: Fault::Unclosed });
        };
        rules.push(words[..=last].join(&b' '));
        words = &words[last + 1..];
    }
    Ok(rules)
}

pub(super) fn hash_of(password: &[u8]) -> Hash {
    let digest = Sha256::digest(password);
    let nibble = |at: usize| digest[at / 2] >> (4 - at % 2 * 4) & 15;
    std::array::from_fn(|at| b"0123456789abcdef"[usize::from(nibble(at))])
}

/// The hash that a rule on a password gives, or that of its password.
fn hash_in(rule: &[u8]) -> Result<Hash, Fault> {
    let is_hex = |hash: &Hash| hash.iter().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'));
    match rule {
        [b'>' | b'<', password @ ..] => Ok(hash_of(password)),
        _ => Hash::try_from(&rule[1..]).ok().filter(is_hex).ok_or(Fault::BadHash),
    }
}
