//! The arguments and the reply that SCAN, HSCAN, SSCAN and ZSCAN share.

use crate::command::families::keys::glob::Glob;
use crate::command::{Arg, Halt, Outcome};
use crate::config::Config;
use crate::resp::{Args, Reply};

/// The options of one step of a scan.
pub(in crate::command) struct Scan<'a> {
    pub count: usize,
    pub type_name: Option<&'a [u8]>,
    pub is_bare: bool,
    pattern: Option<Glob>,
}

impl<'a> Scan<'a> {
    /// `bare` is the option, if the command has one, that asks for names alone.
    pub fn parse(
        mut options: Args<'a>,
        takes_type: bool,
        bare: Option<&str>,
        config: &Config,
    ) -> Outcome<Self> {
        let mut scan = Self { count: 10, type_name: None, is_bare: false, pattern: None };
        while let [name, rest @ ..] = options {
            if bare.is_some_and(|word| name.is(word)) {
                (scan.is_bare, options) = (true, rest);
                continue;
            }
            let value;
            (value, options) = rest.split_first().ok_or(Halt::SYNTAX)?;
            if name.is("count") {
                value.int()?;
                scan.count = value.at_least(1, Halt::SYNTAX)?;
            } else if name.is("match") {
                scan.pattern = Some(Glob::new(value, config)?);
            } else if name.is("type") && takes_type {
                scan.type_name = Some(value);
            } else {
                return Err(Halt::SYNTAX);
            }
        }
        Ok(scan)
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.pattern.as_ref().is_none_or(|glob| glob.matches(name))
    }
}

pub(in crate::command) fn parse_cursor(arg: &[u8]) -> Outcome<u64> {
    let text = str::from_utf8(arg).ok().map(|text| if text.is_empty() { "0" } else { text });
    let wrapped = |text: &str| text.parse().ok().map(i64::cast_unsigned);
    let cursor = text.and_then(|text| text.parse().ok().or_else(|| wrapped(text)));
    cursor.ok_or(Halt::fixed("ERR invalid cursor"))
}

/// Starts the reply; the array of what was found follows.
pub(in crate::command) fn write_cursor(out: &mut Reply, cursor: u64) {
    out.array(2);
    out.bulk(itoa::Buffer::new().format(cursor));
}
