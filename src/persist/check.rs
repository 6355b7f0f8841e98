//! `shuntd check`: verifies a data directory or backups, and salvages a damaged directory.

use std::error::Error;
use std::path::{Path, PathBuf};

use super::backups::{checkpoints, has_logs, read_manifest};
use super::load::{Loaded, count_keys, load_listed};
use super::losses::Losses;
use super::repair::{guess_manifest, keep_copy, rewrite};
use super::restore::restore;
use crate::log::{Directory, Disk, Fault, Generation, LOCK, MANIFEST};
use crate::store::Store;

/// How many lost keys are printed. A repair writes them all to a file.
const MOST_SHOWN: usize = 50;

const HOW_TO_RESTORE: &str = "put it alone in an empty directory, with a name such as \
shuntd-00000001.checkpoint";

type Verdict = Result<(), Box<dyn Error>>;

#[derive(clap::Args)]
pub struct CheckOptions {
    /// A data directory that no server is using, a checkpoint, or a folder of checkpoints
    pub path: PathBuf,
    /// Keep a copy of the files, drop what is damaged or depends on it, and say what that was
    #[arg(long)]
    repair: bool,
}

/// Tells `say` what it finds. It fails unless the data is now fit to start from.
pub fn check(options: &CheckOptions, mut say: impl FnMut(String)) -> Verdict {
    let (path, repair) = (&*options.path, options.repair);
    let shown = path.display();
    let unusable = |error| format!("{shown}: {error}");
    if let Some(name) = path.file_name().filter(|_| path.is_file()) {
        let folder = path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
        let disk = Directory::unlocked(folder).map_err(unusable)?;
        return check_backups(&disk, &[name.to_string_lossy().into()], &mut say);
    }
    let disk = Directory::unlocked(path).map_err(unusable)?;
    if !path.join(MANIFEST).exists() && !has_logs(&disk)? {
        match &checkpoints(&disk)?[..] {
            [] => return Err(format!("{shown} holds no shuntd data").into()),
            [name] if Generation::of_checkpoint(name).is_some() => {}
            names => return check_backups(&disk, names, &mut say),
        }
    }
    // A lock file that root made would keep the server out, so a repair makes it as the owner.
    let owned = disk.keeping_owner().map_err(unusable)?;
    if repair && !path.join(LOCK).exists() {
        owned.create(LOCK).map_err(unusable)?;
    }
    let disk = Directory::lock(path, repair).map_err(unusable)?.with_owner_of(&owned);
    check_directory(&disk, options, &mut say)
}

fn check_backups(disk: &dyn Disk, names: &[String], say: &mut impl FnMut(String)) -> Verdict {
    let mut unsound = 0;
    for name in names {
        let mut store = Store::new(1);
        store.replaying = true;
        let faults = restore(disk, name, &mut store, |_| ()).unwrap_or_else(|fault| vec![fault]);
        faults.iter().for_each(|fault| say(fault.to_string()));
        if faults.is_empty() {
            say(format!("{} is a sound checkpoint: {} keys", disk.path(name), count_keys(&store)));
        }
        unsound += usize::from(!faults.is_empty());
    }
    if unsound > 0 {
        return Err(format!(
            "{unsound} of {} files cannot be restored. To salvage a damaged checkpoint, \
             {HOW_TO_RESTORE}, and run `shuntd check --repair` on that directory",
            names.len()
        )
        .into());
    }
    say(format!("to restore a checkpoint, {HOW_TO_RESTORE}, and start there"));
    Ok(())
}

fn check_directory(
    disk: &Directory,
    options: &CheckOptions,
    say: &mut impl FnMut(String),
) -> Verdict {
    let (shown, mut loaded) = (options.path.display(), salvage(disk)?);
    loaded.faults.iter().for_each(|fault| say(fault.to_string()));
    let verb = match (loaded.faults.is_empty(), options.repair) {
        (true, _) => "the next start drops an unfinished tail",
        (false, true) => "dropping",
        (false, false) => "a repair would drop",
    };
    loaded.dropped.iter().for_each(|part| say(format!("{verb}: {}", part.describe(disk))));
    let contents = format!("{} keys after {} log records", loaded.keys(), loaded.records);
    if loaded.faults.is_empty() {
        say(format!("{shown} is sound: {contents}"));
        return Ok(());
    }
    let lost = Losses::find(disk, &loaded).lines();
    lost.iter().take(MOST_SHOWN).cloned().for_each(&mut *say);
    if lost.len() > MOST_SHOWN {
        say(format!("and {} more, which a repair lists in a file", lost.len() - MOST_SHOWN));
    }
    if !options.repair {
        let remedy = format!("`shuntd check --repair {shown}` would keep {contents}");
        return Err(format!("{shown} is damaged. Restore a backup, or {remedy}").into());
    }
    let copy = keep_copy(disk, &options.path, &lost);
    let copy = copy.map_err(|error| format!("cannot keep a copy: {error}"))?;
    say(format!("the files as they were, and the list of lost keys, are in {}", copy.display()));
    rewrite(disk, &mut loaded)?;
    say(format!("{shown} is repaired, without the parts named above: {contents}"));
    Ok(())
}

fn salvage(disk: &dyn Disk) -> Result<Loaded, Fault> {
    match read_manifest(disk, 0) {
        Err(fault) if fault.is_loss() => {
            let mut loaded = load_listed(disk, guess_manifest(disk)?, 1, |_, _| ())?;
            loaded.faults.insert(0, fault);
            Ok(loaded)
        }
        manifest => load_listed(disk, manifest?, 1, |_, _| ()),
    }
}
