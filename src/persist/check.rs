//! `shuntd check`: verifies a data directory, and salvages a damaged one.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::files::{commit, data_files, remove_unlisted};
use super::load::{Loaded, load_listed, read_manifest};
use super::save::CheckpointFile;
use crate::log::{
    Directory, Disk, Fault, FileKind, Found, Generation, MANIFEST, Manifest, Reader, Run,
};
use crate::store::SaveStep;

#[derive(clap::Args)]
pub struct CheckOptions {
    /// The data directory, which no server may be using
    dir: PathBuf,
    /// Keep a copy of the files, drop what is damaged or depends on it, and say what that was
    #[arg(long)]
    repair: bool,
}

/// Tells `say` what it finds. It fails unless the directory is now fit to start from.
pub fn check(options: &CheckOptions, mut say: impl FnMut(String)) -> Result<(), Box<dyn Error>> {
    let (path, repair) = (&*options.dir, options.repair);
    let shown = path.display();
    let disk = Directory::lock(path, repair).map_err(|error| format!("{shown}: {error}"))?;
    if data_files(&disk)?.is_empty() && disk.open(MANIFEST).is_err() {
        return Err(format!("{shown} holds no shuntd data").into());
    }
    let mut loaded = match read_manifest(&disk, 0) {
        Err(fault) if fault.is_loss() => {
            let mut loaded = load_listed(&disk, guess_manifest(&disk)?, 1, |_, _| ())?;
            loaded.faults.insert(0, fault);
            loaded
        }
        manifest => load_listed(&disk, manifest?, 1, |_, _| ())?,
    };
    loaded.faults.iter().for_each(|fault| say(fault.to_string()));
    let is_sound = loaded.faults.is_empty();
    let verb = match (is_sound, repair) {
        (true, _) => "the next start drops an unfinished tail",
        (false, true) => "dropping",
        (false, false) => "a repair would drop",
    };
    loaded.dropped.iter().for_each(|part| say(format!("{verb}: {}", part.describe(&disk))));
    let contents = format!("{} keys after {} log records", loaded.keys(), loaded.records);
    if is_sound {
        say(format!("{shown} is sound: {contents}"));
    } else if repair {
        let copy =
            keep_copy(&disk, path).map_err(|error| format!("cannot keep a copy: {error}"))?;
        say(format!("the files as they were are in {}", copy.display()));
        rewrite(&disk, &mut loaded)?;
        say(format!("{shown} is repaired, without the parts named above: {contents}"));
    } else {
        let remedy = format!("`shuntd check --repair {shown}` would keep {contents}");
        return Err(format!("{shown} is damaged. Restore a backup, or {remedy}").into());
    }
    Ok(())
}

/// Takes the newest checkpoint, and each later generation of logs as a run of its own.
fn guess_manifest(disk: &dyn Disk) -> Result<Manifest, Fault> {
    let names = data_files(disk)?;
    let checkpoint = names.iter().filter_map(|name| Generation::of_checkpoint(name)).max();
    let mut manifest = Manifest { checkpoint, ..Manifest::default() };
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

/// A repair changes no file in place, so links do as copies and need no space.
fn keep_copy(disk: &dyn Disk, path: &Path) -> Result<PathBuf, Box<dyn Error>> {
    let mut candidates = (1..).map(|number| path.join(format!("before-repair-{number}")));
    let copy = candidates.find(|candidate| !candidate.exists()).expect("numbers do not run out");
    let target = Directory::create(&copy)?;
    let manifest = disk.open(MANIFEST).is_ok().then(|| MANIFEST.to_owned());
    for name in data_files(disk)?.into_iter().chain(manifest) {
        let (from, to) = (path.join(&name), copy.join(&name));
        fs::hard_link(&from, &to).or_else(|_| fs::copy(&from, &to).map(drop))?;
        target.open(&name)?.sync()?;
    }
    target.sync_names()?;
    Ok(copy)
}

/// Replaces all the files with one checkpoint of what was salvaged.
fn rewrite(disk: &dyn Disk, loaded: &mut Loaded) -> Result<(), Fault> {
    let names = data_files(disk)?;
    let mut generations = (loaded.manifest.next_generation().0..).map(Generation);
    let is_free = |at: &Generation| !names.contains(&at.checkpoint_name());
    let generation = generations.find(is_free).expect("numbers do not run out");
    let time = loaded.store.time();
    let (salt, slice) = (loaded.manifest.salt, &mut loaded.store.slices[0]);
    let mut write = || -> io::Result<u64> {
        let mut file = CheckpointFile::create(disk, generation, salt)?;
        file.time = time;
        slice.begin_saving();
        while slice.is_saving() {
            let mut step = SaveStep { budget_bytes: 1 << 20, ..SaveStep::default() };
            slice.save_step(&mut step);
            step.saved.iter().try_for_each(|saved| file.add(saved))?;
        }
        file.finish(disk)
    };
    write().map_err(|error| Fault::io(disk.path(&generation.checkpoint_name()), error))?;
    let manifest = Manifest { salt, checkpoint: Some(generation), runs: Vec::new() };
    commit(disk, &manifest)?;
    remove_unlisted(disk, &manifest);
    Ok(())
}
