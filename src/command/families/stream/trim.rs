//! The options of XTRIM and XADD, and the trims that they ask for.

use super::id::{self, NewId};
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::log::Format;
use crate::resp::Args;
use crate::store::stream::BatchLimits;
use crate::store::{Contents, Stream, StreamId};

/// A trim with `~` and without `LIMIT` removes as many entries as this many batches can have.
const DEFAULT_LIMIT_BATCHES: usize = 100;
const MAX_DEFAULT_LIMIT: usize = 1_000_000;
/// What `~` means in a log of format 1. Later ones have only exact trims.
const FORMAT_1_BATCH_ENTRIES: usize = 100;

/// What a trim with `~` goes by.
#[derive(Clone, Copy)]
pub struct Batching {
    pub limits: BatchLimits,
    is_format_1: bool,
}

impl Batching {
    #[inline]
    pub fn of(ctx: &Ctx) -> Self {
        let config = &ctx.node.config;
        let (entries, bytes) = (config.stream_node_max_entries, config.stream_node_max_bytes);
        Self { limits: BatchLimits { entries, bytes }, is_format_1: ctx.store.format == Format::V1 }
    }

    fn default_limit(self) -> usize {
        let entries = match self.limits.entries {
            _ if self.is_format_1 => FORMAT_1_BATCH_ENTRIES,
            0 => BatchLimits::default().entries,
            entries => entries,
        };
        entries.saturating_mul(DEFAULT_LIMIT_BATCHES).min(MAX_DEFAULT_LIMIT)
    }

    /// How many entries are in whole batches among the oldest `count`.
    fn round_down(self, stream: &Stream, count: usize) -> usize {
        if count == 0 || count == stream.size() {
            count
        } else if self.is_format_1 {
            // These batches are counted from the first entry that the stream ever had.
            let gone = (stream.entries_added as usize).saturating_sub(stream.size());
            count.saturating_sub((gone + count) % FORMAT_1_BATCH_ENTRIES)
        } else {
            stream.batches().round_down(count)
        }
    }
}

#[derive(Clone, Copy)]
enum Keep {
    Newest(usize),
    From(StreamId),
}

/// The options of XTRIM and XADD.
#[derive(Default)]
pub struct Options {
    keep: Option<Keep>,
    pub is_rough: bool,
    limit: Option<usize>,
    pub must_exist: bool,
    pub new_id: Option<NewId>,
}

impl Options {
    /// Returns the options and, for XADD, the words after the id.
    pub fn parse<'a>(mut words: Args<'a>, is_add: bool) -> Outcome<(Self, Args<'a>)> {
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
    #[inline]
    pub fn trim(&self, stream: &mut Stream, batching: Batching) -> usize {
        let most = match self.limit {
            None if self.is_rough => batching.default_limit(),
            None | Some(0) => usize::MAX,
            Some(limit) => limit,
        };
        let count = match self.keep {
            None => return 0,
            Some(Keep::Newest(len)) => stream.size().saturating_sub(len).min(most),
            Some(Keep::From(id)) => id
                .offset(-1)
                .map_or(0, |last| stream.entries().span(StreamId::MIN, last, most, false).len()),
        };
        let count = if self.is_rough { batching.round_down(stream, count) } else { count };
        stream.remove_oldest(count);
        count
    }
}

fn not_negative(arg: &[u8], name: &str) -> Outcome<usize> {
    let error = |_| Halt::error(format!("ERR The {name} argument must be >= 0."));
    usize::try_from(arg.int()?).map_err(error)
}
