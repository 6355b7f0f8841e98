//! How the threads that load and write checkpoints reach the disk and the shards.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, unbounded};

use crate::control::Control;
use crate::ids::ShardId;
use crate::log::{Disk, Fault, FaultKind};
use crate::shard::{CheckpointLink, Order, Piece};
use crate::store::Store;

pub struct ServerLink {
    pub control: Arc<Control>,
    pub disk: Arc<dyn Disk>,
    pub pieces: Receiver<Piece>,
    orders: Sender<Order>,
}

impl ServerLink {
    /// Gives the shards' end too.
    pub fn new(control: Arc<Control>, disk: Arc<dyn Disk>) -> (Self, CheckpointLink) {
        let ((orders, for_hub), (for_shards, pieces)) = (unbounded(), unbounded());
        let other_end = CheckpointLink { orders: for_hub, pieces: for_shards };
        (Self { control, disk, pieces, orders }, other_end)
    }

    /// Fails unless the server has all the databases that `store` uses.
    pub fn check_databases(&self, store: &Store) -> Result<(), Fault> {
        match store.databases_needed() {
            needed if needed <= self.control.config().databases => Ok(()),
            needed => {
                Err(Fault { path: self.disk.path(""), kind: FaultKind::NeedsDatabases(needed) })
            }
        }
    }

    pub fn order(&self, order: Order) {
        // The receiver goes only when the server stops.
        self.orders.send(order).ok();
        self.control.doorbells[ShardId::HUB.index()].ring();
    }
}
