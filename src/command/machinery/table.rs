//! The one table that dispatch, COMMAND and the reference all read.

use std::ops::Deref;
use std::sync::{LazyLock, OnceLock};

use hashbrown::HashTable;

use crate::command::machinery::demands::Demands;
use crate::command::machinery::name::{Name, hash_of};
use crate::command::machinery::spec::Handler;
use crate::command::{Flags, Halt, Spec, families};
use crate::control::MAX_COMMANDS;
use crate::resp::Args;

const MAX_NAME_BYTES: usize = 32;

/// A spec in its place in the table.
#[derive(Clone)]
pub struct Command {
    /// The index in [`commands`].
    pub id: usize,
    /// What clients call it: its name, unless `rename-command` gave it another.
    called: Name,
    /// Whether that is one word, as it is not for a subcommand.
    is_one_word: bool,
    pub family: &'static str,
    /// Whether the second argument selects a subcommand.
    pub is_container: bool,
    pub(super) demands: Demands,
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

    pub fn is_public(&self) -> bool {
        !self.has(Flags::INTERNAL)
    }

    /// Its name, or its container's.
    pub fn first_word(&self) -> &'static str {
        container_of(self.name).unwrap_or(self.name)
    }

    /// Whether a call that starts with `word` is of this command, whatever follows.
    #[inline(always)]
    pub(super) fn is_called(&self, word: &[u8]) -> bool {
        self.is_one_word && !self.is_container && self.called.is(word)
    }

    pub(super) fn aliased(&self, called: &'static str, handler: Handler) -> Self {
        let (called, is_one_word) = (Name::new(called), container_of(called).is_none());
        Self { called, is_one_word, spec: Spec { handler, ..self.spec.clone() }, ..*self }
    }
}

#[derive(Default)]
struct Table {
    commands: Vec<Command>,
    by_name: HashTable<(Name, usize)>,
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let mut table = Table::default();
    for (family, specs) in families::all() {
        for spec in specs {
            table.add(family, spec);
        }
    }
    table
});

/// The commands as clients and scripts know them.
static CALLABLE: OnceLock<Table> = OnceLock::new();

#[inline]
fn callable_table() -> &'static Table {
    CALLABLE.get_or_init(|| Table::of(commands().iter().filter(|it| it.is_public()).cloned()))
}

pub(super) fn make_callable(commands: impl Iterator<Item = Command>) {
    assert!(CALLABLE.set(Table::of(commands)).is_ok(), "commands are renamed before their use");
}

impl Table {
    fn of(commands: impl Iterator<Item = Command>) -> Self {
        let mut table = Self::default();
        commands.for_each(|command| table.push(command));
        table
    }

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
        let (called, demands) = (Name::new(spec.name), Demands::of(&spec));
        let is_one_word = container_of(spec.name).is_none();
        self.push(Command { id, called, is_one_word, family, is_container: false, demands, spec });
    }

    fn push(&mut self, command: Command) {
        let hash = |(name, _): &(Name, usize)| name.hash();
        let entry = (command.called, self.commands.len());
        self.by_name.insert_unique(hash(&entry), entry, hash);
        self.commands.push(command);
    }

    #[inline(always)]
    fn get(&self, words: Args) -> Option<&Command> {
        self.id_of(words).map(|id| &self.commands[id])
    }

    #[inline(always)]
    fn id_of(&self, words: Args) -> Option<usize> {
        match *words {
            [name] => self.search(name),
            _ if words[1..].iter().any(|word| word.len() > MAX_NAME_BYTES) => None,
            _ => self.search(&words.join(&b'|')),
        }
    }

    #[inline(always)]
    fn search(&self, name: &[u8]) -> Option<usize> {
        self.by_name.find(hash_of(name), |(known, _)| known.is(name)).map(|(_, id)| *id)
    }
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
    TABLE.get(words)
}

/// The commands and subcommands that clients can call.
pub fn callable() -> &'static [Command] {
    &callable_table().commands
}

/// Like [`named`], by the names that clients use.
#[inline]
pub fn called(words: Args) -> Option<&'static Command> {
    callable_table().get(words)
}

/// The command or subcommand that a client calls with `args`. Their number is not checked.
#[inline]
pub fn find(args: Args) -> Result<&'static Command, Halt> {
    match called(&args[..1]) {
        Some(command) if command.is_container && args.len() > 1 => {
            called(&args[..2]).ok_or_else(|| unknown_subcommand(command, args[1]))
        }
        Some(command) if command.is_one_word => Ok(command),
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
