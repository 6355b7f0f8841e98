//! The threads that sync the log and take checkpoints, as steps of the world's scheduler.

use std::sync::Arc;

use fastrand::Rng;
use shuntd::control::Control;
use shuntd::log::OpenRound;
use shuntd::persist::{self, Checkpointer};
use shuntd::shard::Shard;

use crate::disk::SimDisk;

pub struct Storage {
    pub disk: SimDisk,
    /// Whatever ran up to this moment has been synced.
    pub synced_through: u64,
    control: Arc<Control>,
    rng: Rng,
    checkpointer: Checkpointer,
    /// The round under way, with the disk's clock and the moment when it began.
    round: Option<(OpenRound, u64, u64)>,
    /// How often in a thousand steps a sync, and a checkpoint, is started unasked.
    pub unasked_per_mille: [u16; 2],
}

impl Storage {
    /// Recovers, unless the disk dies first, or its cache drops what a failed sync has left there.
    /// No crash may leave files that are refused.
    pub fn start(
        disk: &SimDisk,
        control: &Arc<Control>,
        shards: &mut [Shard],
        mut rng: Rng,
    ) -> Option<Self> {
        let (recovery, link) = persist::connect(control.clone(), Arc::new(disk.clone()));
        shards.iter_mut().for_each(|shard| shard.attach_log(link.clone()));
        let checkpointer = match recovery.run(rng.u32(..), |_, _| ()) {
            _ if disk.is_dead() => return None,
            Ok(checkpointer) => checkpointer,
            Err(fault) if disk.failed_syncs() > 0 && fault.to_string().ends_with("start again") => {
                return None;
            }
            Err(fault) => panic!("recovery is refused: {fault}"),
        };
        Some(Self {
            disk: disk.clone(),
            synced_through: 0,
            control: control.clone(),
            rng,
            checkpointer,
            round: None,
            unasked_per_mille: [0, 0],
        })
    }

    /// Returns whether there may be more to do. Beside busy shards it takes its time.
    pub fn step(&mut self, moment: u64, now_ms: u64, is_alone: bool) -> bool {
        let [syncs, saves] = self.unasked_per_mille.map(|odds| self.rng.u16(..1000) < odds);
        if syncs && !is_alone {
            self.control.logs.request_round();
        }
        if saves && !is_alone {
            self.control.checkpoints.request();
        }
        let has_synced = (is_alone || self.rng.u8(..4) == 0) && self.sync_step(moment);
        let has_saved = (is_alone || self.rng.bool())
            && self.checkpointer.step(|| now_ms).unwrap_or_else(|_| self.disk.is_dead());
        has_synced || has_saved
    }

    fn sync_step(&mut self, moment: u64) -> bool {
        let Control { logs, doorbells, .. } = &*self.control;
        let Some((round, clock, began_at)) = self.round.take() else {
            let is_wanted = logs.is_round_wanted();
            self.round = is_wanted.then(|| (logs.begin_round(), self.disk.clock(), moment));
            return is_wanted;
        };
        if self.disk.sync_as_of(clock, &round.files).is_ok() {
            logs.end_round(round, |shard| doorbells[shard].ring());
            self.synced_through = began_at;
        }
        true
    }
}
