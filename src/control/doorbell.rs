//! Wakes a thread from any other, at the cost of a system call only if it sleeps.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering};

const AWAKE: u8 = 0;
const RUNG: u8 = 1;
const ASLEEP: u8 = 2;

/// After a ring, the owner starts another turn and sees all that the ringer did before it.
#[derive(Default)]
#[repr(align(128))]
pub struct Doorbell {
    state: AtomicU8,
    waker: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Doorbell {
    #[inline]
    pub fn ring(&self) {
        if self.state.swap(RUNG, Ordering::AcqRel) == ASLEEP
            && let Some(waker) = self.waker.get()
        {
            waker();
        }
    }

    /// Says how to end the owner's sleep. The owner calls it once, before it first sleeps.
    pub fn connect(&self, waker: impl Fn() + Send + Sync + 'static) {
        assert!(self.waker.set(Box::new(waker)).is_ok(), "a doorbell has one owner");
    }

    /// Whether the owner may sleep, which it may not if there was a ring since [`Self::rise`].
    #[inline]
    pub fn may_sleep(&self) -> bool {
        self.state.compare_exchange(AWAKE, ASLEEP, Ordering::AcqRel, Ordering::Acquire).is_ok()
    }

    /// The owner calls this before it looks for work.
    #[inline]
    pub fn rise(&self) {
        self.state.swap(AWAKE, Ordering::AcqRel);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn a_ring_wakes_a_sleeper_once_and_otherwise_forbids_sleep() {
        let (doorbell, (waker, wakes)) = (Doorbell::default(), mpsc::channel());
        doorbell.connect(move || waker.send(()).unwrap());
        doorbell.ring();
        assert!(!doorbell.may_sleep());
        assert_eq!(wakes.try_iter().count(), 0);

        doorbell.rise();
        assert!(doorbell.may_sleep());
        doorbell.ring();
        doorbell.ring();
        assert_eq!(wakes.try_iter().count(), 1);
    }
}
