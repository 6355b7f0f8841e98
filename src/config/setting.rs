//! One setting: its name, who may set it, and how its value is read and shown.

use super::Config;
use super::value::{Int, Parsed, WRONG_COUNT};
use crate::resp::{Args, split_words};

/// Who may set a setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Files, flags and CONFIG SET.
    Live,
    /// Files and flags only.
    Start,
    /// Like `Start`, and CONFIG GET does not show it.
    Directive,
}

type Getter = Box<dyn Fn(&Config) -> Vec<u8> + Send + Sync>;
type Setter = Box<dyn Fn(&mut Config, Args) -> Parsed<()> + Send + Sync>;

pub struct Setting {
    pub name: &'static str,
    pub access: Access,
    /// Empty for a setting of Redis that `--help` leaves out.
    pub help: &'static str,
    /// What stands for the value in `--help`.
    pub hint: String,
    /// Whether a value may have several words.
    pub is_list: bool,
    pub get: Getter,
    pub set: Setter,
}

impl Setting {
    /// A setting that acts at the start, and has no value to show.
    pub(super) fn directive(
        name: &'static str,
        help: &'static str,
        hint: &str,
        set: fn(&mut Config, Args) -> Parsed<()>,
    ) -> Self {
        let (get, set) = (Box::new(|_: &Config| Vec::new()), Box::new(set));
        Self { name, access: Access::Directive, help, hint: hint.into(), is_list: false, get, set }
    }

    /// Lets the value have several words.
    pub(super) fn listing(self) -> Self {
        Self { is_list: true, ..self }
    }

    /// The default as people would write it.
    pub fn shown_default(&self) -> String {
        let text = String::from_utf8_lossy(&(self.get)(&Config::default())).into_owned();
        if self.hint == Int::HINT {
            return text;
        }
        let words = text.split(' ').map(|word| {
            let bytes = word.parse::<u64>().ok().filter(|bytes| *bytes >= 1 << 16);
            let fits = |(_, shift): &(&str, u32)| bytes.is_some_and(|it| it % (1 << shift) == 0);
            match bytes.zip([("gb", 30), ("mb", 20), ("kb", 10)].into_iter().find(fits)) {
                Some((bytes, (unit, shift))) => format!("{}{unit}", bytes >> shift),
                None => word.into(),
            }
        });
        words.collect::<Vec<_>>().join(" ")
    }

    pub fn is_secret(&self) -> bool {
        ["pass", "auth", "secret"].iter().any(|end| self.name.ends_with(end))
    }

    /// Sets a value from its words. The only word of a list may hold the whole list.
    pub fn apply(&self, config: &mut Config, words: Args) -> Parsed<()> {
        match words {
            [] => Err(WRONG_COUNT.into()),
            [list] if self.is_list => {
                (self.set)(config, &split_words(list).ok_or("unbalanced quotes")?.slices())
            }
            _ => (self.set)(config, words),
        }
    }
}
