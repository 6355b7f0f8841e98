//! What goes wrong in a group. A passing fault may strike any number of machines at once; a disk is
//! lost only where a majority keep theirs.

use super::cluster::{Cluster, Weather, address};
use super::node::{Node, TIMEOUT_MS};
use super::note;
use crate::disk::SimDisk;
use crate::world::pick;

impl Cluster {
    /// Some passing faults, each before the last has ended.
    pub fn storm(&mut self) {
        let rng = &mut self.rng;
        let [loss, repeat, late] = [[0, 0, 10], [0, 0, 20], [0, 0, 10]].map(|it| pick(rng, &it));
        self.weather = Weather { loss, repeat, late };
        for _ in 0..self.rng.usize(1..=4) {
            let pause_ms = pick(&mut self.rng, &[10, 60, 2 * TIMEOUT_MS, 3 * TIMEOUT_MS]);
            let pause_ms = self.rng.u64(..pause_ms);
            let busy_ms = self.rng.u64(..10);
            self.run_for(pause_ms);
            self.clients.top_up();
            self.run_for(busy_ms);
            self.strike();
        }
        let span_ms = self.rng.u64(..3 * TIMEOUT_MS);
        self.run_for(span_ms);
    }

    fn any(&mut self) -> usize {
        self.rng.choice(&self.wanted).copied().expect("a group has members")
    }

    fn strike(&mut self) {
        let at = self.leader().filter(|_| self.rng.bool()).unwrap_or_else(|| self.any());
        let until_ms = self.now_ms + self.rng.u64(..4 * TIMEOUT_MS);
        let (kind, loses_power) = (self.rng.u8(..12), self.rng.bool());
        let node = &mut self.nodes[at];
        let Some(process) = &mut node.process else {
            return;
        };
        match kind {
            0 => node.crash(loses_power, until_ms),
            1 => node.disk.die_after(self.rng.u64(..30)),
            2 | 3 => node.frozen_until_ms = until_ms + TIMEOUT_MS,
            4 => node.stalled_until_ms = until_ms + 2 * TIMEOUT_MS,
            5 => process.stop(pick(&mut self.rng, &[self.now_ms, until_ms])),
            6 => _ = process.world.control.checkpoints.request(),
            7 => self.clients.errands.push("GROUP HANDOVER".into()),
            8 => {
                note("every member loses power", true);
                let running = self.nodes.iter_mut().filter(|node| node.process.is_some());
                running.for_each(|node| node.crash(true, until_ms));
            }
            _ => {
                let ways = pick(&mut self.rng, &[[true, true], [true, false], [false, true]]);
                note("a link fails in one direction", ways != [true, true]);
                self.cuts.clear();
                self.isolate(at, ways);
            }
        }
    }

    /// Cuts what the machine sends, what it is sent, or both.
    fn isolate(&mut self, at: usize, [outward, inward]: [bool; 2]) {
        for other in 0..self.nodes.len() {
            self.cuts.extend(outward.then_some((at, other)));
            self.cuts.extend(inward.then_some((other, at)));
        }
    }

    /// Replaces a leader behind its back. With no write waiting for its commit, nothing but the
    /// question to a majority keeps that one from answering a read when it wakes.
    pub fn depose_in_silence(&mut self) {
        self.clients.are_quiet = true;
        self.run_for(TIMEOUT_MS);
        if let Some(leader) = self.leader() {
            let reigns = self.clients.reigns();
            self.isolate(leader, [true; 2]);
            self.nodes[leader].frozen_until_ms = u64::MAX;
            self.run_until("another leads", |cluster| cluster.clients.reigns() > reigns);
            self.nodes[leader].frozen_until_ms = 0;
            self.run_for(TIMEOUT_MS / 5);
            self.cuts.clear();
        }
        self.clients.are_quiet = false;
    }

    /// Gives a minority of a group that is well empty disks, or old copies of their own.
    ///
    /// At worst the rest are kept behind until then, and the leader goes at the same time. Only the
    /// leader then has the last writes, and the others must not elect one of themselves.
    pub fn lose_disks(&mut self) {
        let mut others = Vec::from_iter(self.wanted.iter().copied());
        self.rng.shuffle(&mut others);
        let (is_worst, is_copy) = (self.rng.bool(), self.rng.bool());
        let count = self.rng.usize(1..=(others.len() - 1) / 2);
        let mut disks = Vec::from_iter(others.iter().map(|at| match is_copy {
            true => self.nodes[*at].copy_of_disk(self.rng.fork()),
            false => SimDisk::new(self.rng.fork()),
        }));
        // A copy shows only to a peer that has heard of later writes, and has synced that.
        for round in 0..2 * u8::from(is_copy) {
            self.ask(&format!("SET later {round}"));
            self.run_for(TIMEOUT_MS / 2);
        }
        self.heal();
        let leader = self.leader().expect("the group is well");
        let spared = others.iter().position(|at| is_worst && *at == leader);
        spared.map(|at| (others.remove(at), disks.remove(at)));
        if is_worst {
            others[(others.len() / 2).max(count)..]
                .iter()
                .copied()
                .for_each(|at| self.isolate(at, [true; 2]));
            self.ask("INCR last");
            self.nodes[leader].crash(false, self.now_ms + 5 * TIMEOUT_MS);
            self.cuts.clear();
        }
        for (at, disk) in others.into_iter().zip(disks).take(count) {
            self.nodes[at].crash(false, self.now_ms + self.rng.u64(..TIMEOUT_MS));
            self.nodes[at].disk = disk;
            self.nodes[at].members = self.wanted.iter().copied().map(address).collect();
        }
        note("a member restarts empty", !is_copy);
        note("a member restarts from an old copy", is_copy);
        note("two members lose their disks", count == 2);
        self.run_for(if is_worst { 3 * TIMEOUT_MS } else { 0 });
    }

    /// Has the operator grow the group, shrink it, or replace a member.
    pub fn change_members(&mut self) {
        let (joining, leaving) = match (self.wanted.len(), self.rng.bool()) {
            (_, true) => (1, 1),
            (3, _) => (2, 0),
            _ => (0, 2),
        };
        note("a member is replaced", joining == leaving);
        note("a group grows to five", joining > leaving);
        note("a group shrinks to three", joining < leaving);
        let first = self.nodes.len();
        let members =
            Vec::from_iter(self.wanted.iter().copied().chain(first..first + joining).map(address));
        for _ in 0..leaving {
            let at = self.any();
            self.wanted.remove(&at);
        }
        for at in first..first + joining {
            self.nodes.push(Node::new(address(at), &members, self.rng.fork()));
            self.wanted.insert(at);
        }
    }

    /// Switches off the machines that have been removed.
    pub fn retire(&mut self) {
        for at in (0..self.nodes.len()).filter(|at| !self.wanted.contains(at)) {
            self.nodes[at].crash(false, u64::MAX);
        }
    }
}
