// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whatever goes ahead of what, a plane does one thing at a time.

use super::*;
use crate::heap::{Heap, Nothing};
use alloc::vec::Vec;

/// Books at random on one plane. Returns how many reads have gone ahead.
fn book_at_random(seed: u64) -> Result<u64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut settings = Settings::default();
    let suspends = random.u64(..2);
    for (key, value) in [
        (Key::Planes, 1),
        (Key::EraseSuspend, suspends),
        (Key::SuspendIntervalUs, 300_000 * random.u64(..2)),
        (Key::SuspendReads, random.u64(..3)),
    ] {
        settings.put(key, Some(value));
    }
    let config = settings.resolve(1 << 30).map_err(|_| Error::Unsupported)?;
    let (timing, mut memory) = (config.timing, Memory::new(u64::MAX));
    let mut schedule = Schedule::<Heap<Nothing>>::new(&config, &mut memory)?;
    schedule.set_times(&config, &timing);
    let (mut now, mut work, mut ahead, mut waited) = (Nanos(0), Nanos(0), 0, Vec::new());
    for _ in 0..2000 {
        now = now + Nanos(random.u64(..400_000));
        schedule.advance(now);
        let operation;
        (schedule.priority, operation) = match random.u8(..20) {
            0 => (Priority::Background, timing.erase()),
            1..3 => (Priority::Foreground, timing.program(1)),
            3..10 => (Priority::Background, timing.program(1)),
            _ => (Priority::HostRead, timing.read()),
        };
        let end = schedule.end_of(0);
        let done = schedule.book(0, &operation, now)?;
        assert!(done >= now + operation.length(), "seed {seed}");
        (work, ahead) = (work + operation.length(), ahead + u64::from(done < end));
        if schedule.priority != Priority::Background {
            waited.push((done - operation.length(), done));
        }
    }
    waited.sort_unstable();
    for (first, second) in waited.iter().zip(waited.iter().skip(1)) {
        assert!(first.1 <= second.0, "seed {seed}: {first:?} and {second:?}");
    }
    assert!(work <= schedule.idle_at(), "seed {seed}");
    Ok(ahead)
}

#[test]
fn what_hosts_wait_for_never_overlaps_and_no_work_is_lost() -> Result {
    for seed in 0..40 {
        assert!(book_at_random(seed)? > 100, "seed {seed}");
    }
    Ok(())
}
