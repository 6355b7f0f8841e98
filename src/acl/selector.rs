//! A selector: commands, and the keys and channels that they may use.

use super::pattern::{Name, Pattern};
use super::{Catalog, CommandSet, Fault, is_word};

bitflags::bitflags! {
    /// A call that needs neither, such as LLEN, still needs a pattern that matches.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyRights: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

#[derive(Clone, Debug, Default)]
pub struct Selector {
    commands: CommandSet,
    /// Commands that are allowed only with this first argument, as by `+select|0`.
    first_args: Vec<(CommandSet, Vec<u8>)>,
    starts_with_all_commands: bool,
    /// The rules on commands since `+@all` or `-@all`, each with its sign.
    command_rules: Vec<Vec<u8>>,
    has_all_keys: bool,
    keys: Vec<(KeyRights, Pattern)>,
    has_all_channels: bool,
    channels: Vec<Pattern>,
}

impl Selector {
    pub(super) fn new(has_all_channels: bool) -> Self {
        Self { has_all_channels, ..Self::default() }
    }

    pub(super) fn unlimited() -> Self {
        let (commands, starts_with_all_commands) = (CommandSet::ALL, true);
        Self { commands, starts_with_all_commands, has_all_keys: true, ..Self::new(true) }
    }

    pub(super) fn is_unlimited(&self) -> bool {
        self.commands == CommandSet::ALL && self.has_all_keys && self.has_all_channels
    }

    #[inline(always)]
    pub fn allows_command(&self, id: usize, args: &[&[u8]]) -> bool {
        self.commands.contains(id) || self.allows_first_arg(id, args)
    }

    #[cold]
    fn allows_first_arg(&self, id: usize, args: &[&[u8]]) -> bool {
        self.first_args.iter().any(|(commands, first)| {
            commands.contains(id) && args.get(1).is_some_and(|arg| arg.eq_ignore_ascii_case(first))
        })
    }

    /// One pattern has to give all that is `needed`, which is asked only where it matters.
    #[inline(always)]
    pub fn allows_key(&self, key: &[u8], needed: impl Fn() -> KeyRights) -> bool {
        let name = Name::new(key);
        for (rights, pattern) in &self.keys {
            if pattern.matches(name) && (rights.is_all() || rights.contains(needed())) {
                return true;
            }
        }
        self.has_all_keys
    }

    pub fn reads_every_key(&self) -> bool {
        let is_it = |(rights, it): &(KeyRights, Pattern)| {
            rights.contains(KeyRights::READ) && it.text == b"*"
        };
        self.has_all_keys || self.keys.iter().any(is_it)
    }

    pub fn allows_channel(&self, channel: &[u8]) -> bool {
        self.has_all_channels || self.channels.iter().any(|it| it.matches(Name::new(channel)))
    }

    /// A subscription's pattern must be one of the selector's, letter for letter.
    pub fn allows_channel_pattern(&self, pattern: &[u8]) -> bool {
        self.has_all_channels || self.channels.iter().any(|it| it.text == pattern)
    }

    pub(super) fn apply(&mut self, rule: &[u8], catalog: &Catalog) -> Result<(), Fault> {
        let lower = rule.to_ascii_lowercase();
        match &lower[..] {
            b"allkeys" | b"~*" => (self.has_all_keys, self.keys) = (true, Vec::new()),
            b"resetkeys" => (self.has_all_keys, self.keys) = (false, Vec::new()),
            b"allchannels" | b"&*" => (self.has_all_channels, self.channels) = (true, Vec::new()),
            b"resetchannels" => (self.has_all_channels, self.channels) = (false, Vec::new()),
            b"allcommands" | b"+@all" => self.reset_commands(true),
            b"nocommands" | b"-@all" => self.reset_commands(false),
            [b'~' | b'%', ..] => self.add_keys(rule)?,
            [b'&', ..] => self.add_channels(&rule[1..])?,
            [b'+' | b'-', ..] => self.change_commands(lower, catalog)?,
            _ => return Err(Fault::Syntax),
        }
        Ok(())
    }

    fn reset_commands(&mut self, has_all: bool) {
        self.commands.set(&CommandSet::ALL, has_all);
        self.starts_with_all_commands = has_all;
        self.first_args.clear();
        self.command_rules.clear();
    }

    fn add_keys(&mut self, rule: &[u8]) -> Result<(), Fault> {
        if self.has_all_keys {
            return Err(Fault::AfterAllKeys);
        }
        let tilde = memchr::memchr(b'~', rule).ok_or(Fault::Syntax)?;
        let rights = match &rule[..tilde].to_ascii_lowercase()[..] {
            b"" | b"%rw" | b"%wr" => KeyRights::all(),
            b"%r" => KeyRights::READ,
            b"%w" => KeyRights::WRITE,
            _ => return Err(Fault::Syntax),
        };
        let pattern = Pattern::new(&rule[tilde + 1..])?;
        match self.keys.iter_mut().find(|(_, known)| known.text == pattern.text) {
            Some((known, _)) => *known |= rights,
            None => self.keys.push((rights, pattern)),
        }
        Ok(())
    }

    fn add_channels(&mut self, text: &[u8]) -> Result<(), Fault> {
        if self.has_all_channels {
            return Err(Fault::AfterAllChannels);
        }
        if !self.allows_channel_pattern(text) {
            self.channels.push(Pattern::new(text)?);
        }
        Ok(())
    }

    fn change_commands(&mut self, rule: Vec<u8>, catalog: &Catalog) -> Result<(), Fault> {
        let (allows, name) = (rule[0] == b'+', &rule[1..]);
        match (catalog.get(name), memchr::memrchr(b'|', name)) {
            (Some(commands), _) => {
                self.commands.set(commands, allows);
                self.first_args.retain(|(command, _)| !command.intersects(commands));
            }
            (None, Some(bar)) if allows && name[0] != b'@' => {
                self.add_first_arg(&name[..bar], &name[bar + 1..], catalog)?;
            }
            _ => return Err(Fault::Unknown),
        }
        let is_overruled = |old: &[u8]| matches!(old.strip_prefix(name), Some([] | [b'|', ..]));
        self.command_rules.retain(|old| !is_overruled(&old[1..]));
        self.command_rules.push(rule);
        Ok(())
    }

    fn add_first_arg(&mut self, name: &[u8], first: &[u8], catalog: &Catalog) -> Result<(), Fault> {
        let command = catalog.get(name).ok_or(Fault::Unknown)?;
        if name.contains(&b'|') {
            return Err(Fault::ArgOfSubcommand);
        }
        if first.is_empty() || !is_word(first) {
            return Err(Fault::Syntax);
        }
        // A container's first argument is a subcommand, and this one is not in the catalog.
        if command.len() > 1 {
            return Err(Fault::Unknown);
        }
        let allowed = (*command, first.to_vec());
        self.first_args.retain(|known| *known != allowed);
        self.first_args.push(allowed);
        Ok(())
    }

    pub fn command_rules(&self) -> Vec<Vec<u8>> {
        let start = if self.starts_with_all_commands { "+@all" } else { "-@all" };
        [start.into()].into_iter().chain(self.command_rules.iter().cloned()).collect()
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        let rules = self.keys.iter().map(|(rights, pattern)| {
            let sign = match *rights {
                KeyRights::READ => "%R~",
                KeyRights::WRITE => "%W~",
                _ => "~",
            };
            [sign.as_bytes(), &pattern.text].concat()
        });
        rules.chain(self.has_all_keys.then(|| "~*".into())).collect()
    }

    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        let rules = self.channels.iter().map(|pattern| [b"&", &pattern.text[..]].concat());
        rules.chain(self.has_all_channels.then(|| "&*".into())).collect()
    }

    /// The rules that make this selector from a new one.
    pub(super) fn rules(&self) -> Vec<u8> {
        // `%R~* %W~*` shows as `~*`, and no pattern may be read after that.
        let mut keys = self.key_rules();
        keys.sort_by_key(|rule| rule == b"~*");
        let reset = Vec::from_iter((!self.has_all_channels).then(|| "resetchannels".into()));
        [keys, reset, self.channel_rules(), self.command_rules()].concat().join(&b' ')
    }
}
