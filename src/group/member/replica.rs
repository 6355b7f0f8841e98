//! Keeps the shards' data a prefix of the log: loads the checkpoint, has the hub replay committed
//! entries, and starts again if the data holds effects that the log has lost.

use bytes::Bytes;

use super::Member;
use super::queue_lines::settings_in;
use crate::group::entry::{Entry, Position, Unfinished};
use crate::group::message::Status;
use crate::group::workers::{CheckpointJob, Done};
use crate::log::Time;
use crate::persist::replay_strictly;
use crate::shard::Order;
use crate::store::Store;

/// The hub is given no more while it has so many replays to do.
const MAX_REPLAYS: usize = 2;
/// A member with no more than this many entries to replay could lead at once.
pub const READY_WITHIN_ENTRIES: u64 = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    /// The data must be loaded before it is used.
    #[default]
    Stale,
    Loading,
    /// What is being loaded has gone stale. A second load would undo the replays after the first.
    LoadingInVain,
    Loaded,
}

#[derive(Default)]
pub struct Replica {
    state: State,
    /// The data has the effects of the log up to here, and no others. On a leader, and on one that
    /// has been deposed, that may be past the commit.
    pub executed: Position,
    /// The next entry to read, and the records of an unfinished round before it.
    next_index: u64,
    unfinished: Unfinished,
    /// Replays that the hub has yet to finish.
    pub replays: usize,
    pub loads: u64,
    /// The last look at the log left committed entries unread.
    is_behind: bool,
    /// The time of the last record that was replayed.
    log_time: Time,
    /// What a leader's queue clock showed, and when.
    pub leader_time: Option<(u64, u64)>,
}

impl Replica {
    pub fn invalidate(&mut self) {
        self.state = match self.state {
            State::Loading | State::LoadingInVain => State::LoadingInVain,
            State::Stale | State::Loaded => State::Stale,
        };
    }

    pub fn is_loaded(&self) -> bool {
        self.state == State::Loaded
    }

    /// The leader's shards have executed the records that end here.
    pub fn advance_to(&mut self, executed: Position) {
        (self.executed, self.next_index) = (executed, executed.index + 1);
        self.unfinished = Unfinished::default();
    }

    /// Whether the hub has replayed every entry up to `index`.
    pub fn has_replayed(&self, index: u64) -> bool {
        self.is_loaded() && self.next_index > index && self.replays == 0
    }

    /// Gives the records that the entry completes.
    fn read(&mut self, Entry { at, payload }: Entry) -> Option<Bytes> {
        let records = self.unfinished.add(payload);
        self.next_index = at.index + 1;
        if self.unfinished.is_empty() {
            self.executed = at;
        }
        records
    }
}

impl Member {
    /// Whether this member could take clients soon after an election.
    pub(super) fn is_ready(&self) -> bool {
        let is_near = |committed| committed < self.replica.next_index + READY_WITHIN_ENTRIES;
        self.replica.is_loaded()
            && (self.service.is_following() || self.service.is_open())
            && self.failure.is_none()
            && !self.handover.is_stopping()
            && self.raft.as_ref().is_some_and(|raft| is_near(raft.committed()))
    }

    /// Follows the log while no client is served. A follower replays at each tick, in batches.
    pub(super) fn advance_replica(&mut self, is_tick: bool) {
        let Some((raft, tail)) = self.raft.as_ref().and_then(|raft| Some((raft, raft.tail()?)))
        else {
            return;
        };
        let replica = &mut self.replica;
        if replica.is_loaded() && !tail.has(replica.executed) {
            tracing::info!("reloading, because the group's log has gone another way");
            replica.invalidate();
        }
        if !self.service.is_following() || self.checkpoints.awaits_cut() {
            return;
        }
        match replica.state {
            // The shards must finish their snapshot before its slices are replaced.
            State::Stale if !self.checkpoints.is_copying() => {
                replica.state = State::Loading;
                replica.advance_to(tail.base.at);
                replica.loads += 1;
                self.workers.checkpoints.add(CheckpointJob::Load(tail.base.generation));
            }
            State::Loaded if is_tick || replica.is_behind || raft.is_leader() => {
                let mut batches = Vec::new();
                while replica.replays + batches.len() < MAX_REPLAYS
                    && replica.next_index <= raft.committed()
                    && let entries @ [_, ..] = &raft.committed_from(replica.next_index)[..]
                {
                    let end = self.queue_lines.end_of_replay(replica.next_index);
                    let entries = entries.iter().take_while(|it| it.at.index <= end);
                    let records = entries.filter_map(|it| replica.read(it.clone())).collect();
                    batches.push((records, replica.executed.index));
                }
                replica.is_behind = replica.next_index <= raft.committed();
                batches.into_iter().for_each(|(records, index)| self.replay(records, index));
            }
            _ => {}
        }
    }

    /// Has the hub report once it has carried out its earlier orders, and has passed on all that
    /// the shards have written.
    pub(super) fn wait_for_hub(&mut self) {
        self.replay(Vec::new(), self.replica.executed.index);
    }

    /// The hub does this in a gather. The records are those of the entries up to `index`.
    fn replay(&mut self, records: Vec<Bytes>, index: u64) {
        let (reporter, config) = (self.workers.reporter.clone(), self.config.clone());
        let replay = move |store: &mut Store| {
            reporter.report(match replay_strictly(store, &records) {
                Ok(()) => {
                    let time = (!records.is_empty()).then(|| store.time());
                    Done::Replayed { index, time, settings: settings_in(store, &config) }
                }
                Err(reason) => {
                    Done::Failed(format!("cannot follow the log before entry {index}: {reason}"))
                }
            });
        };
        self.replica.replays += 1;
        self.workers.server.order(Order::Replay(Box::new(replay)));
    }

    pub(super) fn handle_replayed(&mut self, time: Option<Time>) {
        self.replica.replays -= 1;
        self.replica.log_time = time.unwrap_or(self.replica.log_time);
        self.set_clock();
    }

    pub(super) fn follow_clock(&mut self, leader: Status) {
        if leader.is_open && self.raft.as_ref().is_some_and(|raft| raft.term() == leader.term) {
            self.replica.leader_time = Some((leader.queue_ms, self.now_ms));
            self.set_clock();
        }
    }

    /// Leases and delays go on by the last leader's clock, however wrong this machine's is, and
    /// never behind the log. Only a member that has heard no leader has to trust its wall clock.
    fn set_clock(&self) {
        let (clocks, mut log_time) = (&self.control.clocks, self.replica.log_time);
        if let Some((queue_ms, heard_ms)) = self.replica.leader_time {
            let queue_ms = log_time.queue_ms.max(queue_ms + self.now_ms - heard_ms);
            log_time = Time { queue_ms, ..clocks.at(self.now_ms) };
        }
        if self.service.is_following() {
            clocks.resume(self.now_ms, log_time);
        }
    }

    pub(super) fn handle_loaded(&mut self, generation: u64, outcome: Result<Time, String>) {
        let is_wanted = std::mem::take(&mut self.replica.state) == State::Loading;
        let tail = self.raft.as_ref().and_then(|raft| raft.tail()).filter(|_| is_wanted);
        match outcome {
            // Meanwhile a newer checkpoint has become the base.
            _ if tail.is_none_or(|tail| tail.base.generation != generation) => {}
            Ok(time) => {
                self.replica.log_time = time;
                (self.replica.state, self.replica.is_behind) = (State::Loaded, true);
                // Until the hub has done this, it may not have installed the data.
                self.wait_for_hub();
            }
            Err(reason) => self.fail(reason),
        }
    }
}
