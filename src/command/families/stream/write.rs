//! Adding to a stream, and removing from it.

use super::id::{self, NewId};
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::{Args, OwnedArgs};
use crate::store::{Contents, Stream, StreamId};

/// In the log, `~` always means batches of this many entries. That is part of its format.
const LOGGED_BATCH_ENTRIES: usize = 100;
/// Redis also bounds a node's bytes, so it goes on trimming however many entries one may have.
const MAX_BATCH_ENTRIES: usize = 1000;
/// The most batches that a trim without `LIMIT` removes.
const DEFAULT_LIMIT_BATCHES: usize = 100;

/// A trim with `~` removes whole batches of this many entries, as Redis removes whole nodes.
pub fn batch_entries(ctx: &Ctx) -> usize {
    match ctx.node.config.stream_node_max_entries {
        _ if ctx.store.replaying => LOGGED_BATCH_ENTRIES,
        entries @ 1..MAX_BATCH_ENTRIES => entries,
        _ => MAX_BATCH_ENTRIES,
    }
}

#[derive(Clone, Copy)]
enum Keep {
    Newest(usize),
    From(StreamId),
}

/// The options of XTRIM and XADD.
#[derive(Default)]
struct Options {
    keep: Option<Keep>,
    is_rough: bool,
    limit: Option<usize>,
    must_exist: bool,
    new_id: Option<NewId>,
}

impl Options {
    /// Returns the options and, for XADD, the words after the id.
    fn parse<'a>(mut words: Args<'a>, is_add: bool) -> Outcome<(Self, Args<'a>)> {
        let mut options = Self::default();
        while let ([word, rest @ ..], None) = (words, options.new_id) {
            words = rest;
            match rest {
                [_, ..] if word.is("maxlen") || word.is("minid") => {
                    words = options.parse_keep(word, rest)?;
                }
                [limit, rest @ ..] if word.is("limit") => {
                    (options.limit, words) = (Some(not_negative(limit, "LIMIT")?), rest);
                }
                _ if !is_add => return Err(Halt::SYNTAX),
                _ if word.is("nomkstream") => options.must_exist = true,
                _ => options.new_id = Some(NewId::parse(word)?),
            }
        }
        Err(Halt::fixed(match (options.keep, options.limit) {
            (None, Some(1..)) => {
                "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy"
            }
            (None, _) if !is_add => {
                "ERR syntax error, XTRIM must be called with a trimming strategy"
            }
            (_, Some(_)) if !options.is_rough => {
                "ERR syntax error, LIMIT cannot be used without the special ~ option"
            }
            _ => return Ok((options, words)),
        }))
    }

    fn parse_keep<'a>(&mut self, name: &[u8], words: Args<'a>) -> Outcome<Args<'a>> {
        if self.keep.is_some() {
            return Err(Halt::fixed(
                "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
            ));
        }
        let at = usize::from(matches!(words, [b"~" | b"=", _, ..]));
        self.is_rough = words[..at] == [b"~"];
        self.keep = Some(match name.is("maxlen") {
            true => Keep::Newest(not_negative(words[at], "MAXLEN")?),
            false => Keep::From(id::parse(words[at])?),
        });
        Ok(&words[at + 1..])
    }

    /// Returns how many entries it removed.
    fn trim(&self, stream: &mut Stream, batch_entries: usize) -> usize {
        let mut count = match self.keep {
            None => 0,
            Some(Keep::Newest(len)) => stream.size().saturating_sub(len),
            Some(Keep::From(id)) => stream.ranks(id, id).start,
        };
        if self.is_rough {
            let limit = self.limit.unwrap_or(DEFAULT_LIMIT_BATCHES * batch_entries);
            count = if limit == 0 { count } else { count.min(limit) };
            if count < stream.size() {
                // Batches are counted from the first entry that the stream ever had.
                let gone = (stream.entries_added as usize).saturating_sub(stream.size());
                count = count.saturating_sub((gone + count) % batch_entries);
            }
        }
        stream.remove_oldest(count);
        count
    }

    /// Whether the log may hold the command as it came. If not, it gets the length that was left.
    fn replays_alike(&self, batch_entries: usize) -> bool {
        !self.is_rough || batch_entries == LOGGED_BATCH_ENTRIES
    }
}

fn not_negative(arg: &[u8], name: &str) -> Outcome<usize> {
    let error = |_| Halt::error(format!("ERR The {name} argument must be >= 0."));
    usize::try_from(arg.int()?).map_err(error)
}

pub fn xadd(ctx: &mut Ctx, args: Args) -> Outcome {
    let (options, fields) = Options::parse(&args[2..], true)?;
    let has_pairs = !fields.is_empty() && fields.len().is_multiple_of(2);
    let new_id = options.new_id.filter(|_| has_pairs).ok_or_else(|| Halt::arity("xadd"))?;
    if new_id == NewId::Exactly(StreamId::MIN) {
        return Err(Halt::fixed("ERR The ID specified in XADD must be greater than 0-0"));
    }
    if options.must_exist && ctx.store.read::<Stream>(args[1])?.is_none() {
        ctx.out.null();
        return Ok(());
    }
    let (now_ms, batch_entries) = (ctx.store.now_ms, batch_entries(ctx));
    let (mut id, mut len) = (StreamId::MIN, 0);
    ctx.store.upsert(args[1], |stream: &mut Stream| -> Outcome<bool> {
        stream.push(new_id.after(stream.last_id, now_ms)?, OwnedArgs::new(fields));
        options.trim(stream, batch_entries);
        (id, len) = (stream.last_id, stream.size());
        Ok(true)
    })??;
    let id = id.text();
    if !options.replays_alike(batch_entries) {
        let len = len.to_string();
        let head = [args[0], args[1], b"MAXLEN", len.as_bytes(), &id];
        ctx.store.journal_as(&[&head, fields].concat());
    }
    ctx.out.bulk(id);
    Ok(())
}

pub fn xtrim(ctx: &mut Ctx, args: Args) -> Outcome {
    let (options, _) = Options::parse(&args[2..], false)?;
    let (batch_entries, mut len) = (batch_entries(ctx), 0);
    let removed = ctx.store.update(args[1], |stream: &mut Stream| {
        let removed = options.trim(stream, batch_entries);
        len = stream.size();
        removed
    })?;
    if !options.replays_alike(batch_entries) {
        ctx.store.journal_as(&[args[0], args[1], b"MAXLEN", len.to_string().as_bytes()]);
    }
    ctx.out.count(removed.unwrap_or(0));
    Ok(())
}

pub fn xdel(ctx: &mut Ctx, args: Args) -> Outcome {
    let removed = ctx.store.update(args[1], |stream: &mut Stream| -> Outcome<usize> {
        let ids = args[2..].iter().map(|arg| id::parse(arg)).collect::<Outcome<Vec<_>>>()?;
        Ok(ids.into_iter().filter(|id| stream.remove(*id)).count())
    })?;
    ctx.out.count(removed.unwrap_or(Ok(0))?);
    Ok(())
}

pub fn xsetid(ctx: &mut Ctx, args: Args) -> Outcome {
    let too_small =
        |what| Halt::error(format!("ERR The ID specified in XSETID is smaller than {what}"));
    let (last_id, mut added, mut max_deleted_id) = (id::parse(args[2])?, None, StreamId::MIN);
    for option in args[3..].chunks(2) {
        match option {
            [name, count] if name.is("entriesadded") => {
                count.int()?;
                added = Some(count.at_least(0, Halt::fixed("ERR entries_added must be positive"))?);
            }
            [name, id] if name.is("maxdeletedid") => max_deleted_id = id::parse(id)?,
            _ => return Err(Halt::SYNTAX),
        }
        if last_id < max_deleted_id {
            return Err(too_small("the provided max_deleted_entry_id"));
        }
    }
    let outcome = ctx.store.update(args[1], |stream: &mut Stream| {
        if last_id < stream.max_deleted_id {
            return Err(too_small("current max_deleted_entry_id"));
        }
        if stream.iter().next_back().is_some_and(|(top, _)| last_id < *top) {
            return Err(too_small("the target stream top item"));
        }
        if added.is_some_and(|added| added < stream.size()) {
            return Err(Halt::fixed(
                "ERR The entries_added specified in XSETID is smaller than the target stream length",
            ));
        }
        stream.last_id = last_id;
        stream.entries_added = added.map_or(stream.entries_added, |added| added as u64);
        if max_deleted_id != StreamId::MIN {
            stream.max_deleted_id = max_deleted_id;
        }
        Ok(true)
    })?;
    outcome.ok_or(Halt::NO_SUCH_KEY)??;
    ctx.out.ok();
    Ok(())
}
