// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What ends when. The model hands times on and takes the latest, so a time names what was waited for.

use crate::model::{base::prelude::*, hash};

/// The trails that can share a hash.
const WAYS: usize = 8;

/// Of several things that end at once, the last of these is the likeliest to have been waited for.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Ending {
    /// An operation of garbage collection.
    #[default]
    Collection,
    /// Any other on the flash.
    Operation,
    /// A command's time on the link or in the controller.
    Step,
    /// The use of a page of controller RAM.
    Buffer,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Trail {
    pub(super) end: Nanos,
    pub(super) ending: Ending,
    /// The arrival of its command, and the time from then to `end` that went to garbage collection.
    pub(super) since: Nanos,
    pub(super) waited: Nanos,
    /// Where it last waited.
    pub(super) lane: u16,
}

/// A cache of the trails that have not ended. Each set has its newest first.
#[derive(Clone)]
pub(super) struct Trails<P: Platform>(Array<P, [Trail; WAYS]>);

impl<P: Platform> Trails<P> {
    /// With room for all that a merge, the write buffer and the controller have under way.
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let pages = config.settings.get(Key::WriteBuffer) / config.geometry.page_bytes();
        let sets = 8192 + config.geometry.planes + pages + config.settings.get(Key::MaxCommands);
        memory.array::<P, _>(sets).map(Self)
    }

    pub(super) fn ending_at(&self, end: Nanos) -> impl Iterator<Item = Trail> + '_ {
        let set = self.0.at(hash::bucket(end.0, self.0.len())).ok();
        let trails = set.into_iter().flatten().copied();
        trails.filter(move |trail| trail.end == end)
    }

    pub(super) fn add(&mut self, new: Trail, now: Nanos) {
        let index = hash::bucket(new.end.0, self.0.len());
        let Ok(set) = self.0.at_mut(index) else {
            return;
        };
        let worth = |old: &Trail| {
            let is_replaced = (old.end, old.ending) == (new.end, new.ending);
            let is_awaited = old.since == now || old.ending == Ending::Buffer;
            (!is_replaced, old.end > now, is_awaited)
        };
        let ways = set.iter().enumerate().rev();
        let way = ways.min_by_key(|(_, old)| worth(old));
        let way = way.map_or(0, |(way, _)| way);
        set.copy_within(..way, 1);
        let [newest, ..] = set;
        *newest = new;
    }
}
