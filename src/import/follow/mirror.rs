//! The destination of `--follow`: databases that start empty, and that nobody else may write.

use std::collections::BTreeMap;

use super::expiry::restored;
use crate::command::{self, Command, Flags};
use crate::import::address::Address;
use crate::import::link::{Answer, Fallible};
use crate::import::pipeline::Pipeline;
use crate::import::source::{Database, Source};
use crate::resp::Args;

const KEYS_PER_SCAN: &[u8] = b"4096";
/// The source passes these on only if they found an element.
const POPS: [&str; 4] = ["lpop", "rpop", "lmove", "rpoplpush"];

pub struct Mirror {
    server: Source,
    /// The database that is ours, if not all are.
    only: Option<u32>,
    client_id: String,
    pipeline: Pipeline<&'static Command>,
    selected: Option<u32>,
    is_in_transaction: bool,
    /// How many writes the destination has run at most, if only we have sent any since we came.
    writes: u64,
}

impl Mirror {
    pub fn open(address: &Address, only: Option<u32>) -> Fallible<Self> {
        let mut mirror = Self::connect(address, only)?;
        let used = mirror.server.databases()?.into_keys().find(|db| mirror.has(*db));
        match used {
            None => Ok(mirror),
            Some(db) => Err(format!(
                "--follow needs an empty destination, and its db {db} has keys or queue settings; \
                 FLUSHDB removes the keys, and QUEUE.UNSET the settings until after the cut-over"
            )),
        }
    }

    fn connect(address: &Address, only: Option<u32>) -> Fallible<Self> {
        let mut server = Source::open(address)?;
        // A pipelined SELECT that failed would have us write to a database that is not ours.
        server.link.select(only.unwrap_or(0))?;
        let client_id = server.link.call(&[b"CLIENT", b"ID"])?.to_text();
        let pipeline = Pipeline::new();
        let mut mirror = Self {
            server,
            only,
            client_id,
            pipeline,
            selected: None,
            is_in_transaction: false,
            writes: 0,
        };
        mirror.writes = mirror.count_writes()?;
        Ok(mirror)
    }

    pub fn is_lost(&self) -> bool {
        self.server.link.has_failed()
    }

    /// Nobody knows afterwards which of the last writes were applied.
    pub fn reconnect(&mut self) -> Fallible {
        let mut new = Self::connect(&self.server.address, self.only)?;
        if new.server.field("run_id") == self.server.field("run_id") {
            // The old connection may still have commands waiting there.
            new.server.link.call(&[b"CLIENT", b"KILL", b"ID", self.client_id.as_bytes()])?;
            new.writes = self.writes;
        }
        *self = new;
        Ok(())
    }

    fn has(&self, db: u32) -> bool {
        self.only.is_none_or(|only| only == db)
    }

    /// Sends a command, whose answer `settle` checks.
    pub fn send(&mut self, args: Args) -> Fallible {
        let command = command::find(args).map_err(|_| "shuntd has no such command")?;
        self.writes += u64::from(command.has(Flags::WRITE));
        self.pipeline.send(&mut self.server.link, args, command)
    }

    /// Opens or runs a transaction. Redis 6 also sends an EXEC or a MULTI too many.
    pub fn set_in_transaction(&mut self, is_in: bool) -> Fallible {
        if std::mem::replace(&mut self.is_in_transaction, is_in) == is_in {
            return Ok(());
        }
        self.send(&[if is_in { b"MULTI" } else { b"EXEC" }])
    }

    /// Waits for the destination if it is far behind.
    pub fn pace(&mut self) -> Fallible {
        if self.pipeline.is_full() { self.settle() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Fallible {
        self.server.link.flush()
    }

    /// Takes all the answers that are due, and fails unless each write took effect.
    pub fn settle(&mut self) -> Fallible {
        let mut fault = None;
        self.pipeline.drain(&mut self.server.link, |command, answer| {
            let refusal = [&answer].into_iter().chain(answer.items()).find_map(|it| match it {
                Answer::Error(text) => Some(text),
                _ => None,
            });
            let name = || command.name.replace('|', " ").to_uppercase();
            if let Some(text) = refusal {
                fault.get_or_insert_with(|| format!("the destination refused {}: {text}", name()));
            } else if answer == Answer::Nil && POPS.contains(&command.name) {
                let cause = "another client may be taking jobs from the destination";
                fault.get_or_insert_with(|| format!("{} found nothing; {cause}", name()));
            }
        })?;
        fault.map_or(Ok(()), Err)
    }

    /// Selects the counterpart of the source's `db`.
    pub fn select(&mut self, db: u32) -> Fallible {
        let db = self.only.unwrap_or(db);
        if self.selected == Some(db) {
            return Ok(());
        }
        self.send(&[b"SELECT", db.to_string().as_bytes()])?;
        self.selected = Some(db);
        Ok(())
    }

    /// Empties what is ours.
    pub fn clear(&mut self) -> Fallible {
        let Some(db) = self.only else { return self.send(&[b"FLUSHALL"]) };
        self.select(db)?;
        self.send(&[b"FLUSHDB"])
    }

    /// Runs a command that changes nothing, in the counterpart of `db`.
    pub fn ask(&mut self, db: u32, args: Args) -> Fallible<Answer> {
        self.select(db)?;
        self.settle()?;
        self.server.link.send(args)?;
        self.server.link.receive()
    }

    fn count_writes(&mut self) -> Fallible<u64> {
        let calls = |line: &str| {
            let (name, figures) = line.strip_prefix("cmdstat_")?.split_once(":calls=")?;
            command::named(&[name.as_bytes()])
                .filter(|it| it.is_public() && it.has(Flags::WRITE))?;
            figures.split(',').next()?.parse::<u64>().ok()
        };
        let stats = self.server.link.call(&[b"INFO", b"commandstats"])?.to_text();
        Ok(stats.lines().filter_map(calls).sum())
    }

    /// Fails if another client has written. With one database of many ours, there is no telling.
    pub fn check_alone(&mut self) -> Fallible {
        self.settle()?;
        let writes = self.count_writes()?;
        if self.only.is_none() && writes > self.writes {
            return Err("another client has written to the destination".into());
        }
        self.writes = writes;
        Ok(())
    }

    /// Those that are ours and have keys.
    pub fn databases(&mut self) -> Fallible<BTreeMap<u32, Database>> {
        self.settle()?;
        self.server.refresh()?;
        Ok(self.server.keyspace().filter(|(db, _)| self.has(*db)).collect())
    }

    /// Gives the keys their real expiry times, also after a failure.
    pub fn release(&mut self) -> Fallible {
        if std::mem::take(&mut self.is_in_transaction) {
            self.send(&[b"DISCARD"]).ok();
        }
        // What went wrong before has been reported.
        self.settle().ok();
        self.selected = None;
        if self.is_lost() {
            self.reconnect()?;
        }
        for (db, _) in self.databases()?.into_iter().filter(|(_, it)| it.expiring > 0) {
            let mut cursor = self.release_page(db, b"0")?;
            while cursor != b"0" {
                cursor = self.release_page(db, &cursor)?;
            }
        }
        self.settle()
    }

    /// Gives the next cursor.
    fn release_page(&mut self, db: u32, cursor: &[u8]) -> Fallible<Vec<u8>> {
        let page = self.ask(db, &[b"SCAN", cursor, b"COUNT", KEYS_PER_SCAN])?;
        let mut words = page.into_words().into_iter();
        let cursor = words.next().ok_or("the destination refused SCAN")?;
        let (link, keys) = (&mut self.server.link, words.as_slice());
        keys.iter().try_for_each(|key| link.send(&[b"PEXPIRETIME", key]))?;
        let times = keys.iter().map(|_| link.receive()).collect::<Fallible<Vec<_>>>()?;
        for (key, time) in keys.iter().zip(times) {
            let Answer::Int(at_ms) = time else {
                return Err("the destination refused PEXPIRETIME".into());
            };
            if let Some(at_ms) = restored(at_ms) {
                self.send(&[b"PEXPIREAT", key, itoa::Buffer::new().format(at_ms).as_bytes()])?;
            }
        }
        Ok(cursor)
    }
}
