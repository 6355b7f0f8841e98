//! The one table that dispatch, COMMAND and the reference all read.

use std::ops::Deref;
use std::sync::LazyLock;

use hashbrown::HashTable;

use crate::command::{Flags, Halt, Spec, families};
use crate::control::MAX_COMMANDS;
use crate::resp::Args;

const MAX_NAME_BYTES: usize = 32;

/// A spec in its place in the table.
pub struct Command {
    /// The index in [`commands`].
    pub id: usize,
    pub family: &'static str,
    /// Whether the second argument selects a subcommand.
    pub is_container: bool,
    spec: Spec,
}

impl Deref for Command {
    type Target = Spec;

    #[inline]
    fn deref(&self) -> &Spec {
        &self.spec
    }
}

impl Command {
    /// The subcommands of a container.
    pub fn subcommands(&self) -> impl Iterator<Item = &'static Command> {
        let inside = |other: &&Command| container_of(other.name) == Some(self.name);
        let candidates = if self.is_container { commands() } else { &[] };
        candidates.iter().filter(inside)
    }

    pub fn is_subcommand(&self) -> bool {
        container_of(self.name).is_some()
    }
}

struct Table {
    commands: Vec<Command>,
    by_name: HashTable<(&'static str, usize)>,
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let mut table = Table { commands: Vec::new(), by_name: HashTable::new() };
    for (family, specs) in families::all() {
        for spec in specs {
            table.add(family, spec);
        }
    }
    table
});

impl Table {
    /// A container comes into being with its first subcommand, and gets a HELP.
    fn add(&mut self, family: &'static str, spec: Spec) {
        if let Some(name) = container_of(spec.name) {
            let id = self.id_of(&[name.as_bytes()]).unwrap_or_else(|| {
                self.add(family, Spec::new(name, -2, Flags::empty(), help));
                self.commands.len() - 1
            });
            let container = &mut self.commands[id];
            if !std::mem::replace(&mut container.is_container, true) {
                let help = Spec::new(format!("{name}|help").leak(), 2, Flags::WHILE_LOADING, help);
                self.add(family, help.doc("", "Lists the subcommands."));
            }
        }
        let id = self.commands.len();
        assert!(spec.name.len() <= MAX_NAME_BYTES && id < MAX_COMMANDS);
        assert!(self.id_of(&[spec.name.as_bytes()]).is_none(), "{} is listed twice", spec.name);
        let hash = |(name, _): &(&str, usize)| hash_of(name.bytes());
        self.by_name.insert_unique(hash(&(spec.name, id)), (spec.name, id), hash);
        self.commands.push(Command { id, family, is_container: false, spec });
    }

    #[inline(always)]
    fn id_of(&self, words: Args) -> Option<usize> {
        match *words {
            [name] => self.search(name),
            _ if words.iter().any(|word| word.len() > MAX_NAME_BYTES) => None,
            _ => self.search(&words.join(&b'|')),
        }
    }

    #[inline(always)]
    fn search(&self, name: &[u8]) -> Option<usize> {
        let hash = hash_of(name.iter().take(MAX_NAME_BYTES).copied());
        let is_it = |(known, _): &(&str, usize)| known.as_bytes().eq_ignore_ascii_case(name);
        self.by_name.find(hash, is_it).map(|(_, id)| *id)
    }
}

/// Ignores letter case. Clients cannot add names, so it need not be hard to predict.
#[inline(always)]
fn hash_of(name: impl Iterator<Item = u8>) -> u64 {
    let folded = name.fold(0u64, |all, byte| all.rotate_left(7) ^ u64::from(byte | 0x20));
    folded.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26)
}

fn container_of(name: &str) -> Option<&str> {
    name.split_once('|').map(|(container, _)| container)
}

fn help(ctx: &mut crate::command::Ctx, args: Args) -> crate::command::Outcome {
    let container = named(&args[..1]).expect("the container was found");
    let title = container.name.to_uppercase();
    ctx.out.array(container.subcommands().count() * 2 + 1);
    ctx.out.status(format!("{title} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for command in container.subcommands() {
        let name = command.name[title.len() + 1..].to_uppercase();
        ctx.out.status(format!("{name} {}", command.syntax).trim_end());
        ctx.out.status(format!("    {}", command.summary));
    }
    Ok(())
}

/// Every command and subcommand.
pub fn commands() -> &'static [Command] {
    &TABLE.commands
}

/// The command whose name is `words` joined by `|`, in any letter case.
#[inline]
pub fn named(words: Args) -> Option<&'static Command> {
    let table = &*TABLE;
    table.id_of(words).map(|id| &table.commands[id])
}

/// The command or subcommand that `args` call. Their number is not checked.
#[inline]
pub fn find(args: Args) -> Result<&'static Command, Halt> {
    match named(&args[..1]) {
        Some(command) if command.is_container && args.len() > 1 => {
            named(&args[..2]).ok_or_else(|| unknown_subcommand(command, args[1]))
        }
        Some(command) if !args[0].contains(&b'|') && !command.has(Flags::INTERNAL) => Ok(command),
        _ => Err(unknown_command(args)),
    }
}

/// How much of a client's words an error quotes.
const QUOTED_BYTES: usize = 128;

fn quotable(word: &[u8], most: usize) -> &[u8] {
    let end = memchr::memchr(0, word).unwrap_or(word.len());
    &word[..end.min(most)]
}

#[cold]
fn unknown_command(args: Args) -> Halt {
    let mut quoted = Vec::new();
    for arg in &args[1..] {
        let Some(room @ 1..) = QUOTED_BYTES.checked_sub(quoted.len()) else {
            break;
        };
        quoted.extend([b"'", quotable(arg, room), b"' "].concat());
    }
    let name = quotable(args[0], QUOTED_BYTES);
    let middle = b"', with args beginning with: ";
    Halt::error([b"ERR unknown command '", name, middle, &quoted].concat())
}

#[cold]
fn unknown_subcommand(container: &Command, name: &[u8]) -> Halt {
    let hint = format!("'. Try {} HELP.", container.name.to_uppercase());
    Halt::quoting("ERR unknown subcommand '", quotable(name, QUOTED_BYTES), &hint)
}
