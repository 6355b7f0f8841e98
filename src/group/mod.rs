//! Groups: servers that keep one log by Raft, and fail over without losing an acknowledged write.
//!
//! The leader's shards execute first and commit afterwards. Each round of syncing becomes an entry
//! of the log, and the replies that wait for the round leave when a majority has synced it. A
//! follower's hub replays the committed entries.
//!
//! Nothing here starts a thread, opens a socket or reads a clock: the runtime and the simulator
//! drive a [`Member`] and its [`Worker`]s. `docs/replication.md` explains the whole.

mod check;
mod codec;
mod consensus;
mod entry;
mod files;
pub mod handshake;
mod leave;
mod member;
mod message;
mod roster;
pub mod sentinel;
mod tail;
mod workers;

use std::sync::Arc;

pub use check::check;
pub use leave::{LeaveOptions, leave, leave_group};
pub use member::Member;
pub use message::MAX_MESSAGE_BYTES;
pub use workers::{Step, Worker};

use self::files::MemberManifest;
use crate::control::{Admission, Control};
use crate::log::{Disk, Outbox};
use crate::persist::ServerLink;
use crate::shard::CheckpointLink;

/// Sizes that only affect speed.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Of an entry, a message's entries, and a part of a checkpoint.
    pub part_bytes: usize,
    /// Of the committed entries that stay in memory, unless `maxmemory` allows fewer.
    pub tail_bytes: usize,
    pub segment_bytes: u64,
    /// Of the zeros that are written ahead in a segment.
    pub zeros_bytes: usize,
    /// Rounds that wait for their commit at a time. Fewer make larger entries.
    pub open_rounds: usize,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            part_bytes: message::PART_BYTES,
            tail_bytes: 16 << 20,
            segment_bytes: 16 << 20,
            zeros_bytes: 256 * 1024,
            open_rounds: 2,
        }
    }
}

/// A member, the workers that it needs, and the link that each shard is to be given.
pub type Parts = (Member, [Box<dyn Worker>; 3], CheckpointLink);

/// Makes the server a member of the group in its settings. `seed` is a random number.
pub fn connect(
    control: Arc<Control>,
    disk: Arc<dyn Disk>,
    tuning: Tuning,
    seed: u64,
) -> Result<Parts, String> {
    let address = control.config().announce.clone().expect("a member has an address");
    let manifest = MemberManifest::read(&*disk).map_err(|fault| fault.to_string())?;
    if let Some(owner) = manifest.as_ref().map(|it| &it.address).filter(|it| **it != address) {
        return Err(format!(
            "{} is the directory of the member {owner}, and this server is {address}. Nothing was \
             changed; correct --announce or --dir",
            disk.path("")
        ));
    }
    control.loading.set(true);
    control.group.set_admission(Admission::Closed);
    let doorbell = control.group.doorbell.clone();
    control.logs.divert_to(Outbox::new(move || doorbell.ring()));
    let (server, for_shards) = ServerLink::new(control, disk);
    let (workers, each) = workers::connect(server, tuning);
    Ok((Member::new(address, manifest.is_some(), workers, tuning, seed), each, for_shards))
}
