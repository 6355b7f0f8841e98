//! Where each job ended up. Ids are dense from zero, and each must be entered exactly once.

#[derive(Debug, Default)]
pub struct IdSet {
    words: Vec<u64>,
}

impl IdSet {
    /// Returns whether the id is new.
    pub fn insert(&mut self, id: u64) -> bool {
        let (index, bit) = ((id / 64) as usize, 1 << (id % 64));
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        let is_new = self.words[index] & bit == 0;
        self.words[index] |= bit;
        is_new
    }

    /// Adds the ids of `other`, and returns how many were in both.
    fn absorb(&mut self, other: &Self) -> u64 {
        self.words.resize(self.words.len().max(other.words.len()), 0);
        let mut in_both = 0;
        for (ours, theirs) in self.words.iter_mut().zip(&other.words) {
            in_both += u64::from((*ours & theirs).count_ones());
            *ours |= theirs;
        }
        in_both
    }

    fn count(&self) -> u64 {
        self.words.iter().map(|word| u64::from(word.count_ones())).sum()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// An LREM removed it.
    Completed,
    DeadLettered,
    /// Still in a list where the scenario leaves jobs.
    InPlace,
    /// Still in a processing list that an acknowledgement or a lease should have emptied.
    Stranded,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Account {
    pub pushed: u64,
    pub completed: u64,
    pub dead_lettered: u64,
    pub in_place: u64,
    pub stranded: u64,
    pub lost: u64,
    pub doubled: u64,
    /// Elements that no producer wrote.
    pub damaged: u64,
    /// Replies that found no job where one had to be.
    pub missed: u64,
    /// Redeliveries before the lease had run out.
    pub early: u64,
}

impl Account {
    pub fn faults(&self) -> Vec<String> {
        [
            (self.lost, "jobs lost"),
            (self.doubled, "jobs doubled"),
            (self.damaged, "jobs damaged"),
            (self.stranded, "jobs stranded in a processing list"),
            (self.missed, "requests found no job where one had to be"),
            (self.early, "jobs redelivered before their lease ran out"),
        ]
        .into_iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{count} {what}"))
        .collect()
    }
}

#[derive(Debug, Default)]
pub struct Ledger {
    entered: IdSet,
    pub account: Account,
}

impl Ledger {
    pub fn enter(&mut self, id: u64, fate: Fate) {
        let account = &mut self.account;
        account.doubled += u64::from(!self.entered.insert(id));
        match fate {
            Fate::Completed => account.completed += 1,
            Fate::DeadLettered => account.dead_lettered += 1,
            Fate::InPlace => account.in_place += 1,
            Fate::Stranded => account.stranded += 1,
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        let (ours, theirs) = (&mut self.account, &other.account);
        ours.doubled += theirs.doubled + self.entered.absorb(&other.entered);
        ours.completed += theirs.completed;
        ours.dead_lettered += theirs.dead_lettered;
        ours.in_place += theirs.in_place;
        ours.stranded += theirs.stranded;
        ours.damaged += theirs.damaged;
        ours.missed += theirs.missed;
        ours.early += theirs.early;
    }

    /// The final account, given that every id below `pushed`, and no other, was handed out.
    pub fn close(&self, pushed: u64) -> Account {
        Account { pushed, lost: pushed - self.entered.count(), ..self.account }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn completed(ids: impl IntoIterator<Item = u64>) -> Ledger {
        let mut ledger = Ledger::default();
        ids.into_iter().for_each(|id| ledger.enter(id, Fate::Completed));
        ledger
    }

    #[test]
    fn a_doubled_job_does_not_hide_a_lost_one() {
        assert_eq!(completed([0, 1, 1]).close(3).faults(), ["1 jobs lost", "1 jobs doubled"]);
    }

    #[test]
    fn a_job_finished_by_two_threads_is_doubled() {
        let mut ledger = completed(0..100);
        ledger.absorb(&completed(99..300));
        assert_eq!(ledger.close(300).faults(), ["1 jobs doubled"]);
    }
}
