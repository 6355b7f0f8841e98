//! `shuntd import`: copies the keys of a quiet Redis to a running server, as a client of both.

mod address;
mod batch;
mod link;
mod pages;

use indicatif::{ProgressBar, ProgressStyle};

use self::address::Address;
use self::batch::{Copier, Verdict};
use self::link::{Answer, Fallible, Link};

const KEYS_PER_BATCH: &[u8] = b"128";

#[derive(clap::Args)]
pub struct Options {
    /// The source, as redis://[[user]:password@]host[:port][/db] or unix:///path. Without a
    /// database, all are copied
    #[arg(long, value_name = "URL", env = "SHUNTD_IMPORT_FROM", hide_env_values = true)]
    from: String,
    /// The destination. Without a database, each key keeps its own
    #[arg(long, value_name = "URL", env = "SHUNTD_IMPORT_TO", hide_env_values = true)]
    to: String,
    /// Overwrite keys that the destination already has
    #[arg(long)]
    replace: bool,
}

/// One line of INFO keyspace.
struct Database {
    index: u32,
    keys: u64,
    has_expiring_fields: bool,
}

impl Database {
    fn parse(line: &str) -> Option<Self> {
        let (index, figures) = line.strip_prefix("db")?.split_once(':')?;
        let figure = |name| figures.split(',').find_map(|one| one.strip_prefix(name)?.parse().ok());
        Some(Self {
            index: index.parse().ok()?,
            keys: figure("keys=")?,
            has_expiring_fields: figure("subexpiry=").or(figure("keys_with_volatile_items="))
                > Some(0),
        })
    }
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
            Verdict::CopiedWithout(part) => {
                self.copied += 1;
                self.problem(db, &format!("\"{key}\" was copied without {part}"));
            }
            Verdict::Failed(reason) => self.problem(db, &format!("\"{key}\" not copied: {reason}")),
        }
    }

    fn problem(&mut self, db: u32, text: &str) {
        self.problems += 1;
        self.bar.suspend(|| (self.complain)(format!("db {db}: {text}")));
    }
}

/// Tells `complain` of each problem and `say` the totals. It fails if anything was left behind.
pub fn run(options: &Options, say: fn(String), complain: fn(String)) -> Fallible {
    let from = Address::parse(&options.from).map_err(|reason| format!("--from: {reason}"))?;
    let to = Address::parse(&options.to).map_err(|reason| format!("--to: {reason}"))?;
    let (source, destination) = (Link::open(&from)?, Link::open(&to)?);
    let mut copier = Copier { from: source, to: destination, replace: options.replace };
    let keyspace = copier.from.call(&[b"INFO", b"keyspace"])?.into_text();
    let mut databases: Vec<_> = keyspace.lines().filter_map(Database::parse).collect();
    databases.retain(|db| from.db.is_none_or(|only| only == db.index));
    if to.db.is_some() && databases.len() > 1 {
        return Err("--to names a database, so --from must say which one to copy".into());
    }

    let mut progress = Progress::new(databases.iter().map(|db| db.keys).sum(), complain);
    for db in databases {
        let target = to.db.unwrap_or(db.index);
        if let Err(error) = copier.to.call(&[b"SELECT", target.to_string().as_bytes()]) {
            let remedy = "raise the destination's --databases, or give --to another database";
            progress.problem(db.index, &format!("not copied: {error}; {remedy}"));
            continue;
        }
        if db.has_expiring_fields {
            progress.problem(db.index, "hash fields are copied without their own expiry times");
        }
        copy_database(&mut copier, db.index, &mut progress)?;
    }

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

fn copy_database(copier: &mut Copier, db: u32, progress: &mut Progress) -> Fallible {
    copier.from.call(&[b"SELECT", db.to_string().as_bytes()])?;
    let mut cursor = b"0".to_vec();
    loop {
        let page = copier.from.call(&[b"SCAN", &cursor, b"COUNT", KEYS_PER_BATCH])?;
        let mut words = Answer::into_words(page).into_iter();
        cursor = words.next().ok_or("the source's answer to SCAN has no cursor")?;
        for (key, verdict) in copier.copy(words.collect())? {
            progress.count(db, &key, verdict);
        }
        if cursor == b"0" {
            return Ok(());
        }
    }
}
