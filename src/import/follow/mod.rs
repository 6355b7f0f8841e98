//! `--follow`: attaches to a running Redis as its replica, and keeps a copy until it is interrupted.

mod apply;
mod expiry;
mod feed;
mod mirror;
mod rewrite;
mod stop;

use std::collections::{BTreeMap, VecDeque};
use std::thread::sleep;
use std::time::{Duration, Instant};

use self::apply::Applier;
use self::feed::Feed;
use self::mirror::Mirror;
use self::stop::Stop;
use super::ONE_DATABASE;
use super::address::Address;
use super::link::Fallible;
use super::source::{Database, Source};

const REPORT_EVERY: Duration = Duration::from_secs(1);
const RETRY_EVERY: Duration = Duration::from_millis(250);
/// How often a lost link is tried again once the cut-over has been asked for.
const RETRIES_AFTER_STOP: u32 = 20;
/// Each dump costs the source a fork, so a copy that never catches up must not go on for ever.
const MAX_DUMPS_IN_A_ROW: u32 = 4;
/// The source must get no write for this long, in one of so many tries.
const QUIET: Duration = Duration::from_millis(200);
const QUIET_TRIES: u32 = 10;
/// A shard publishes its counts just after its replies.
const COUNT_TRIES: u32 = 100;

struct Follower<'a> {
    from: &'a Address,
    applier: Applier,
    stop: Stop,
    say: fn(String),
    complain: fn(String),
    /// Those started since the copy was last up to date.
    dumps: u32,
    is_empty: bool,
}

pub fn run(from: &Address, to: &Address, say: fn(String), complain: fn(String)) -> Fallible {
    if to.db.is_some() && from.db.is_none() {
        return Err(ONE_DATABASE.into());
    }
    let stop = Stop::catch(complain)?;
    check_source(&Source::open(from)?, complain)?;
    let applier = Applier::new(Mirror::open(to, to.db.or(from.db))?, from.db);
    let feed = Feed::attach(from, None)?;
    let mut follower = Follower { from, applier, stop, say, complain, dumps: 0, is_empty: true };
    let outcome = follower.follow(feed);
    let released = follower.applier.mirror.release();
    let released = released.map_err(|it| format!("the keys' expiry times were not set: {it}"));
    let (keys, offset) = match (outcome, released) {
        (Ok(figures), Ok(())) => figures,
        (outcome, released) => {
            let reasons = Vec::from_iter([outcome.err(), released.err()].into_iter().flatten());
            return Err(format!("{}; the copy is not whole", reasons.join("; ")));
        }
    };
    say(format!("the copy is whole: {keys} keys, at the source's offset {offset}"));
    Ok(())
}

fn check_source(source: &Source, complain: fn(String)) -> Fallible {
    if source.field("cluster_enabled") == Some("1") {
        return Err("a cluster cannot be followed; stop the producers and workers, and copy \
                    without --follow"
            .into());
    }
    if source.field("min_slaves_good_slaves").is_some() {
        complain("note: the source counts this copy towards its min-replicas-to-write".into());
    }
    Ok(())
}

impl Follower<'_> {
    /// Gives the keys and the offset at the end.
    fn follow(&mut self, mut feed: Feed) -> Fallible<(u64, u64)> {
        let mut retries_left = RETRIES_AFTER_STOP;
        loop {
            let started_at = Instant::now();
            let mut reason = match self.run_link(&mut feed) {
                Ok(keys) => return Ok((keys, feed.position.offset)),
                Err(reason) if feed.is_lost() || self.applier.mirror.is_lost() => reason,
                Err(reason) => return Err(reason),
            };
            (self.complain)(format!("lost the link: {reason}"));
            let mut resume = (!feed.has_dump).then(|| feed.position.clone());
            drop(feed);
            // The source keeps only so many writes, so the first try is made at once.
            let mut pause = RETRY_EVERY.saturating_sub(started_at.elapsed());
            feed = loop {
                if self.stop.is_asked() {
                    retries_left = retries_left.checked_sub(1).ok_or(&reason)?;
                }
                sleep(std::mem::replace(&mut pause, RETRY_EVERY));
                let mirror = &mut self.applier.mirror;
                if !mirror.is_lost() {
                    // Workers may be moved while the source is down. Their writes must stay.
                    mirror
                        .check_alone()
                        .or_else(|it| if mirror.is_lost() { Ok(()) } else { Err(it) })?;
                }
                let reconnected = match mirror.is_lost() {
                    true => mirror.reconnect().map(|()| resume = None),
                    false => Ok(()),
                };
                match reconnected.and_then(|()| Feed::attach(self.from, resume.as_ref())) {
                    Ok(feed) => break feed,
                    Err(new) if new == reason => {}
                    Err(new) => {
                        (self.complain)(format!("still no link: {new}"));
                        reason = new;
                    }
                }
            };
        }
    }

    /// Follows until the cut-over is done, and gives the number of keys.
    fn run_link(&mut self, feed: &mut Feed) -> Fallible<u64> {
        if feed.has_dump {
            self.load(feed)?;
        } else {
            (self.say)(format!("resumed at offset {}", feed.position.offset));
        }
        let mut lag = Lag::default();
        while !self.stop.is_asked() {
            self.advance(feed, u64::MAX)?;
            self.report(feed, &mut lag)?;
        }
        (self.say)("catching up; interrupt again to give up".into());
        self.finish(feed)
    }

    fn load(&mut self, feed: &mut Feed) -> Fallible {
        self.dumps += 1;
        if self.dumps > MAX_DUMPS_IN_A_ROW {
            return Err("the link keeps dropping before the copy catches up; raise the source's \
                        client-output-buffer-limit for replicas, and its repl-backlog-size"
                .into());
        }
        if std::mem::take(&mut self.is_empty) {
            (self.say)("copying the source's dump".into());
        } else {
            self.applier.mirror.check_alone()?;
            (self.say)("cannot resume; emptying the copy, and copying a new dump".into());
            self.applier.mirror.clear()?;
        }
        let keys = self.applier.load(feed, self.complain)?;
        (self.say)(format!("{keys} keys copied; following"));
        Ok(())
    }

    /// Applies what arrives in a moment. The destination works while the next is waited for.
    fn advance(&mut self, feed: &mut Feed, until: u64) -> Fallible {
        feed.fill()?;
        self.applier.mirror.settle()?;
        feed.drain(until, |args| self.applier.apply(args))?;
        self.applier.mirror.flush()
    }

    fn report(&mut self, feed: &mut Feed, lag: &mut Lag) -> Fallible {
        if lag.reported_at.is_some_and(|at| at.elapsed() < REPORT_EVERY) {
            return Ok(());
        }
        self.applier.mirror.check_alone()?;
        let (applied, offset) = (feed.position.offset, feed.probe()?);
        lag.marks.retain(|(mark, _)| *mark > applied);
        let behind = lag.marks.front().map(|(_, at)| at.elapsed().as_secs());
        let time = match behind {
            Some(seconds) => format!("over {seconds} s"),
            None if lag.reported_at.is_none() && offset > applied => "not yet timed".into(),
            None => {
                self.dumps = 0;
                "under 1 s".into()
            }
        };
        lag.marks.push_back((offset, Instant::now()));
        lag.reported_at = Some(Instant::now());
        let (bytes, writes) = (offset.saturating_sub(applied), self.applier.writes);
        let line = format!("lag {bytes} bytes, {time}; {writes} writes applied");
        if line != lag.line {
            lag.line.clone_from(&line);
            (self.say)(line);
        }
        Ok(())
    }

    /// Applies all that the source had when it was asked.
    fn catch_up(&mut self, feed: &mut Feed) -> Fallible {
        let offset = feed.probe()?;
        feed.drain(offset, |args| self.applier.apply(args))?;
        while feed.position.offset < offset {
            self.advance(feed, offset)?;
        }
        self.applier.mirror.check_alone()
    }

    fn finish(&mut self, feed: &mut Feed) -> Fallible<u64> {
        let by_clients = |applier: &Applier| applier.writes - applier.deletions;
        self.catch_up(feed)?;
        for _ in 0..QUIET_TRIES {
            let before = by_clients(&self.applier);
            sleep(QUIET);
            self.catch_up(feed)?;
            if by_clients(&self.applier) == before {
                if feed.source.is_cut_off() {
                    return Err("the source is a replica that has lost its primary".into());
                }
                self.applier.copy_read_counts(&mut feed.source.link)?;
                return self.compare(&feed.source);
            }
        }
        Err(format!(
            "the source is still being written to, and its writes after offset {} are missing",
            feed.position.offset
        ))
    }

    /// The source's counts are from the same reply as the offset that the copy is at.
    fn compare(&mut self, source: &Source) -> Fallible<u64> {
        let only = self.applier.only;
        // With one database, its number at the destination does not matter.
        let counts = |(db, it): (u32, Database)| (only.unwrap_or(db), (it.keys, it.expiring));
        let wanted = source.keyspace().filter(|(db, _)| only.is_none_or(|only| only == *db));
        let (theirs, mut ours) = (BTreeMap::from_iter(wanted.map(counts)), BTreeMap::new());
        for _ in 0..COUNT_TRIES {
            ours = self.applier.mirror.databases()?.into_iter().map(counts).collect();
            if ours == theirs {
                return Ok(ours.values().map(|(keys, _)| keys).sum());
            }
            sleep(Duration::from_millis(10));
        }
        let mut databases = theirs.keys().chain(ours.keys());
        let db = databases.find(|db| theirs.get(db) != ours.get(db)).expect("they differ");
        let [theirs, ours] = [&theirs, &ours].map(|it| it.get(db).copied().unwrap_or_default());
        Err(format!(
            "db {db} has {} keys at the source, {} of them expiring, but {} and {} in the copy",
            theirs.0, theirs.1, ours.0, ours.1
        ))
    }
}

#[derive(Default)]
struct Lag {
    /// Offsets that the source has reached and the copy has not, and when they were seen.
    marks: VecDeque<(u64, Instant)>,
    reported_at: Option<Instant>,
    line: String,
}
