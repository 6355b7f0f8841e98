//! Seeded checks that each lease ends exactly once, and on time.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::store::list::{List, Order, Transfer};

const QUEUE: &[u8] = b"queue";
const PROCESSING: &[u8] = b"processing";
const DEAD: &[u8] = b"dead";
const LEASE_MS: u64 = 400;
const MAX_DELIVERIES: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Ready,
    Leased { due_ms: u64 },
    Dead,
}

/// A store, and the state and count of deliveries that each unacknowledged job should have.
struct World {
    store: Store,
    jobs: BTreeMap<Vec<u8>, (State, u32)>,
}

fn returned(deliveries: u32) -> State {
    if deliveries < MAX_DELIVERIES { State::Ready } else { State::Dead }
}

impl World {
    fn new(slices: usize, jobs: usize) -> Self {
        let mut store = Store::new(slices);
        let dead_letter = Some((MAX_DELIVERIES, DEAD.to_vec()));
        let settings = Settings { lease_ms: Some(LEASE_MS), dead_letter, ..Settings::default() };
        store.edit_queue(QUEUE, |queue| queue.configure(QUEUE, Some(settings)));
        let jobs: BTreeMap<_, _> =
            (0..jobs).map(|n| (format!("{n:064}").into_bytes(), (State::Ready, 0))).collect();
        let now = store.tick();
        let fill = |list: &mut List| jobs.keys().map(|job| list.push(End::Left, job, now)).count();
        store.upsert(QUEUE, fill).unwrap();
        Self { store, jobs }
    }

    fn take(&mut self, processing: &[u8], to: End, most: usize) {
        let how = Transfer { from: End::Right, to, least: 1, most, order: Order::OneByOne };
        let due_ms = self.store.after_ms(LEASE_MS);
        let note = |_, _, job: &[u8]| {
            let (state, deliveries) = self.jobs.get_mut(job).unwrap();
            assert_eq!(std::mem::replace(state, State::Leased { due_ms }), State::Ready);
            *deliveries += 1;
        };
        self.store.transfer(QUEUE, processing, how, note).unwrap();
    }

    fn work_on_one(&mut self, rng: &mut Rng) {
        let probe = format!("{:064}", rng.usize(..3000)).into_bytes();
        let Some((job, (state, deliveries))) = self.jobs.range_mut(probe..).next() else {
            return;
        };
        let (job, is_leased) = (job.clone(), matches!(state, State::Leased { .. }));
        let (found, next) = match rng.u8(..3) {
            0 => {
                let remove = |list: &mut List| list.remove(&job, End::Left, 1);
                (self.store.update(PROCESSING, remove).unwrap() == Some(1), None)
            }
            1 => {
                let lease_ms = rng.u64(1..2 * LEASE_MS);
                let next = State::Leased { due_ms: self.store.after_ms(lease_ms) };
                (self.store.touch(PROCESSING, &job, Some(lease_ms)).unwrap(), Some(next))
            }
            _ => (self.store.nack(PROCESSING, &job, None).unwrap(), Some(returned(*deliveries))),
        };
        assert_eq!(found, is_leased);
        match next {
            _ if !found => {}
            Some(next) => *state = next,
            None => drop(self.jobs.remove(&job)),
        }
    }

    fn pass(&mut self, span_ms: u64) {
        self.store.queue_ms += span_ms;
        while let Some((_, work)) = self.store.fire_timer() {
            if let Some(DueWork::Redeliver { processing, queue, target, jobs }) = work {
                self.store.redeliver(&processing, &queue, &target, jobs);
            }
        }
        for (state, deliveries) in self.jobs.values_mut() {
            if matches!(*state, State::Leased { due_ms } if due_ms <= self.store.queue_ms) {
                *state = returned(*deliveries);
            }
        }
    }

    fn check(&mut self) {
        let home = |state: &State| match state {
            State::Ready => QUEUE,
            State::Leased { .. } => PROCESSING,
            State::Dead => DEAD,
        };
        for key in [QUEUE, PROCESSING, DEAD] {
            let list = self.store.read::<List>(key).unwrap();
            let mut held: Vec<_> =
                list.into_iter().flat_map(List::iter).map(|job| job.text().to_vec()).collect();
            held.sort_unstable();
            let expected = self.jobs.iter().filter(|(_, (state, _))| home(state) == key);
            assert!(expected.map(|(job, _)| job).eq(&held));
        }
        let processing = self.store.read(PROCESSING).unwrap().map_or(0, List::len);
        assert_eq!(self.store.queue_stats(QUEUE).leased, processing as u64);
    }
}

#[test]
fn every_job_is_where_its_leases_have_put_it() {
    for seed in 0..4 {
        println!("seed {seed}");
        let (rng, mut world) = (&mut Rng::with_seed(seed), World::new(1 + seed as usize, 3000));
        for _ in 0..150 {
            world.take(
                PROCESSING,
                if rng.bool() { End::Left } else { End::Right },
                rng.usize(1..200),
            );
            (0..20).for_each(|_| world.work_on_one(rng));
            if rng.bool() {
                let parcel = world.store.pack(0, PROCESSING);
                world.store.unpack(0, PROCESSING, parcel);
            }
            world.pass(if rng.u8(..40) == 0 { LEASE_MS } else { rng.u64(..40) });
            world.check();
        }
        (0..2).for_each(|_| world.pass(10 * LEASE_MS));
        world.store.slices.summarize();
        assert_eq!(world.store.slices.timer_ms(), u64::MAX);
        assert!(world.store.queue_stats(QUEUE).dead > 0);
    }
}

#[test]
fn the_timers_of_short_lived_lists_do_not_pile_up() {
    let mut world = World::new(1, 20_000);
    for n in 0..20_000_u32 {
        world.take(&n.to_le_bytes(), End::Left, 1);
        assert!(world.store.delete(&n.to_le_bytes()));
    }
    assert!(world.store.slices[0].dbs[0].timers.keys().count() < 5000);
}

#[test]
fn a_queue_without_settings_goes_when_its_last_id_expires() {
    let mut store = Store::new(1);
    store
        .edit_queue(QUEUE, |queue| (0..1000_u64).for_each(|n| queue.remember(&n.to_le_bytes(), n)));
    store.queue_ms = 2000;
    while let Some((_, work)) = store.fire_timer() {
        assert!(matches!(work, Some(DueWork::Release { jobs: 0, .. })));
        store.release(QUEUE, 0);
    }
    assert!(store.queue(QUEUE).is_none());
}
