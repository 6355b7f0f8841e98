//! The leader's changes of roster: those that operators ask for, and those that take a member in
//! at an address that has a seat.

use super::Member;
use crate::control::Request;
use crate::group::roster::{Roster, Seat};

impl Member {
    /// Proposes the next step for a member that has turned up or caught up.
    pub(super) fn review_roster(&mut self) {
        if let Some(roster) = self.next_roster() {
            self.change_roster(roster);
        }
        if let Some(raft) = &self.raft {
            self.service.committed_at_tick = raft.committed();
        }
    }

    fn next_roster(&self) -> Option<Roster> {
        let raft = self.raft.as_ref().filter(|raft| raft.may_change_roster())?;
        let roster = raft.roster();
        let own = roster.seat(self.me.id).and_then(|seat| roster.step_towards(seat));
        let mut seated = self.live_members().filter(|(address, _)| roster.has(address));
        own.or_else(|| {
            seated.find_map(|(address, peer)| {
                let Some(seat) = roster.seat(peer.sender.id) else {
                    return Some(roster.with_learner(address, peer.sender.id));
                };
                let synced = raft.followers().find(|it| it.id == seat.id)?.synced;
                let has_caught_up =
                    peer.status.is_ready && synced >= self.service.committed_at_tick;
                roster.step_towards(seat).filter(|_| has_caught_up)
            })
        })
    }

    /// Works through the operators' requests, as far as the roster may change now.
    pub(super) fn grant_requests(&mut self) {
        let control = self.control.clone();
        let mut requests = control.group.requests();
        while let Some(request) = requests.front() {
            let leading = self.raft.as_ref().filter(|raft| raft.is_leader());
            match (request, leading) {
                (Request::HandOver, _) => self.ask_for_handover(),
                (_, None) => {}
                (_, Some(raft)) if !raft.may_change_roster() => return,
                (Request::Add(address), Some(raft)) if !raft.roster().has(address) => {
                    let mut roster = raft.roster().clone();
                    roster.seats.push(Seat { address: address.clone(), id: 0, is_voter: false });
                    if self.is_allowed(request) {
                        self.change_roster(roster);
                    }
                }
                (Request::Remove(address), Some(raft)) if raft.roster().has(address) => {
                    let roster = raft.roster().step_without(address);
                    if self.is_allowed(request) {
                        // The address may have a second voter.
                        return self.change_roster(roster);
                    }
                }
                _ => {}
            }
            requests.pop_front();
        }
    }

    /// The command has checked this too, but another request may have come between.
    fn is_allowed(&self, request: &Request) -> bool {
        let verdict = self.view().check(request);
        verdict.map_err(|reason| tracing::warn!("dropped {request:?}: {reason}")).is_ok()
    }

    fn change_roster(&mut self, roster: Roster) {
        let seats = roster.seats.iter().map(|seat| match (seat.is_voter, seat.id) {
            (true, _) => seat.address.to_string(),
            (false, 0) => format!("{} (waiting)", seat.address),
            (false, _) => format!("{} (learner)", seat.address),
        });
        tracing::info!("the members become {}", seats.collect::<Vec<_>>().join(", "));
        self.raft.as_mut().expect("only a leader changes the roster").propose_roster(roster);
    }
}
