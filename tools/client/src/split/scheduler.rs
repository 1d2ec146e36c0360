// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Decides which raw operation goes to the device next.
//!
//! An operation is *waiting* until those that it depends on have finished, then *ready*, then
//! *running*. A device may run its commands in any order and cannot take one back, so it gets only
//! one program or erase of a block at a time, and little background work for a plane.
//!
//! # Invariants
//!
//! - An operation depends only on earlier ones, so all of them finish.
//! - If a block has parked operations, another of its operations is ready or running.

use crate::abi::FLASHBED_MAX_COMMANDS;
use flashbed_ftl::{
    flash::Geometry,
    types::{Block, Page},
};
use std::collections::{BTreeSet, HashMap};

/// One to run and one to follow it, so that the plane does not idle until the host has answered.
const BACKGROUND_DEPTH: u32 = 2;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    Host,
    Background,
}

/// In the FTL's addresses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read(Page),
    /// A program or an erase.
    Change(Block),
}

struct Entry {
    access: Access,
    priority: Priority,
    /// How many of those that it depends on have not finished.
    waits_for: usize,
    dependents: Vec<u64>,
}

#[derive(Default)]
struct Plane {
    ready: BTreeSet<(Priority, u64)>,
    background_running: u32,
    last_started: Option<Access>,
}

#[derive(Default)]
struct BlockQueue {
    is_changing: bool,
    /// Ready, but for that.
    parked: BTreeSet<(Priority, u64)>,
}

/// Operations are numbered from 1, in the order in which they were added.
pub(super) struct Scheduler {
    geometry: Geometry,
    entries: HashMap<u64, Entry>,
    last: u64,
    planes: Vec<Plane>,
    blocks: HashMap<u64, BlockQueue>,
    /// The planes that may have something to start.
    woken: BTreeSet<usize>,
    running: u32,
}

impl Scheduler {
    pub(super) fn new(geometry: Geometry) -> Self {
        Self {
            geometry,
            entries: HashMap::new(),
            last: 0,
            planes: Vec::from_iter((0..geometry.planes).map(|_| Plane::default())),
            blocks: HashMap::new(),
            woken: BTreeSet::new(),
            running: 0,
        }
    }

    fn plane_for(&self, access: Access) -> usize {
        let (Access::Read(Page { block, .. }) | Access::Change(block)) = access;
        self.geometry.plane_of(block) as usize
    }

    /// The plane of the operation `id`, unless that has finished.
    pub(super) fn plane_of(&self, id: u64) -> Option<usize> {
        Some(self.plane_for(self.entries.get(&id)?.access))
    }

    fn wake(&mut self, access: Access) -> &mut Plane {
        let plane = self.plane_for(access);
        self.woken.insert(plane);
        &mut self.planes[plane]
    }

    fn make_ready(&mut self, id: u64) {
        if let Some(entry) = self.entries.get(&id) {
            let key = (entry.priority, id);
            self.wake(entry.access).ready.insert(key);
        }
    }

    /// Adds an operation that comes `after` others, which may have finished. Returns its number.
    pub(super) fn add(&mut self, access: Access, priority: Priority, after: &[u64]) -> u64 {
        self.last += 1;
        let mut waits_for = 0;
        for earlier in after {
            if let Some(earlier) = self.entries.get_mut(earlier) {
                earlier.dependents.push(self.last);
                waits_for += 1;
            }
        }
        let entry = Entry {
            access,
            priority,
            waits_for,
            dependents: Vec::new(),
        };
        self.entries.insert(self.last, entry);
        if waits_for == 0 {
            self.make_ready(self.last);
        }
        self.last
    }

    pub(super) fn is_pending(&self, id: u64) -> bool {
        self.entries.contains_key(&id)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.entries.is_empty()
    }

    /// The host waits for `id`, so if that is ready, it goes ahead of the background work.
    pub(super) fn promote(&mut self, id: u64) {
        let Some(access) = self.entries.get(&id).map(|entry| entry.access) else {
            return;
        };
        if self.wake(access).ready.remove(&(Priority::Background, id)) {
            self.entries
                .entry(id)
                .and_modify(|entry| entry.priority = Priority::Host);
            self.make_ready(id);
        }
    }

    fn start_on(&mut self, plane: usize) -> Option<u64> {
        let plane = &mut self.planes[plane];
        loop {
            let (priority, id) = *plane.ready.first()?;
            let access = self.entries.get(&id)?.access;
            let is_background = priority == Priority::Background;
            // Reads of one page go together, while it is in the plane's register.
            let is_sensed = matches!(access, Access::Read(_)) && plane.last_started == Some(access);
            if is_background && plane.background_running >= BACKGROUND_DEPTH && !is_sensed {
                return None;
            }
            plane.ready.pop_first();
            if let Access::Change(block) = access {
                let queue = self.blocks.entry(block.0).or_default();
                if std::mem::replace(&mut queue.is_changing, true) {
                    queue.parked.insert((priority, id));
                    continue;
                }
            }
            plane.background_running += u32::from(is_background);
            plane.last_started = Some(access);
            self.running += 1;
            return Some(id);
        }
    }

    /// The next operation to run, if any may. [`Self::finish`] or [`Self::retry`] must follow.
    pub(super) fn start(&mut self) -> Option<u64> {
        while self.running < FLASHBED_MAX_COMMANDS {
            if let Some(id) = self.start_on(*self.woken.first()?) {
                return Some(id);
            }
            self.woken.pop_first();
        }
        None
    }

    fn stop(&mut self, access: Access, priority: Priority) {
        self.running -= 1;
        self.wake(access).background_running -= u32::from(priority == Priority::Background);
        if let Access::Change(block) = access {
            let queue = self.blocks.entry(block.0).or_default();
            queue.is_changing = false;
            if let Some((_, next)) = queue.parked.pop_first() {
                self.make_ready(next);
            }
        }
    }

    /// The running operation `id` needs another command.
    pub(super) fn retry(&mut self, id: u64) {
        if let Some(entry) = self.entries.get(&id) {
            self.stop(entry.access, entry.priority);
            self.make_ready(id);
        }
    }

    pub(super) fn finish(&mut self, id: u64) {
        let Some(entry) = self.entries.remove(&id) else {
            return;
        };
        self.stop(entry.access, entry.priority);
        for id in entry.dependents {
            if let Some(dependent) = self.entries.get_mut(&id) {
                dependent.waits_for -= 1;
                if dependent.waits_for == 0 {
                    self.make_ready(id);
                }
            }
        }
    }
}
