//! Chooses the layout: as few shards as the load needs.
//!
//! Work stays on the hub until that is nearly full. Then a wider layout gets a *trial*, if a sample
//! of the commands says that it might help, and stays only if more commands get done. A kind of
//! change that has failed waits longer each time, so a steady load soon sees no more trials.

mod load;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

pub use load::Load;

use super::Layout;

const MS: u64 = 1_000_000;
/// The load is read this often, and judged over this many windows;
const STEADY: (u64, usize) = (40 * MS, 2);
/// and so during a trial, which may have to end soon.
const ON_TRIAL: (u64, usize) = (10 * MS, 5);

/// The share of a core at which a shard is nearly full,
const FULL: f64 = 0.8;
/// and the share that each may be left with when work is packed, after it has lasted this long.
const ROOMY: f64 = 0.6;
const CALM_NS: u64 = 300 * MS;

/// How far the last window may be from the mean of a steady load.
const DRIFT: f64 = 0.1;
/// The cores that must be idle for each one in use. Clients on the same machine need their part.
const SPARE: f64 = 0.4;

/// The speedup that must be foreseen for a trial, and measured for the layout to stay.
const PROMISING: f64 = 1.2;
const BETTER: f64 = 1.1;
/// Noise can pass for less than this, so after this long at less the narrower layout is tried again.
const CLEARLY_BETTER: f64 = 1.25;
const DOUBT_NS: u64 = 500 * MS;
/// A trial ends early at this share of the earlier rate: after one window, and after two.
const HOPELESS: [f64; 2] = [0.6, 0.9];
/// A trial is measured once the sockets have moved, or after this long.
const LONGEST_SETTLING_NS: u64 = 150 * MS;

const FIRST_BACKOFF_NS: u64 = 250 * MS;
const LONGEST_BACKOFF_NS: u64 = 64_000 * MS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Change {
    /// Keys and sockets on more shards.
    Spread,
    /// Sockets on more shards, while the keys stay on the hub.
    SpreadSockets,
    /// The slices dealt anew to the same shards.
    Rebalance,
    /// Back to the layout before.
    Pack,
}

#[derive(Clone, Copy, Default)]
struct Backoff {
    until_ns: u64,
    last_wait_ns: u64,
    /// What a command cost at the failure. Work that is quite different gets a new chance.
    command_ns: f64,
}

/// A layout that has been left, with what it achieved.
struct Step {
    layout: Layout,
    rate: f64,
    /// The change that left it.
    change: Change,
}

struct Trial {
    before: Step,
    command_ns: f64,
    settles_by_ns: Option<u64>,
}

pub struct Packer {
    /// The most shards that can run at once.
    cores: usize,
    layout: Layout,
    narrower: Vec<Step>,
    trial: Option<Trial>,
    /// Those under the present layout, oldest first.
    readings: VecDeque<Load>,
    due_ns: u64,
    /// When there was last too much work for a narrower layout, or for the hub to be idle.
    busy_at_ns: u64,
    is_busy: bool,
    /// When this layout was last clearly better than the one before.
    better_at_ns: u64,
    backoffs: [Backoff; 4],
}

impl Packer {
    /// For a server whose work is all on the hub.
    pub fn new(slices: usize, cores: usize) -> Self {
        Self {
            cores,
            layout: Layout::packed(slices, 1),
            narrower: Vec::new(),
            trial: None,
            readings: VecDeque::new(),
            due_ns: 0,
            busy_at_ns: 0,
            is_busy: false,
            better_at_ns: 0,
            backoffs: Default::default(),
        }
    }

    /// When it wants the next reading.
    #[inline]
    pub fn due_ns(&self) -> u64 {
        self.due_ns
    }

    /// Whether it has nothing to do for as long as the hub sleeps.
    #[inline]
    pub fn is_packed(&self) -> bool {
        self.layout.socket_shards == 1 && self.trial.is_none()
    }

    /// Whether the next reading should have [`Load::idle_ns`], which is slow to get.
    pub fn wants_idle_time(&self) -> bool {
        self.is_busy && self.trial.is_none()
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Takes a reading of the shards in [`Self::layout`], and returns whether that has changed.
    pub fn review(&mut self, reading: Load) -> bool {
        let now_ns = reading.elapsed_ns;
        let last = self.readings.back().map(|last| reading.since(last));
        if self.readings.len() > self.pace().1 {
            self.readings.pop_front();
        }
        let load = self.readings.front().map(|first| reading.since(first));
        self.readings.push_back(reading);
        let next = load.zip(last).and_then(|(load, last)| {
            self.is_busy = last.extremes().1 >= ROOMY / 2.0;
            match self.trial.take() {
                Some(trial) => self.judge(trial, &load, now_ns),
                None => self
                    .pack_if_calm(&last, now_ns)
                    .or_else(|| self.start_trial(&load, &last, now_ns)),
            }
        });
        self.due_ns = now_ns + if next.is_some() { ON_TRIAL.0 } else { self.pace().0 };
        next.map(|next| self.layout = next).inspect(|()| self.readings.clear()).is_some()
    }

    fn pace(&self) -> (u64, usize) {
        if self.trial.is_some() { ON_TRIAL } else { STEADY }
    }

    fn pack_if_calm(&mut self, last: &Load, now_ns: u64) -> Option<Layout> {
        let fits = |step: &Step| last.cores() < ROOMY * step.layout.socket_shards as f64;
        if !self.narrower.last().map_or(last.cores() < ROOMY / 2.0, fits) {
            self.busy_at_ns = now_ns;
        }
        if now_ns - self.busy_at_ns < CALM_NS {
            return None;
        }
        (self.backoffs, self.busy_at_ns) = (Default::default(), now_ns);
        let narrowest = self.narrower.iter().position(fits)?;
        self.narrower.drain(narrowest..).next().map(|step| step.layout)
    }

    fn start_trial(&mut self, load: &Load, last: &Load, now_ns: u64) -> Option<Layout> {
        if self.narrower.last().is_some_and(|step| load.rate() >= CLEARLY_BETTER * step.rate) {
            self.better_at_ns = now_ns;
        }
        // A calm that has begun is left to run its course.
        if self.readings.len() <= STEADY.1 || self.busy_at_ns < now_ns {
            return None;
        }
        // A rate that is still changing is nothing to compare with.
        if (last.rate() / load.rate()).ln().abs() > DRIFT {
            return None;
        }
        let (change, next) = self.candidates(load, now_ns).into_iter().find(|(change, _)| {
            let Backoff { until_ns, command_ns, .. } = self.backoffs[*change as usize];
            until_ns <= now_ns || !(0.4..2.5).contains(&(load.command_ns() / command_ns))
        })?;
        self.trial = Some(Trial {
            before: Step { layout: self.layout.clone(), rate: load.rate(), change },
            command_ns: load.command_ns(),
            settles_by_ns: Some(now_ns + LONGEST_SETTLING_NS),
        });
        Some(next)
    }

    /// The changes that might help, in the order to try them.
    fn candidates(&self, load: &Load, now_ns: u64) -> Vec<(Change, Layout)> {
        let Layout { socket_shards, key_shards, .. } = self.layout;
        let ((idlest, busiest), mut candidates) = (load.extremes(), Vec::new());
        let (speedup, wider) = (load.speedup(&self.layout), self.cores.min(2 * socket_shards));
        if busiest >= FULL
            && load.spare_cores() >= SPARE * load.cores().min(self.cores as f64 / 2.0)
        {
            let shards = if key_shards < socket_shards { socket_shards } else { wider };
            if shards > key_shards {
                candidates.push((Change::Spread, Layout::balanced(&load.slices, shards)));
            }
            if key_shards == 1 && wider > socket_shards {
                candidates.push((Change::SpreadSockets, Layout::packed(load.slices.len(), wider)));
            }
            if key_shards > 1 && idlest < ROOMY {
                candidates.push((Change::Rebalance, Layout::balanced(&load.slices, key_shards)));
            }
            candidates.retain(|(_, layout)| load.speedup(layout) >= PROMISING * speedup);
        }
        if let Some(Step { layout, .. }) = self.narrower.last()
            && (now_ns - self.better_at_ns >= DOUBT_NS || speedup < BETTER * load.speedup(layout))
        {
            candidates.push((Change::Pack, layout.clone()));
        }
        candidates
    }

    /// Gives the layout to go back to, if the trial has failed.
    fn judge(&mut self, mut trial: Trial, load: &Load, now_ns: u64) -> Option<Layout> {
        let windows = self.readings.len() - 1;
        let gain = load.rate() / trial.before.rate;
        let is_hopeless = HOPELESS.get(windows - 1).is_some_and(|least| gain < *least);
        if let Some(by_ns) = trial.settles_by_ns {
            // A move costs about as much as a few reads.
            let is_moving = load.moved_connections * 20 > load.reads && now_ns < by_ns;
            trial.settles_by_ns = is_moving.then_some(by_ns);
            self.readings.drain(..windows);
        } else if is_hopeless || windows == ON_TRIAL.1 {
            self.readings.drain(..windows);
            return self.conclude(trial, load, now_ns);
        }
        self.trial = Some(trial);
        None
    }

    fn conclude(&mut self, trial: Trial, load: &Load, now_ns: u64) -> Option<Layout> {
        let Trial { before, command_ns, .. } = trial;
        let (change, gain) = (before.change, load.rate() / before.rate);
        tracing::debug!(?change, gain, ms = load.elapsed_ns / MS, "tried another layout");
        (self.busy_at_ns, self.better_at_ns) = (now_ns, now_ns);
        // The wider of the two has to earn its shards.
        if gain < if change == Change::Pack { 1.0 / BETTER } else { BETTER } {
            self.back_off(change, command_ns, now_ns);
            if let (Change::Pack, Some(step)) = (change, self.narrower.last_mut()) {
                step.rate = load.rate();
            }
            return Some(before.layout);
        }
        match change {
            Change::Pack => {
                let undone = self.narrower.pop().expect("there was a layout to go back to");
                self.back_off(undone.change, load.command_ns(), now_ns);
            }
            Change::Rebalance => {}
            Change::Spread | Change::SpreadSockets => {
                self.narrower.push(before);
                self.backoffs[Change::Pack as usize] = Backoff::default();
                self.back_off(Change::Pack, load.command_ns(), now_ns);
            }
        }
        None
    }

    fn back_off(&mut self, change: Change, command_ns: f64, now_ns: u64) {
        let backoff = &mut self.backoffs[change as usize];
        let wait_ns = (backoff.last_wait_ns * 4).clamp(FIRST_BACKOFF_NS, LONGEST_BACKOFF_NS);
        *backoff = Backoff { until_ns: now_ns + wait_ns, last_wait_ns: wait_ns, command_ns };
    }
}
