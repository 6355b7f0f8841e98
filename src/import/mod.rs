//! `shuntd import`: copies the keys of a Redis or of its dump to a running server, as its client.

mod address;
mod batch;
mod builder;
mod dump;
mod follow;
mod link;
mod pages;
mod pipeline;
mod queues;
pub mod rdb;
mod source;
mod staleness;
mod stream;

use std::collections::BTreeSet;
use std::time::UNIX_EPOCH;

use indicatif::{ProgressBar, ProgressStyle};

use self::address::Address;
use self::batch::{Copier, Verdict};
use self::dump::Dump;
use self::link::{Fallible, Link};
use self::source::{Database, Source};

const KEYS_PER_BATCH: &[u8] = b"128";
const ONE_DATABASE: &str = "--to names a database, so --from must say which one to copy";

#[derive(clap::Args)]
pub struct Options {
    /// The source, as redis[s]://[[user]:password@]host[:port][/db], unix:///path, or a
    /// dump's path[?db=N]. Without a database, all are copied
    #[arg(long, value_name = "URL", env = "SHUNTD_IMPORT_FROM", hide_env_values = true)]
    from: String,
    /// The destination. Without a database, each key keeps its own
    #[arg(long, value_name = "URL", env = "SHUNTD_IMPORT_TO", hide_env_values = true)]
    to: String,
    /// Overwrite keys that the destination already has
    #[arg(long)]
    replace: bool,
    /// Copy a Redis that is in use, as its replica, into an empty destination. SIGINT catches up
    /// and stops
    #[arg(long, conflicts_with = "replace")]
    follow: bool,
    #[command(flatten)]
    tls: crate::tls::ClientOptions,
}

struct Progress {
    bar: ProgressBar,
    complain: fn(String),
    copied: u64,
    already_there: u64,
    gone: u64,
    problems: u64,
}

impl Progress {
    fn new(keys: u64, complain: fn(String)) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} keys, {eta}");
        let bar = ProgressBar::new(keys).with_style(style.expect("the template is valid"));
        Self { bar, complain, copied: 0, already_there: 0, gone: 0, problems: 0 }
    }

    fn count(&mut self, db: u32, key: &[u8], verdict: Verdict) {
        self.bar.inc(1);
        let key = key.escape_ascii();
        match verdict {
            Verdict::Copied => self.copied += 1,
            Verdict::AlreadyThere => self.already_there += 1,
            Verdict::Gone => self.gone += 1,
            Verdict::Failed(reason) => {
                self.problem(format!("db {db}: \"{key}\" not copied: {reason}"))
            }
        }
    }

    fn problem(&mut self, text: String) {
        self.problems += 1;
        self.bar.suspend(|| (self.complain)(text));
    }
}

/// Tells `complain` of each problem and `say` the totals. It fails if anything was left behind.
pub fn run(options: &Options, say: fn(String), complain: fn(String)) -> Fallible {
    let address = |flag, url| {
        let parsed = Address::parse(url).map_err(|reason| format!("{flag}: {reason}"));
        parsed.map(|address| address.with_tls(&options.tls))
    };
    let progress = match (options.from.contains("://"), options.follow) {
        (false, true) => return Err("--follow needs a server's URL in --from".into()),
        (false, false) => {
            let dump = Dump::open(&options.from).map_err(|reason| format!("--from: {reason}"))?;
            dump.copy(&address("--to", &options.to)?, options.replace, complain)?
        }
        (true, follow) => {
            let (from, to) = (address("--from", &options.from)?, address("--to", &options.to)?);
            if follow {
                return follow::run(&from, &to, say, complain);
            }
            copy_server(&from, &to, options.replace, complain)?
        }
    };

    let Progress { bar, copied, already_there, gone, problems, .. } = progress;
    bar.finish_and_clear();
    say(format!(
        "{copied} keys copied and verified, {already_there} already there, {gone} expired"
    ));
    match problems {
        0 => Ok(()),
        _ => Err(format!("the copy is incomplete; problems named above: {problems}")),
    }
}

fn copy_server(
    from: &Address,
    to: &Address,
    replace: bool,
    complain: fn(String),
) -> Fallible<Progress> {
    let (mut sources, mut destination) = (Vec::new(), Link::open(to)?);
    for mut source in Source::open_all(from)? {
        source.link.select(from.db.unwrap_or(0))?;
        let mut databases = source.databases()?;
        databases.retain(|index, _| from.db.is_none_or(|only| only == *index));
        sources.push((source, databases));
    }
    let databases = || sources.iter().flat_map(|(_, databases)| databases);
    if to.db.is_some() && BTreeSet::from_iter(databases().map(|(index, _)| index)).len() > 1 {
        return Err(ONE_DATABASE.into());
    }

    let mut progress = Progress::new(databases().map(|(_, db)| db.keys).sum(), complain);
    for (mut source, databases) in sources {
        let is_shuntd = source.is_shuntd();
        if is_shuntd && let Some(problem) = queues::check_version(&mut source.link)? {
            progress.problem(problem);
        }
        if source.has_functions() && from.db.is_none() {
            progress.problem("functions not copied: shuntd has none".into());
        }
        let mut copier = Copier { from: &mut source.link, to: &mut destination, replace };
        for (index, Database { has_expiring_fields, .. }) in databases {
            if !select_destination(copier.to, to, index, &mut progress)? {
                continue;
            }
            let listed = is_shuntd.then(|| queues::names(copier.from, index)).transpose()?;
            copy_keys(&mut copier, index, &mut progress)?;
            let problems = listed.map(|names| queues::copy(&mut copier, names)).transpose()?;
            let mut problems = problems.unwrap_or_default();
            if has_expiring_fields {
                problems.push("hash fields are copied without their own expiry times".into());
            }
            problems.iter().for_each(|text| progress.problem(format!("db {index}: {text}")));
        }
        if let Some(problem) = staleness::check(&mut source, from.db.is_none())? {
            progress.problem(problem);
        }
    }
    Ok(progress)
}

/// Selects the counterpart of the source's `db`, or says that the destination has none.
fn select_destination(
    link: &mut Link,
    to: &Address,
    db: u32,
    progress: &mut Progress,
) -> Fallible<bool> {
    match link.select(to.db.unwrap_or(db)) {
        Ok(()) => Ok(true),
        Err(error) if link.has_failed() => Err(error),
        Err(error) => {
            let remedy = "raise the destination's --databases, or give --to another database";
            progress.problem(format!("db {db}: not copied: {error}; {remedy}"));
            Ok(false)
        }
    }
}

fn module_note(name: &str) -> String {
    format!("note: what a module keeps beside keys is left out: {name}")
}

fn unix_ms() -> i64 {
    UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as i64)
}

fn copy_keys(copier: &mut Copier, db: u32, progress: &mut Progress) -> Fallible {
    copier.from.select(db)?;
    let mut cursor = b"0".to_vec();
    loop {
        let page = copier.from.call(&[b"SCAN", &cursor, b"COUNT", KEYS_PER_BATCH])?;
        let mut words = page.into_words().into_iter();
        cursor = words.next().ok_or("the source's answer to SCAN has no cursor")?;
        for (key, verdict) in copier.copy(words.collect())? {
            progress.count(db, &key, verdict);
        }
        if cursor == b"0" {
            return Ok(());
        }
    }
}
