//! `shuntd leave`: makes a stopped member's directory a single server's, for when its group's
//! majority is gone for good.

use std::error::Error;
use std::path::PathBuf;

use super::check::{Data, read_data};
use super::files::{MemberManifest, segment_number};
use crate::config::Address;
use crate::log::{Directory, Disk};
use crate::persist;

#[derive(clap::Args)]
pub struct LeaveOptions {
    /// The member's data directory; its server must be stopped
    dir: PathBuf,
    /// Say how far this member's data goes, and change nothing
    #[arg(long)]
    dry_run: bool,
}

/// Tells `say` what the directory holds, and what may be missing.
pub fn leave(options: &LeaveOptions, say: impl FnMut(String)) -> Result<(), Box<dyn Error>> {
    let opened = Directory::lock(&options.dir, !options.dry_run).and_then(Directory::keeping_owner);
    let disk = opened.map_err(|error| format!("{}: {error}", options.dir.display()))?;
    leave_group(&disk, options.dry_run, say)
}

/// Keeps the entries that are not known to be committed too, for they may have been acknowledged.
pub fn leave_group(
    disk: &dyn Disk,
    is_dry_run: bool,
    mut say: impl FnMut(String),
) -> Result<(), Box<dyn Error>> {
    let dir = disk.path("");
    let manifest =
        MemberManifest::read(disk)?.ok_or(format!("{dir} is not a member's directory"))?;
    let data = read_data(disk, &manifest)?;
    let Data { mut store, base, last, committed, roster } =
        data.ok_or(format!("{dir} has none of its group's data yet"))?;
    let mut others = roster.addresses();
    others.retain(|address| *address != manifest.address);
    say(format!(
        "{} has the group's log up to term {}, entry {}; its last record is from Unix time {}",
        manifest.address,
        last.term,
        last.index,
        store.time().unix_ms / 1000
    ));
    say(format!(
        "Any later write that {} acknowledged without it is missing. Of several survivors, the \
         one with the highest term, and then entry, has the most",
        Address::join(&others)
    ));
    say(format!(
        "Its last {} entries are not known to be committed, and are kept",
        last.index - committed
    ));
    if !is_dry_run {
        persist::replace_data(disk, &mut store, manifest.salt(), base)?;
        for name in disk.list()?.iter().filter(|name| segment_number(name).is_some()) {
            disk.remove(name)?;
        }
        say(format!(
            "{dir} is now a single server's. Never start the other members on their old \
             directories again"
        ));
    }
    Ok(())
}
