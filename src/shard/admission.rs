//! The shard's part in a group: it lets go of its clients when the member stops leading, and
//! replays what another leader has committed.

use super::Shard;
use crate::control::Admission;
use crate::ids::ConnId;
use crate::log::Round;
use crate::store::Store;

impl Shard {
    /// Some commands of these clients may have run and never be committed, so none gets an error.
    #[cold]
    pub(super) fn dismiss_clients(&mut self, admission: Admission, synced: Round) {
        for (slot, conn) in &mut self.conns {
            let is_draining = conn.input_ended && conn.info.closed.is_on();
            match admission {
                Admission::Closed if !conn.is_cut_off => {
                    conn.abort();
                    conn.is_cut_off = true;
                    // Its round may never end, and would keep the connection open.
                    if conn.synced_by > synced {
                        conn.unsynced = Vec::new();
                    }
                }
                Admission::Draining if !is_draining => {
                    conn.info.closed.set(true);
                    conn.input_ended = true;
                }
                _ => continue,
            }
            self.runnable.push_back(ConnId(slot as u32));
        }
    }

    /// On the hub, with every slice and without clients.
    pub(super) fn replay(&mut self, replay: impl FnOnce(&mut Store)) {
        let journal = std::mem::take(&mut self.store.journal);
        self.store.replaying = true;
        replay(&mut self.store);
        (self.store.journal, self.store.replaying) = (journal, false);
        self.read_clock();
    }
}
