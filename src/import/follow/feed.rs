//! The replica's side of Redis's replication: the handshake, the dump, and the stream of writes.
//!
//! It tells the source no port, so a Sentinel cannot reach it and never promotes it. It always
//! acknowledges offset 0, which keeps the link alive and satisfies nobody's WAIT.

use std::io::Read;
use std::iter;
use std::time::{Duration, Instant};

use crate::command::Arg;
use crate::import::address::Address;
use crate::import::link::{Fallible, Link};
use crate::import::rdb::{self, Event};
use crate::import::source::Source;
use crate::resp::{ArgVec, Args, Frame, Limits, Parser};

const READ_BYTES: usize = 256 << 10;
/// After a read this large more is likely to wait, since TLS gives a record at a time.
const BUSY_READ_BYTES: usize = 4 << 10;
/// How long a read waits, and how often the source gets a sign of life.
const PULSE: Duration = Duration::from_millis(100);
/// A source pings every ten seconds unless it is told otherwise.
const MAX_SILENCE: Duration = Duration::from_secs(60);
/// The source has accepted all that it sends.
const LIMITS: Limits =
    Limits { args: usize::MAX, bulk_bytes: usize::MAX / 2, inline_bytes: 64, authenticated: true };

/// A place in a source's history of writes.
#[derive(Clone)]
pub struct Position {
    history: String,
    pub offset: u64,
}

pub struct Feed {
    link: Link,
    /// An ordinary connection, for questions.
    pub source: Source,
    /// After the last command or transaction that was given out.
    pub position: Position,
    /// Whether a dump comes before the writes.
    pub has_dump: bool,
    is_stale: bool,
    arriving: Vec<u8>,
    input: Vec<u8>,
    /// The bytes of `input` that hold whole commands of an unfinished transaction.
    scanned: usize,
    parser: Parser,
    acknowledged_at: Instant,
    heard_at: Instant,
}

impl Feed {
    /// Asks for the writes after `resume`. The source may send a dump instead.
    pub fn attach(address: &Address, resume: Option<&Position>) -> Fallible<Self> {
        let (source, mut link) = (Source::open(address)?, Link::open(address)?);
        // A source may know none of these. The version has Valkey 9 write its own format.
        link.send(&[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2"])?;
        link.send(&[b"REPLCONF", b"version", b"9.0.0"])?;
        (0..2).try_for_each(|_| link.receive().map(drop))?;
        let (history, next) = match resume {
            Some(Position { history, offset }) => (history.as_str(), (offset + 1).to_string()),
            None => ("?", "-1".into()),
        };
        link.send(&[b"PSYNC", history.as_bytes(), next.as_bytes()])?;
        let answer = link.line()?;
        let (position, has_dump) = match (&Vec::from_iter(answer.split(' '))[..], resume) {
            (["+FULLRESYNC", history, offset], _) if let Ok(offset) = offset.parse() => {
                (Position { history: (*history).into(), offset }, true)
            }
            (["+CONTINUE"], Some(resume)) => (resume.clone(), false),
            (["+CONTINUE", history], Some(resume)) => {
                (Position { history: (*history).into(), offset: resume.offset }, false)
            }
            _ => {
                return Err(format!(
                    "{} refused PSYNC: {}. Hosted servers often forbid it; stop the producers and \
                     workers, and copy without --follow",
                    link.endpoint,
                    answer.trim_start_matches('-').trim_end(),
                ));
            }
        };
        Ok(Self {
            link,
            source,
            position,
            has_dump,
            is_stale: false,
            arriving: vec![0; READ_BYTES],
            input: Vec::new(),
            scanned: 0,
            parser: Parser::default(),
            acknowledged_at: Instant::now(),
            heard_at: Instant::now(),
        })
    }

    /// Whether attaching again may cure the last error.
    pub fn is_lost(&self) -> bool {
        self.is_stale || self.link.has_failed()
    }

    fn give_up(&mut self, reason: impl Into<String>) -> String {
        self.is_stale = true;
        reason.into()
    }

    /// A dump from the source's disk comes after its length, and any other between two marks.
    pub fn read_dump(&mut self, take: &mut dyn FnMut(Event) -> Fallible) -> Fallible {
        let header = self.link.line()?;
        let is_framed = if let Some(mark) = header.strip_prefix("$EOF:") {
            rdb::read(&mut self.link, None, take)?;
            let mut end = vec![0; mark.len()];
            self.link.read_exact(&mut end).map_err(|error| error.to_string())?;
            end == mark.as_bytes()
        } else if let Some(Ok(len)) = header.strip_prefix('$').map(str::parse) {
            let mut body = (&mut self.link).take(len);
            rdb::read(&mut body, Some(len), take)?;
            body.limit() == 0
        } else {
            return Err(format!("the source sent no dump: {header}"));
        };
        if !is_framed {
            return Err("the source's dump does not end where it should".into());
        }
        (self.has_dump, self.heard_at) = (false, Instant::now());
        Ok(())
    }

    /// Reads the source's INFO anew, and gives the offset that it was at.
    pub fn probe(&mut self) -> Fallible<u64> {
        if self.source.refresh().is_err() {
            // A source with a `timeout` closes this connection during a long dump.
            self.source = Source::open(&self.source.address).map_err(|it| self.give_up(it))?;
        }
        if self.source.field("master_replid") != Some(&self.position.history) {
            return Err(self.give_up("the source has restarted or changed its role"));
        }
        let offset = self.source.field("master_repl_offset").and_then(|it| it.parse().ok());
        offset.ok_or_else(|| "the source does not say its offset".into())
    }

    /// Waits a moment for more of the stream.
    pub fn fill(&mut self) -> Fallible {
        if self.acknowledged_at.elapsed() >= PULSE {
            self.acknowledged_at = Instant::now();
            self.link.send(&[b"REPLCONF", b"ACK", b"0"])?;
        }
        let before = self.input.len();
        for patience in iter::once(PULSE).chain(iter::repeat(Duration::from_millis(1))) {
            let len = self.link.read_within(&mut self.arriving, patience)?;
            self.input.extend_from_slice(&self.arriving[..len]);
            if len < BUSY_READ_BYTES || self.input.len() - before >= READ_BYTES {
                break;
            }
        }
        if self.input.len() > before {
            self.heard_at = Instant::now();
        } else if self.heard_at.elapsed() > MAX_SILENCE {
            return Err(self.give_up("the source is silent"));
        }
        Ok(())
    }

    /// Gives `take` the commands that have arrived, up to offset `until`. A transaction waits until
    /// it is all there, so a link that drops never leaves part of one applied.
    pub fn drain(&mut self, until: u64, mut take: impl FnMut(Args) -> Fallible) -> Fallible {
        let whole = self.scan(until.saturating_sub(self.position.offset))?;
        let mut rest = &self.input[..whole];
        while let Some((args, len)) = parse(&mut Parser::default(), rest)? {
            take(&args)?;
            rest = &rest[len..];
        }
        if whole > 0 {
            self.input.drain(..whole);
            self.input.shrink_to(4 * READ_BYTES);
            self.scanned -= whole;
            self.position.offset += whole as u64;
        }
        Ok(())
    }

    /// How many bytes hold whole commands and transactions. It stops once it has `enough`.
    fn scan(&mut self, enough: u64) -> Fallible<usize> {
        let (mut whole, mut is_open) = (0, self.scanned > 0);
        while (whole as u64) < enough
            && let Some((args, len)) = parse(&mut self.parser, &self.input[self.scanned..])?
        {
            self.scanned += len;
            is_open = if is_open { !args[0].is("exec") } else { args[0].is("multi") };
            if !is_open {
                whole = self.scanned;
            }
        }
        Ok(whole)
    }
}

/// The first command of `input` and its size, once it is all there.
fn parse<'a>(parser: &mut Parser, input: &'a [u8]) -> Fallible<Option<(ArgVec<'a>, usize)>> {
    let mut args = ArgVec::new();
    match parser.parse(input, &LIMITS, &mut args) {
        Ok(Frame::Array(len)) if !args.is_empty() => Ok(Some((args, len))),
        Ok(Frame::Incomplete) => Ok(None),
        _ => Err("the source's stream of writes is not in Redis's protocol".into()),
    }
}
