//! Reading streams, and waiting for their next entries.

use std::ops::Range;

use super::id;
use crate::command::machinery::spec::Positions;
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::{Args, OwnedArgs, Reply};
use crate::store::stream::{Span, StreamEntry};
use crate::store::{Kind, Stream, StreamId, Wait};

#[inline]
pub fn write_entry(out: &mut Reply, entry: StreamEntry) {
    out.array(2);
    out.bulk(entry.id.text());
    out.array(entry.fields * 2);
    entry.for_each_word(|word| out.bulk(word));
}

#[inline]
pub fn write_entries(out: &mut Reply, span: &Span) {
    out.array(span.len());
    span.iter().for_each(|entry| write_entry(out, entry));
}

pub fn xrange(ctx: &mut Ctx, args: Args, newest_first: bool) -> Outcome {
    let (first, last) = if newest_first { (args[3], args[2]) } else { (args[2], args[3]) };
    let (first, last) = (id::parse_bound(first, false)?, id::parse_bound(last, true)?);
    let mut count = usize::MAX;
    for option in args[4..].chunks(2) {
        count = match option {
            [name, count] if name.is("count") => count.int()?.max(0) as usize,
            _ => return Err(Halt::SYNTAX),
        };
    }
    let (store, reply) = ctx.with_long_reply();
    match store.read::<Stream>(args[1])? {
        None => reply.first.out.array(0),
        Some(_) if count == 0 => reply.first.out.null_array(),
        Some(stream) => {
            let mut span = stream.entries().span(first, last, count, newest_first);
            reply.first.out.array(span.len());
            reply.steps(move |part| {
                let written = part.fill(span.iter(), write_entry);
                span.advance(written);
                span.is_empty()
            });
        }
    }
    Ok(())
}

/// The arguments of XREAD and XREADGROUP.
#[derive(Default)]
pub struct Request {
    pub count: usize,
    pub timeout_ms: Option<u64>,
    /// Where the group's name is. The consumer's follows.
    pub group: Option<usize>,
    pub no_ack: bool,
    /// Where the keys are. As many ids follow.
    pub sources: Range<usize>,
}

impl Request {
    pub fn keys(args: Args, for_group: bool) -> Positions {
        Self::parse(args, for_group, 0).map(|it| it.sources.collect()).unwrap_or_default()
    }

    #[inline]
    pub fn parse(args: Args, for_group: bool, now_ms: u64) -> Outcome<Self> {
        let (mut request, mut words) = (Self { count: usize::MAX, ..Self::default() }, &args[1..]);
        let only_for_group = |name: &[u8]| {
            let after = " option is only supported by XREADGROUP. You called XREAD instead.";
            Halt::quoting("ERR The ", &name.to_ascii_uppercase(), after)
        };
        loop {
            let next = args.len() - words.len() + 1;
            words = match words {
                [name, value, rest @ ..] if name.is("count") => {
                    let count = usize::try_from(value.int()?).ok().filter(|count| *count > 0);
                    request.count = count.unwrap_or(usize::MAX);
                    rest
                }
                [name, value, rest @ ..] if name.is("block") => {
                    request.timeout_ms = Some(value.whole_timeout_ms(now_ms)?);
                    rest
                }
                [name, _, _, rest @ ..] if name.is("group") => {
                    request.group =
                        Some(for_group.then_some(next).ok_or_else(|| only_for_group(name))?);
                    rest
                }
                [name, rest @ ..] if name.is("noack") => {
                    request.no_ack =
                        for_group.then_some(true).ok_or_else(|| only_for_group(name))?;
                    rest
                }
                [name, rest @ ..] if name.is("streams") && !rest.is_empty() => {
                    if !rest.len().is_multiple_of(2) {
                        return Err(unbalanced(for_group));
                    }
                    return Ok(Self { sources: next..next + rest.len() / 2, ..request });
                }
                _ => return Err(Halt::SYNTAX),
            };
        }
    }

    /// Each key with its id.
    #[inline]
    pub fn streams<'a>(
        &self,
        args: Args<'a>,
    ) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + use<'a> {
        args[self.sources.clone()].iter().copied().zip(args[self.sources.end..].iter().copied())
    }
}

fn unbalanced(for_group: bool) -> Halt {
    let (name, newest) = if for_group { ("xreadgroup", '>') } else { ("xread", '$') };
    Halt::error(format!(
        "ERR Unbalanced '{name}' list of streams: for each stream key an ID or '{newest}' must be \
         specified."
    ))
}

/// A reply that has an item for each stream in which something was found.
pub struct Findings {
    /// Where the header is, which expects something from every stream.
    header: Range<usize>,
    expected: usize,
    found: usize,
}

impl Findings {
    #[inline]
    pub fn begin(out: &mut Reply, streams: usize) -> Self {
        let start = out.bytes.len();
        Self::write_header(out, streams);
        Self { header: start..out.bytes.len(), expected: streams, found: 0 }
    }

    /// Starts an item. The array of its entries must follow.
    #[inline]
    pub fn add(&mut self, out: &mut Reply, key: &[u8]) {
        if !out.is_resp3() {
            out.array(2);
        }
        out.bulk(key);
        self.found += 1;
    }

    /// Returns whether anything was found. If not, it leaves nothing written.
    #[inline]
    pub fn finish(self, out: &mut Reply) -> bool {
        if self.found < self.expected {
            let mut header = Reply::new(out.protocol);
            if self.found > 0 {
                Self::write_header(&mut header, self.found);
            }
            out.bytes.splice(self.header, header.bytes);
        }
        self.found > 0
    }

    #[inline]
    fn write_header(out: &mut Reply, streams: usize) {
        if out.is_resp3() { out.map(streams) } else { out.array(streams) }
    }
}

pub fn xread(ctx: &mut Ctx, args: Args) -> Outcome {
    let request = Request::parse(args, false, ctx.store.now_ms)?;
    let (mut findings, mut seen) = (Findings::begin(ctx.out, request.sources.len()), Vec::new());
    for (key, id) in request.streams(args) {
        let stream = ctx.store.read::<Stream>(key)?;
        let after = last_seen(id, stream)?;
        seen.push(after);
        let span = stream.map(|stream| stream.entries().after(after, request.count));
        if let Some(span) = span.filter(|span| !span.is_empty()) {
            findings.add(ctx.out, key);
            write_entries(ctx.out, &span);
        }
    }
    match request.timeout_ms {
        _ if findings.finish(ctx.out) => {}
        Some(timeout_ms) if ctx.caller.may_block => {
            // `$` is settled now, or the entry that wakes the client would count as seen.
            let mut args = OwnedArgs::new(&args[..request.sources.end]);
            seen.iter().for_each(|id| args.push(id.text().as_slice()));
            return Err(Wait::new(args, request.sources, Kind::Stream, timeout_ms).into());
        }
        _ => ctx.out.null_array(),
    }
    Ok(())
}

fn last_seen(arg: &[u8], stream: Option<&Stream>) -> Outcome<StreamId> {
    match arg {
        b"$" => Ok(stream.map_or(StreamId::MIN, |stream| stream.last_id)),
        b"+" => {
            let newest = stream.and_then(|stream| stream.entries().last());
            newest.and_then(|it| it.id.offset(-1)).map_or_else(|| last_seen(b"$", stream), Ok)
        }
        b">" => Err(Halt::fixed(
            "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> \
             <consumer> option.",
        )),
        _ => id::parse(arg),
    }
}
