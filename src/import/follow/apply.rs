//! Applies the source's dump, and then its writes, to the mirror.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::feed::Feed;
use super::mirror::Mirror;
use super::rewrite::{build, rewrite};
use crate::command::Arg;
use crate::import::link::{Fallible, Link};
use crate::import::rdb::Event;
use crate::import::unix_ms;
use crate::resp::Args;
use crate::resp::number::parse_int;

pub struct Applier {
    pub mirror: Mirror,
    /// The source's database that is copied, if not all are.
    pub only: Option<u32>,
    /// The one that the source's stream has selected.
    db: u32,
    pub writes: u64,
    /// Those of the writes that were deletions, which is also how a key expires.
    pub deletions: u64,
    /// The streams whose groups have been read from, by database.
    claimed: BTreeSet<(u32, Vec<u8>)>,
}

fn database(word: &[u8]) -> Fallible<u32> {
    let db = parse_int(word).and_then(|db| db.try_into().ok());
    db.ok_or_else(|| "no such database".into())
}

impl Applier {
    pub fn new(mirror: Mirror, only: Option<u32>) -> Self {
        Self { mirror, only, db: 0, writes: 0, deletions: 0, claimed: BTreeSet::new() }
    }

    /// Copies the feed's dump into the empty mirror, and counts its keys.
    pub fn load(&mut self, feed: &mut Feed, complain: fn(String)) -> Fallible<u64> {
        let (mut builder, mut keys, mut losses) = (None, 0, 0);
        let mut modules = BTreeSet::new();
        self.claimed.clear();
        feed.read_dump(&mut |event| {
            if !event.is_within(self.only) {
                return Ok(());
            }
            // A source that is itself a replica passes its own source's stream on as it comes.
            if let Some(db) = event.figure("repl-stream-db") {
                self.db = db.try_into().unwrap_or(0);
            }
            if let Some(loss) = event.loss() {
                complain(loss);
                losses += 1;
            }
            match event {
                Event::Begin(key, _) => {
                    keys += 1;
                    self.mirror.select(key.db)?;
                }
                Event::ModuleData(name) if modules.insert(name.to_owned()) => {
                    complain(crate::import::module_note(name));
                }
                _ => {}
            }
            build(&mut builder, &event, &mut |args| {
                self.mirror.send(args).and_then(|()| self.mirror.pace())
            })
        })?;
        self.mirror.settle()?;
        match losses {
            0 => Ok(keys),
            _ => Err(format!("the source has what shuntd cannot hold; named above: {losses}")),
        }
    }

    pub fn apply(&mut self, args: Args) -> Fallible {
        self.mirror.pace()?;
        self.route(args).map_err(|reason| {
            let words = args.iter().take(2).map(|word| word[..word.len().min(128)].escape_ascii());
            let words = Vec::from_iter(words.map(|word| word.to_string())).join(" ");
            format!("cannot follow \"{words}\" in db {}: {reason}", self.db)
        })
    }

    fn route(&mut self, args: Args) -> Fallible {
        let name = SmallVec::<[u8; 24]>::from_iter(args[0].iter().map(u8::to_ascii_lowercase));
        match (&name[..], &args[1..]) {
            // None of these is data.
            (b"ping" | b"replconf" | b"publish" | b"spublish" | b"script", _) => return Ok(()),
            (b"function", _) if self.only.is_some() => return Ok(()),
            (b"select", [db]) => return database(db).map(|db| self.db = db),
            (b"multi", _) => return self.mirror.set_in_transaction(true),
            (b"exec", _) => return self.mirror.set_in_transaction(false),
            (b"eval" | b"evalsha", _) => {
                return Err("the source must pass on what scripts write, not the scripts; run \
                            CONFIG SET lua-replicate-commands yes there"
                    .into());
            }
            (b"flushall", _) => {
                self.writes += 1;
                return self.mirror.clear();
            }
            _ => {}
        }
        if let Some(only) = self.only {
            match self.databases_of(&name, args)? {
                [from, to] if from != only && to != only => return Ok(()),
                [from, to] if from != to => return Err("it involves another database".into()),
                _ if &name[..] == b"swapdb" => return Ok(()),
                _ => {}
            }
        }
        self.writes += 1;
        self.deletions += u64::from(matches!(&name[..], b"del" | b"unlink"));
        self.mirror.select(self.db)?;
        match (&name[..], &args[1..]) {
            (b"xclaim", [key, ..]) => _ = self.claimed.insert((self.db, key.to_vec())),
            // Its DB could only be the selected one, which may have another number there.
            (b"copy", [from, to, ..]) if self.only.is_some() => {
                return self.mirror.send(&[b"COPY", from, to, b"REPLACE"]);
            }
            _ => {}
        }
        rewrite(&name, args, unix_ms, &mut |args| self.mirror.send(args))
    }

    /// The databases that a write takes from and gives to.
    fn databases_of(&self, name: &[u8], args: Args) -> Fallible<[u32; 2]> {
        Ok(match (name, &args[1..]) {
            (b"swapdb", [first, second]) => [database(first)?, database(second)?],
            (b"move", [_, to, ..]) => [self.db, database(to)?],
            (b"copy", [_, _, options @ ..]) => {
                let to = options.array_windows().rfind(|[option, _]| option.is("db"));
                [self.db, to.map_or(Ok(self.db), |[_, db]| database(db))?]
            }
            _ => [self.db; 2],
        })
    }

    /// Redis 7.0 does not pass on how many entries a group has read, from which its lag is worked
    /// out. So that is asked for once the source is quiet, as far as it will say.
    pub fn copy_read_counts(&mut self, source: &mut Link) -> Fallible {
        for (db, key) in std::mem::take(&mut self.claimed) {
            let question: [&[u8]; _] = [b"XINFO", b"GROUPS", &key];
            let asked = source.select(db).and_then(|()| source.call(&question));
            let Ok(theirs) = asked else { continue };
            let ours = self.mirror.ask(db, &question)?;
            for (theirs, ours) in theirs.items().iter().zip(ours.items()) {
                let fields = ["name", "last-delivered-id", "entries-read"];
                if let [Some(name), Some(id), Some(read)] =
                    fields.map(|it| theirs.field(it).to_word())
                    && fields[..2].iter().all(|it| theirs.field(it) == ours.field(it))
                {
                    self.mirror.send(&[
                        b"XGROUP",
                        b"SETID",
                        &key,
                        &name,
                        &id,
                        b"ENTRIESREAD",
                        &read,
                    ])?;
                }
            }
        }
        self.mirror.settle()
    }
}
