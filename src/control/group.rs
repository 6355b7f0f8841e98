//! What a member of a group tells the rest of its process, and what operators ask of it.

use std::collections::{BTreeSet, VecDeque};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI64, AtomicU8};
use std::sync::{Arc, Mutex};

use super::{Control, Doorbell, lock};
use crate::config::{Address, MAX_MEMBERS, MIN_MEMBERS};
use crate::log::Round;

/// Whether the shards serve clients. Outside a group they always do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Open,
    /// No command starts. Each client gets the replies that it is owed, and is closed.
    Draining,
    /// Clients are closed at once, and only the group's log changes the data.
    Closed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Add(Address),
    Remove(Address),
    HandOver,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    Leader,
    Follower,
    /// It is catching up, and does not vote yet.
    Learner,
    /// The group has not formed, or no member has turned up at the address.
    #[default]
    Waiting,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Leader, Self::Follower, Self::Learner, Self::Waiting];

    pub fn name(self) -> &'static str {
        ["leader", "follower", "learner", "waiting"][self as usize]
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemberView {
    pub address: Address,
    pub id: u64,
    pub role: Role,
    /// It has been heard within the failover timeout.
    pub is_reachable: bool,
    /// It has its data in memory, and could lead at once.
    pub is_ready: bool,
    /// The last entry on its disk, and how many committed ones it lacks.
    pub synced: u64,
    pub lag: u64,
    /// Zero if it has none, or has not been heard.
    pub sentinel_port: u16,
}

/// What keeps a server from running some of its clients' commands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hindrances {
    pub is_unwritable: bool,
    pub is_busy: bool,
    pub is_out_of_memory: bool,
}

impl Control {
    pub fn hindrances(&self) -> Hindrances {
        Hindrances {
            is_unwritable: self.logs.is_failing() || self.logs.is_stuck(),
            is_busy: self.busy.is_on(),
            is_out_of_memory: self.out_of_memory.is_on(),
        }
    }
}

/// The group as this member sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct View {
    pub term: u64,
    pub committed: u64,
    /// Sorted by address.
    pub members: Vec<MemberView>,
    pub leader: Option<Address>,
    /// The leader takes clients.
    pub is_open: bool,
    /// Those of the leader that this member forwards its clients to, if it does.
    pub upstream: Option<Hindrances>,
    /// How many voters, the leader among them, have synced each write that is acknowledged.
    pub majority: usize,
    /// Why there is no leader that takes clients.
    pub obstacle: String,
    /// How often this member has loaded its data from a checkpoint.
    pub loads: u64,
}

impl View {
    pub fn member(&self, address: &Address) -> Option<&MemberView> {
        self.members.iter().find(|member| member.address == *address)
    }

    /// The leader, while it takes clients.
    pub fn open_leader(&self) -> Option<&Address> {
        self.leader.as_ref().filter(|_| self.is_open)
    }

    /// The members other than the leader that get the log.
    pub fn replicas(&self) -> impl Iterator<Item = &MemberView> {
        self.members.iter().filter(|it| matches!(it.role, Role::Follower | Role::Learner))
    }

    pub fn connected_replicas(&self) -> impl Iterator<Item = &MemberView> {
        self.replicas().filter(|it| it.is_reachable)
    }

    pub fn voters(&self) -> impl Iterator<Item = &MemberView> {
        self.members.iter().filter(|it| matches!(it.role, Role::Leader | Role::Follower))
    }

    /// The group's section of INFO, on the member at `own`.
    pub fn info_fields(&self, own: &Address) -> Vec<(String, String)> {
        let role = self.member(own).map_or(Role::Waiting, |member| member.role);
        let summary = [
            ("group_role", role.name().into()),
            ("group_state", if self.is_open { "ok".into() } else { self.obstacle.clone() }),
            ("group_leader", Address::join(&self.leader)),
            ("group_term", self.term.to_string()),
            ("group_committed", self.committed.to_string()),
        ];
        let members = self.members.iter().enumerate().map(|(at, it)| {
            let (address, role, lag) = (&it.address, it.role.name(), it.lag);
            let [up, ready] = [it.is_reachable, it.is_reachable && it.is_ready].map(u8::from);
            let text = format!("address={address},role={role},up={up},ready={ready},lag={lag}");
            (format!("member{at}"), text)
        });
        summary.map(|(name, value)| (name.into(), value)).into_iter().chain(members).collect()
    }

    /// Why the request cannot be granted, if it cannot.
    pub fn check(&self, request: &Request) -> Result<(), String> {
        let is_heir = |it: &MemberView| it.role == Role::Follower && it.is_reachable && it.is_ready;
        let refusal = match request {
            Request::Add(address) if self.member(address).is_some() => "it is a member already",
            Request::Add(_) if self.members.len() >= MAX_MEMBERS => "the group cannot be larger",
            Request::Add(_) => return Ok(()),
            Request::Remove(address) => {
                let others = || self.voters().filter(|it| it.address != *address);
                match self.member(address).map(|it| it.role) {
                    None => "it is not a member",
                    Some(Role::Leader) => "it leads; run GROUP HANDOVER first",
                    Some(Role::Learner | Role::Waiting) if self.members.len() > MIN_MEMBERS => {
                        return Ok(());
                    }
                    _ if others().count() < MIN_MEMBERS => {
                        "three voters must stay; add its replacement first"
                    }
                    _ if others().filter(|it| it.is_reachable).count() <= others().count() / 2 => {
                        "too few of the others are running to make a majority"
                    }
                    _ => return Ok(()),
                }
            }
            Request::HandOver if self.members.iter().any(is_heir) => return Ok(()),
            Request::HandOver => "no follower can take over",
        };
        Err(refusal.into())
    }
}

#[derive(Default)]
pub struct Group {
    admission: AtomicU8,
    view: Mutex<Option<Arc<View>>>,
    requests: Mutex<VecDeque<Request>>,
    /// For each follower, the last round whose writes it has synced.
    copies: Mutex<Vec<Round>>,
    /// That is kept up only while clients wait for it.
    copy_waiters: AtomicI64,
    /// The places of the `queue` lines that have been applied, or have lapsed.
    spent_queue_lines: Mutex<BTreeSet<usize>>,
    /// The doorbell of the member's thread.
    pub doorbell: Arc<Doorbell>,
    /// Those of the threads that forward clients and that answer as a Sentinel. They ring when
    /// the leader changes, opens or closes.
    pub gateway: Doorbell,
    pub sentinel: Doorbell,
}

impl Group {
    #[inline]
    pub fn admission(&self) -> Admission {
        match self.admission.load(SeqCst) {
            0 => Admission::Open,
            1 => Admission::Draining,
            _ => Admission::Closed,
        }
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.admission() == Admission::Open
    }

    pub fn set_admission(&self, admission: Admission) {
        self.admission.store(admission as u8, SeqCst);
    }

    /// `None` outside a group.
    pub fn view(&self) -> Option<Arc<View>> {
        lock(&self.view).clone()
    }

    pub fn publish(&self, view: View) {
        let view = Arc::new(view);
        let old = lock(&self.view).replace(view.clone());
        let lead = |it: &View| (it.term, it.leader.clone(), it.is_open);
        if old.is_none_or(|old| lead(&old) != lead(&view)) {
            self.gateway.ring();
            self.sentinel.ring();
        }
    }

    /// On the leader, no later reply leaves before a change of members has been committed.
    pub fn request(&self, request: Request) {
        lock(&self.requests).push_back(request);
        self.doorbell.ring();
    }

    pub fn requests(&self) -> std::sync::MutexGuard<'_, VecDeque<Request>> {
        lock(&self.requests)
    }

    /// Returns whether the `queue` line at that place was still to be applied.
    pub fn spend_queue_line(&self, line: usize) -> bool {
        lock(&self.spent_queue_lines).insert(line)
    }

    /// How many followers have synced all that was written before `round` began.
    pub fn copies_of(&self, round: Round) -> usize {
        lock(&self.copies).iter().filter(|held| **held >= round).count()
    }

    pub fn count_copy_waiter(&self, change: i64) {
        self.copy_waiters.fetch_add(change, SeqCst);
    }

    pub fn has_copy_waiters(&self) -> bool {
        self.copy_waiters.load(SeqCst) > 0
    }

    /// Returns whether that is news.
    pub fn set_copies(&self, copies: Vec<Round>) -> bool {
        std::mem::replace(&mut *lock(&self.copies), copies.clone()) != copies
    }
}
