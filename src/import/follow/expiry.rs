//! Leaves it to the source to say when a key has expired.
//!
//! A copy that is behind must keep a key past its time: the next write may renew it, or add to it.
//! So each expiry time is moved far into the future, where renames, KEEPTTL and deletions treat it
//! as they would the real one, and is moved back at the end.

/// About 71,000 years. No usual way of writing "never" lies between it and its double.
const SHIFT_MS: i64 = 1 << 51;

pub fn postponed(at_ms: i64) -> i64 {
    if at_ms < SHIFT_MS { at_ms.max(0) + SHIFT_MS } else { at_ms.max(2 * SHIFT_MS) }
}

/// The real time, if `at_ms` is a postponed one.
pub fn restored(at_ms: i64) -> Option<i64> {
    (SHIFT_MS..2 * SHIFT_MS).contains(&at_ms).then(|| at_ms - SHIFT_MS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_comes_back_once_and_a_distant_one_is_left_alone() {
        for at_ms in [0, 1, 1_800_000_000_000, 253_402_300_799_000, 1_800_000_000_000_000] {
            assert_eq!(restored(postponed(at_ms)), Some(at_ms));
            assert_eq!(restored(at_ms), None);
        }
        for never in [(1 << 53) - 1, i64::MAX] {
            assert_eq!((postponed(never), restored(never)), (never, None));
        }
    }
}
