//! How a server gets into a group: by founding it, or by a leader's invitation.
//!
//! A group is founded only when every server in `--members` says that it is in none. So members
//! that have lost their disks never found a second one beside a member that has not.

use super::Member;
use super::peers::Peer;
use crate::config::Address;
use crate::group::codec::draw_id;
use crate::group::consensus::Consensus;
use crate::group::entry::{Base, Position};
use crate::group::files::MemberManifest;
use crate::group::message::Sender;
use crate::group::roster::Roster;
use crate::group::workers::{Adoption, CheckpointJob, LogJob, Opened};

/// Where every group's log begins: with a checkpoint of the founder's data.
const START: Position = Position { index: 1, term: 1 };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// The directory is being read, or made a member's.
    Opening,
    /// It is in no group.
    Unclaimed {
        has_data: bool,
    },
    /// Its data is being written as the first checkpoint of this group.
    Founding {
        group: u64,
    },
    Joined,
}

impl Member {
    pub(super) fn try_to_form(&mut self) {
        match self.standing {
            Standing::Unclaimed { has_data } if self.failure.is_none() => self.seek_group(has_data),
            Standing::Joined => self.refuse_another_group(),
            _ => {}
        }
    }

    fn seek_group(&mut self, has_data: bool) {
        let listed = || self.live_peers().filter(|(it, _)| self.config.members.contains(it));
        let is_inviting = |peer: &Peer| peer.status.is_leader && peer.status.lists_receiver;
        let invitation = listed().find(|(_, peer)| is_inviting(peer));
        let agrees = |peer: &Peer, data: bool| matches!(&peer.candidacy, Some((members, has)) if *members == self.config.members && *has == data);
        let rival = listed().find(|(_, peer)| agrees(peer, true)).or(invitation);
        let empty = listed().filter(|(_, peer)| agrees(peer, false)).count();
        let founds = has_data || self.config.members[0] == self.address;
        if let Some((rival, _)) = rival.filter(|_| has_data) {
            self.refuse(format!(
                "{} and {rival} hold unrelated data, and only one member may bring data to a \
                 group. Nothing was changed; give one of them an empty directory",
                self.address
            ));
        } else if let Some(group) = invitation.map(|(_, peer)| peer.sender.group) {
            let id = draw_id(&mut self.rng);
            self.open(Adoption::New(self.manifest(group, id, None), 0));
        } else if founds && empty + 1 == self.config.members.len() {
            let group = draw_id(&mut self.rng);
            self.standing = Standing::Founding { group };
            self.workers.checkpoints.add(CheckpointJob::Seed(group as u32));
        }
    }

    /// A member whose group is not the one that most of its `--members` are in can never serve.
    fn refuse_another_group(&mut self) {
        let members = &self.config.members;
        let in_group = |group| {
            let peers = self.live_peers().filter(move |(_, peer)| peer.sender.group == group);
            peers.map(|(address, _)| address).filter(|it| members.contains(it))
        };
        let groups = self.live_peers().map(|(_, peer)| peer.sender.group);
        let others = groups.filter(|group| ![0, self.me.group].contains(group));
        let majority =
            others.map(in_group).map(Vec::from_iter).find(|it| it.len() > members.len() / 2);
        if let Some(majority) = majority.map(Address::join) {
            self.refuse(format!(
                "{} has the data of another group than {majority}. Nothing was changed; correct \
                 --members, or give it an empty directory",
                self.address
            ));
        }
    }

    /// Stops once the other side has had time to hear of the conflict too.
    fn refuse(&mut self, reason: String) {
        self.failure.get_or_insert((reason, self.now_ms + self.timeout_ms()));
    }

    pub(super) fn found(&mut self, group: u64, generation: u64, size_bytes: u64) {
        let id = draw_id(&mut self.rng);
        let roster = Roster::founded_by(id, &self.address, &self.config.members);
        let base = Base { at: START, roster, generation, size_bytes };
        tracing::info!("founding a group of {}", Address::join(&self.config.members));
        self.open(Adoption::New(self.manifest(group, id, Some(base)), START.term));
    }

    /// The votes and acknowledgements of the old id are forgotten, so it must never be used again.
    /// The log stays, as a learner's.
    pub(super) fn take_new_id(&mut self, witness: &Address) {
        tracing::warn!(
            "{witness} has seen this member with more than its directory holds, so that is an old \
             copy; it rejoins as a learner"
        );
        let id = draw_id(&mut self.rng);
        self.open(Adoption::NewId(id));
    }

    fn manifest(&self, group: u64, id: u64, base: Option<Base>) -> MemberManifest {
        MemberManifest { group, id, address: self.address.clone(), base, first_segment: 1 }
    }

    fn open(&mut self, adoption: Adoption) {
        (self.standing, self.raft) = (Standing::Opening, None);
        self.replica.invalidate();
        self.checkpoints.invalidate();
        self.transfers = Default::default();
        self.workers.log.add(LogJob::Open(adoption));
    }

    pub(super) fn handle_opened(&mut self, Opened { manifest, contents, next_generation }: Opened) {
        let (MemberManifest { group, id, .. }, frames) = (manifest, contents.frames);
        self.me = Sender { group, id, run: self.me.run, first_frames: frames, frames };
        self.peers.reset(contents.watermarks);
        self.checkpoints.next_generation = self.checkpoints.next_generation.max(next_generation);
        let raft = Consensus::new(id, contents.tail, contents.state, self.tuning, self.rng.fork());
        let members = raft.roster().addresses();
        if !members.is_empty() && members != self.config.members {
            tracing::warn!("the members are {}, whatever --members says", Address::join(&members));
        }
        (self.standing, self.raft) = (Standing::Joined, Some(raft));
    }
}
