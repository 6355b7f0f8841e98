//! Replaces a damaged directory's files with what was salvaged from them.

use std::collections::BTreeMap;
use std::error::Error;
use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::{Path, PathBuf};

use super::backups::identify;
use super::files::{commit, data_files, remove_leftovers};
use super::load::Loaded;
use super::save::write_whole;
use crate::log::{
    CheckpointId, Directory, Disk, Fault, FileKind, Found, Generation, MANIFEST, Manifest, RESERVE,
    Reader, Run,
};

const LOST_KEYS: &str = "lost-keys.txt";

/// Takes the newest checkpoint, and each later generation of logs as a run of its own.
pub fn guess_manifest(disk: &dyn Disk) -> Result<Manifest, Fault> {
    let names = data_files(disk)?;
    let checkpoint = names.iter().filter_map(|name| Generation::of_checkpoint(name)).max();
    let id = checkpoint.map(|generation| identify(disk, generation));
    let mut manifest = Manifest { checkpoint: id, ..Manifest::default() };
    let mut starts: BTreeMap<Generation, Vec<u64>> = BTreeMap::new();
    let logs = names.iter().filter_map(|name| Generation::of_log(name));
    for (generation, shard) in logs.filter(|(generation, _)| Some(*generation) >= checkpoint) {
        let starts = starts.entry(generation).or_default();
        starts.resize(starts.len().max(shard + 1), 0);
        let mut reader = match Reader::open(disk, &generation.log_name(shard), FileKind::Log) {
            Err(fault) if fault.is_loss() => continue,
            opened => opened?,
        };
        manifest.salt = reader.salt ^ Manifest::default().log_salt(generation, shard);
        starts[shard] = match reader.next(1)? {
            Found::Frame { number, .. } => number.saturating_sub(1),
            // Whatever other logs need of an empty one lies in its earlier files.
            Found::End => u64::MAX / 2,
            _ => 0,
        };
    }
    let run = |(Generation(at), starts)| Run { generations: at..=at, starts, ends: None };
    manifest.runs = starts.into_iter().map(run).collect();
    Ok(manifest)
}

/// Keeps the files in a new folder, with the list of `lost` keys, and returns the folder. A repair
/// changes no file in place, so links do as copies and need no space.
pub fn keep_copy(
    disk: &Directory,
    path: &Path,
    lost: &[String],
) -> Result<PathBuf, Box<dyn Error>> {
    let mut candidates = (1..).map(|number| path.join(format!("before-repair-{number}")));
    let copy = candidates.find(|candidate| !candidate.exists()).expect("numbers do not run out");
    // The repair may need that space, and the next start sets it aside again.
    disk.remove(RESERVE).ok();
    fs::create_dir(&copy)?;
    let parent = fs::metadata(path)?;
    chown(&copy, Some(parent.uid()), Some(parent.gid())).ok();
    let target = Directory::unlocked(&copy)?.with_owner_of(disk);
    let manifest = disk.open(MANIFEST).is_ok().then(|| MANIFEST.to_owned());
    for name in data_files(disk)?.into_iter().chain(manifest) {
        let (from, to) = (path.join(&name), copy.join(&name));
        if fs::hard_link(&from, &to).is_err() {
            target.create(&name)?;
            fs::copy(&from, &to)?;
        }
        target.open(&name)?.sync()?;
    }
    target.create(LOST_KEYS)?.write_at(0, (lost.join("\n") + "\n").as_bytes())?;
    target.sync_names()?;
    disk.sync_names()?;
    Ok(copy)
}

/// Replaces all the files with one checkpoint of what was salvaged.
pub fn rewrite(disk: &dyn Disk, loaded: &mut Loaded) -> Result<(), Fault> {
    let names = data_files(disk)?;
    let mut generations = (loaded.manifest.next_generation().0..).map(Generation);
    let is_free = |at: &Generation| !names.contains(&at.checkpoint_name());
    let generation = generations.find(is_free).expect("numbers do not run out");
    let salt = fastrand::u32(..);
    write_whole(disk, CheckpointId { generation, salt }, &mut loaded.store)?;
    let checkpoint = Some(CheckpointId { generation, salt });
    let leftover = loaded.manifest.checkpoint.map(|id| identify(disk, id.generation));
    let mut manifest = Manifest { salt, checkpoint, leftover, runs: Vec::new() };
    commit(disk, &manifest)?;
    // The copy has them all, and one with a damaged header would not pass for the leftover.
    for name in names.iter().filter(|name| disk.open(name).is_ok()) {
        disk.remove(name).map_err(|error| Fault::io(disk.path(name), error))?;
    }
    remove_leftovers(disk, &mut manifest);
    Ok(())
}
