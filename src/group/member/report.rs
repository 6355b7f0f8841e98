//! What a member says of itself to its peers, and of the group to the rest of its process.

use std::collections::BTreeSet;

use super::Member;
use super::forming::Standing;
use super::replica::READY_WITHIN_ENTRIES;
use crate::config::Address;
use crate::control::{MemberView, Role, View};
use crate::group::message::{Body, Status};

/// What of a member's status is told at once when it changes.
pub type Part = (Standing, u64, [bool; 3]);

impl Member {
    /// Tells everyone at each heartbeat, and at once when its [`Part`] changes.
    pub(super) fn report(&mut self, is_heartbeat: bool) {
        let status = self.status();
        let part =
            (self.standing, status.term, [status.is_leader, status.is_open, status.is_ready]);
        let has_changed = self.told.replace(part) != Some(part);
        let lead = self.leader().map(|(address, status)| (address, status.is_open));
        let published = self.control.group.view().expect("it was published at the start");
        let is_news = lead != published.leader.as_ref().map(|it| (it, published.is_open));
        if is_heartbeat || has_changed || is_news {
            self.publish_view();
        }
        if is_heartbeat || has_changed {
            self.send_status(status);
        }
    }

    fn send_status(&mut self, status: Status) {
        let members = self.members();
        let heard = self
            .live_peers()
            .filter(|(_, peer)| peer.status.lists_receiver || peer.candidacy.is_some());
        let mut receivers = BTreeSet::from_iter(heard.map(|(address, _)| address.clone()));
        receivers.extend(members.iter().filter(|it| **it != self.address).cloned());
        for to in receivers {
            let candidacy = |has_data| Body::Candidacy { members: members.clone(), has_data };
            let body = match self.standing {
                Standing::Opening | Standing::Founding { .. } => return,
                Standing::Unclaimed { has_data } => candidacy(has_data),
                Standing::Joined => Body::Status {
                    status: Status { lists_receiver: members.contains(&to), ..status },
                },
            };
            self.send(&to, body);
            if status.is_open {
                self.send(&to, self.control.hindrances().into());
            }
        }
    }

    fn status(&self) -> Status {
        let sentinel_port = self.config.sentinel_port;
        self.raft.as_ref().map_or(Status { sentinel_port, ..Status::default() }, |raft| Status {
            term: raft.term(),
            is_leader: raft.is_leader(),
            is_open: self.service.is_open(),
            is_ready: self.is_ready(),
            lists_receiver: true,
            synced: raft.synced(),
            committed: raft.committed(),
            queue_ms: self.control.clocks.at(self.now_ms).queue_ms,
            sentinel_port,
        })
    }

    /// By the roster, or by `--members` until there is one.
    fn members(&self) -> Vec<Address> {
        let roster = self.raft.as_ref().map(|raft| raft.roster().addresses());
        roster.filter(|it| !it.is_empty()).unwrap_or_else(|| self.config.members.clone())
    }

    /// The leader of the latest term that this member knows of, if that has been heard lately.
    pub(super) fn leader(&self) -> Option<(&Address, Status)> {
        let own = self.status();
        let others = self.live_members().map(|(address, peer)| (address, peer.status));
        let all = others.chain([(&self.address, own)]);
        all.filter(|(_, it)| it.is_leader && it.term >= own.term).max_by_key(|(_, it)| it.term)
    }

    pub(super) fn publish_view(&self) {
        self.control.group.publish(self.view());
    }

    pub(super) fn view(&self) -> View {
        let (own, leader) = (self.status(), self.leader());
        let committed = leader.map_or(0, |(_, it)| it.committed).max(own.committed);
        let members = self.members().into_iter().map(|it| self.member_view(it, committed));
        let upstream = leader.filter(|(_, it)| it.is_open).and_then(|(it, _)| self.peers.get(it));
        let mut view = View {
            term: own.term,
            committed,
            members: members.collect(),
            leader: leader.map(|(address, _)| address.clone()),
            is_open: leader.is_some_and(|(_, it)| it.is_open),
            upstream: upstream.map(|peer| peer.hindrances),
            majority: self.raft.as_ref().map_or(0, |raft| raft.roster().majority()),
            obstacle: String::new(),
            loads: self.replica.loads,
        };
        if !view.is_open {
            view.obstacle = self.obstacle(&view);
        }
        view
    }

    fn member_view(&self, address: Address, committed: u64) -> MemberView {
        let live = self.live_members().find(|(it, _)| **it == address).map(|(_, peer)| peer);
        let (id, status) = match (address == self.address, self.peers.get(&address)) {
            (true, _) => (self.me.id, self.status()),
            (_, Some(peer)) if peer.sender.group == self.me.group => (peer.sender.id, peer.status),
            _ => (0, Status::default()),
        };
        let seats = self.raft.iter().flat_map(|raft| &raft.roster().seats);
        let seat = seats.filter(|it| it.address == address && (id == 0 || it.id == id)).last();
        let role = match seat {
            _ if self.leader().is_some_and(|(leader, _)| *leader == address) => Role::Leader,
            Some(seat) if seat.is_voter => Role::Follower,
            _ if id != 0 || seat.is_some_and(|seat| seat.id != 0) => Role::Learner,
            _ => Role::Waiting,
        };
        let mut followers = self.raft.iter().flat_map(|raft| raft.followers());
        let synced = followers.find(|it| it.id == id).map_or(0, |it| it.synced).max(status.synced);
        let lag = committed.saturating_sub(synced);
        MemberView {
            is_reachable: live.is_some() || address == self.address,
            is_ready: status.is_ready && lag < READY_WITHIN_ENTRIES,
            address,
            id: seat.map_or(id, |seat| seat.id),
            role,
            synced,
            lag,
            sentinel_port: status.sentinel_port,
        }
    }

    fn obstacle(&self, view: &View) -> String {
        let is_heard = |address: &Address| self.live_peers().any(|(it, _)| it == address);
        let members = view.members.iter().map(|it| &it.address);
        let silent = Address::join(members.filter(|it| **it != self.address && !is_heard(it)));
        let settled = self.live_peers().find(|(_, peer)| peer.sender.group != 0);
        let differs = |members: &Vec<Address>| *members != self.config.members;
        let mut peers = self.live_peers();
        let dissenter = peers.find(|(_, it)| it.candidacy.iter().any(|(list, _)| differs(list)));
        match (self.standing, &view.leader, settled, dissenter) {
            (Standing::Opening | Standing::Founding { .. }, ..) => "this member is starting".into(),
            (Standing::Joined, Some(leader), ..) => {
                format!("the leader, {leader}, takes no clients now")
            }
            (Standing::Joined, ..) if silent.is_empty() => "no leader has been elected".into(),
            (Standing::Joined, ..) => format!("there is no majority without {silent}"),
            (.., Some((member, peer)), _) if peer.status.lists_receiver => {
                format!("the group of {member} has no leader to take this member in")
            }
            (.., Some((member, _)), _) => {
                format!("{} is not in the group of {member}; GROUP ADD adds it", self.address)
            }
            (.., Some((other, _))) => format!("{other} has other --members than {}", self.address),
            _ if silent.is_empty() => "the group is forming".into(),
            _ => format!("the group forms when it has heard from {silent}"),
        }
    }
}
