//! The list of connected clients, and what other shards may know of each.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::{Counter, Switch, lock};
use crate::ids::{ClientId, ConnId, ShardId};

/// The two ends of a connection. A Unix socket has neither address.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peer {
    pub remote: Option<SocketAddr>,
    pub local: Option<SocketAddr>,
    pub fd: i32,
}

/// What a client has said about itself.
#[derive(Debug, Default)]
pub struct Labels {
    pub name: Vec<u8>,
    pub lib_name: Vec<u8>,
    pub lib_version: Vec<u8>,
}

/// A client as CLIENT LIST shows it, and where to send its replies.
#[derive(Debug, Default)]
pub struct ClientInfo {
    pub id: ClientId,
    pub peer: Peer,
    pub connected_at_ms: u64,
    pub labels: Mutex<Labels>,
    pub active_at_ms: Counter,
    /// The id of its user. Zero is `default`.
    pub user: Counter,
    pub db: Counter,
    pub commands: Counter,
    /// The last command's number in the command table plus one, or zero.
    pub last_command: Counter,
    /// The commands queued by MULTI plus one, or zero outside it.
    pub queued: Counter,
    pub channels: Counter,
    pub patterns: Counter,
    pub input_bytes: Counter,
    pub output_bytes: Counter,
    pub resp3: Switch,
    pub blocked: Switch,
    /// Its last wait had a timeout.
    pub has_timeout: Switch,
    pub watching: Switch,
    pub monitoring: Switch,
    /// The client was killed or has gone. None of its commands runs after this.
    pub closed: Switch,
    address: AtomicU64,
}

impl ClientInfo {
    /// The shard that has the socket, and the slot there.
    pub fn address(&self) -> (ShardId, ConnId) {
        let packed = self.address.load(Ordering::Acquire);
        (ShardId((packed >> 32) as u16), ConnId(packed as u32))
    }

    pub fn set_address(&self, shard: ShardId, conn: ConnId) {
        let packed = u64::from(shard.0) << 32 | u64::from(conn.0);
        self.address.store(packed, Ordering::Release);
    }
}

#[derive(Debug, Default)]
pub struct Clients {
    by_id: Mutex<BTreeMap<ClientId, Arc<ClientInfo>>>,
    last_id: AtomicU64,
}

impl Clients {
    /// Lists a new client, unless `most` are connected.
    pub fn admit(&self, peer: Peer, now_ms: u64, most: usize) -> Option<Arc<ClientInfo>> {
        let mut by_id = lock(&self.by_id);
        if by_id.len() >= most {
            return None;
        }
        let info = Arc::new(ClientInfo {
            id: ClientId(self.last_id.fetch_add(1, Ordering::Relaxed) + 1),
            peer,
            connected_at_ms: now_ms,
            ..ClientInfo::default()
        });
        info.active_at_ms.set(now_ms);
        by_id.insert(info.id, info.clone());
        Some(info)
    }

    pub fn remove(&self, info: &ClientInfo) {
        info.closed.set(true);
        std::sync::atomic::fence(Ordering::SeqCst);
        lock(&self.by_id).remove(&info.id);
    }

    pub fn count(&self) -> usize {
        lock(&self.by_id).len()
    }

    /// Every client, oldest first.
    pub fn all(&self) -> Vec<Arc<ClientInfo>> {
        lock(&self.by_id).values().cloned().collect()
    }
}
