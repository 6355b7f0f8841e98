//! The categories that rules name commands by. They follow from a command's family and flags.

use std::sync::LazyLock;

use crate::acl::{Catalog, CommandSet};
use crate::command::{Command, Flags, commands};
use crate::control::MAX_COMMANDS;

const _: () = assert!(MAX_COMMANDS <= CommandSet::CAPACITY);

/// Redis's, in its order, and then ours.
const CATEGORIES: &str = "keyspace read write set sortedset list hash string bitmap hyperloglog \
    geo stream pubsub admin fast slow blocking dangerous connection transaction scripting queue";

pub fn categories() -> impl Iterator<Item = &'static str> {
    CATEGORIES.split(' ')
}

impl Command {
    pub fn categories(&self) -> impl Iterator<Item = &'static str> {
        categories().filter(|category| self.is_in(category))
    }

    fn is_in(&self, category: &str) -> bool {
        let (name, word, family) = (self.name, self.first_word(), self.family);
        if self.is_container && !self.accepts(1) {
            return category == "slow";
        }
        let is_sort = matches!(name, "sort" | "sort_ro");
        match category {
            "keyspace" => family == "keys" && !is_sort && word != "memory",
            "read" => self.has(Flags::READONLY) && family != "scripts",
            "write" => self.has(Flags::WRITE) || name == "function|flush",
            "set" => family == "sets" || is_sort,
            "sortedset" => family == "sorted sets" || is_sort,
            "list" => matches!(family, "lists" | "queues") || is_sort,
            "hash" => family == "hashes",
            "string" | "bitmap" | "hyperloglog" | "stream" | "transaction" | "queue" => {
                family.strip_suffix('s') == Some(category)
            }
            "pubsub" => family == "pubsub" && name != "pubsub|help",
            "admin" => {
                self.has(Flags::ADMIN) || matches!(name, "role" | "lastsave" | "client|no-evict")
            }
            "fast" => self.has(Flags::FAST),
            "slow" => !self.has(Flags::FAST),
            "blocking" => self.has(Flags::BLOCKING) && family != "server",
            "dangerous" => {
                let is_sweeping =
                    matches!(name, "flushall" | "flushdb" | "swapdb" | "keys" | "info");
                is_sweeping || is_sort || self.is_in("admin")
            }
            "connection" => {
                family == "connection" || matches!(word, "command" | "wait" | "waitaof")
            }
            "scripting" => family == "scripts",
            _ => false,
        }
    }
}

/// Rules use the real names, whatever `rename-command` has done.
pub fn catalog() -> &'static Catalog {
    static CATALOG: LazyLock<Catalog> = LazyLock::new(|| {
        let key = |category| format!("@{category}").into_bytes();
        let mut catalog =
            Catalog::from_iter(categories().map(|it| (key(it), CommandSet::default())));
        for command in commands().iter().filter(|it| it.is_public()) {
            let names = [command.name, command.first_word()].map(Vec::from);
            for name in command.categories().map(key).chain(names) {
                catalog.entry(name).or_default().insert(command.id);
            }
        }
        catalog
    });
    &CATALOG
}
