//! The steps by which a directory changes its kind: a single server's data becomes a group's first
//! checkpoint, and a member's data a single server's. A crash leaves one kind or the other.

use super::backups::{identify, read_manifest};
use super::files::{commit, data_files, remove_leftovers};
use super::save::write_whole;
use crate::log::{CheckpointId, Disk, Fault, Generation, Manifest};
use crate::store::Store;

/// Writes what a single server's directory holds as one more checkpoint, which that server would
/// take for a leftover. Returns its number and its size.
pub fn add_checkpoint(
    disk: &dyn Disk,
    store: &mut Store,
    salt: u32,
) -> Result<(Generation, u64), Fault> {
    let mut manifest = read_manifest(disk, salt)?;
    commit(disk, &manifest)?;
    remove_leftovers(disk, &mut manifest);
    let id = CheckpointId { generation: manifest.next_generation(), salt };
    commit(disk, &Manifest { leftover: Some(id), ..manifest })?;
    Ok((id.generation, write_whole(disk, id, store)?))
}

/// Makes `store` a single server's data, in place of a member's, whose checkpoints have `salt`.
pub fn replace_data(
    disk: &dyn Disk,
    store: &mut Store,
    salt: u32,
    base: Generation,
) -> Result<(), Fault> {
    let found =
        Vec::from_iter(data_files(disk)?.iter().filter_map(|it| Generation::of_checkpoint(it)));
    for id in found.iter().filter(|at| **at != base).map(|at| identify(disk, *at)) {
        if id.salt == salt {
            disk.remove(&id.name()).map_err(|error| Fault::io(disk.path(&id.name()), error))?;
        }
    }
    let generation = Generation(found.iter().max().unwrap_or(&base).0 + 1);
    let checkpoint = CheckpointId { generation, salt };
    write_whole(disk, checkpoint, store)?;
    let leftover = Some(identify(disk, base));
    let mut manifest = Manifest { salt, checkpoint: Some(checkpoint), leftover, runs: Vec::new() };
    commit(disk, &manifest)?;
    remove_leftovers(disk, &mut manifest);
    Ok(())
}
