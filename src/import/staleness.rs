//! Tells from a source's INFO whether a copy of its keys may be out of date.

use super::link::Fallible;
use super::source::Source;

/// What a source had counted at one moment.
struct Counts {
    /// Since the last save.
    changes: u64,
    saves: [u64; 2],
    /// The expiries that are counted as changes.
    expiries: u64,
}

impl Counts {
    fn of(source: &Source) -> Self {
        let number = |name| source.field(name).and_then(|it| it.parse().ok()).unwrap_or(0);
        Self {
            changes: number("rdb_changes_since_last_save"),
            saves: ["rdb_saves", "rdb_last_save_time"].map(number),
            expiries: if source.is_shuntd() { number("expired_keys") } else { 0 },
        }
    }

    /// A save hides the writes before it.
    fn shows_writes_since(&self, earlier: &Self) -> bool {
        let known = if self.saves == earlier.saves { earlier.changes } else { 0 };
        self.changes.saturating_sub(known) > self.expiries.saturating_sub(earlier.expiries)
    }
}

/// Asks for INFO again, after the copy, and gives the problem if there is one. The count of writes
/// is the whole server's, so it says something only if `has_all_databases`.
pub fn check(source: &mut Source, has_all_databases: bool) -> Fallible<Option<String>> {
    let (before, was_cut_off) = (Counts::of(source), source.is_cut_off());
    source.refresh()?;
    let reason = if was_cut_off || source.is_cut_off() {
        "is a replica that has lost its primary, and may lack writes; import from the primary"
    } else if has_all_databases && Counts::of(source).shows_writes_since(&before) {
        "was written to during the copy; stop its clients, and import again with --replace"
    } else {
        return Ok(None);
    };
    Ok(Some(format!("{} {reason}", source.link.endpoint)))
}
