// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Taking back a step. It saves only the bytes that it changes, since few steps fail.

use super::{Cached, Store};
use crate::{
    home::{Fallible, IntoBytes, NoFail, Vec},
    portable::{format::Summary, Result},
};
use core::mem::{offset_of, take};

/// The part of the summary before its trees.
const COUNTS: usize = offset_of!(Summary, inode_table);
/// A step that has made so many changes should end, if it can.
const MANY_CHANGES: usize = 4096;

pub(super) enum Change {
    /// The block has joined the running transaction.
    Enlisted(u64),
    Created(u64),
    Forgot(u64, Cached),
    Held(u64),
    /// These two have their old bytes in [`Undo::bytes`].
    Body {
        address: u64,
        start: u16,
        len: u16,
    },
    Summary,
}

/// How things were at the start of a step.
struct Start {
    counts: [u8; COUNTS],
    dead: usize,
    dropped: usize,
    renames: usize,
}

#[derive(Default)]
pub(super) struct Undo {
    /// Outside a step there is none, and nothing is noted.
    start: Option<Start>,
    changes: Vec<Change>,
    bytes: Vec<u8>,
}

impl Undo {
    /// After this, one [`Undo::note`] cannot fail.
    pub(super) fn make_room(&mut self) -> Result {
        self.changes.try_room(1)
    }

    /// For before the change is made. It does no harm to undo one that then was not.
    pub(super) fn note(&mut self, change: Change) -> Result {
        match self.start {
            Some(_) => self.changes.try_push(change),
            None => Ok(()),
        }
    }

    pub(super) fn save(&mut self, change: Change, old: &[u8]) -> Result {
        if self.start.is_some() {
            self.make_room()?;
            self.bytes.try_append(old)?;
        }
        self.note(change)
    }

    fn restore(&mut self, place: &mut [u8]) {
        let start = self.bytes.len() - place.len();
        place.copy_from_slice(&self.bytes[start..]);
        self.bytes.truncate(start);
    }
}

impl Store {
    pub(crate) fn begin_step(&mut self) {
        let mut counts = [0; COUNTS];
        counts.copy_from_slice(&self.summary.as_bytes()[..COUNTS]);
        self.undo.start = Some(Start {
            counts,
            dead: self.dead.len(),
            dropped: self.dropped.len(),
            renames: self.renames.len(),
        });
    }

    /// Whether to end the step, so that undoing it takes no more RAM.
    pub(crate) fn step_is_long(&self) -> bool {
        self.undo.changes.len() >= MANY_CHANGES
    }

    pub(crate) fn keep_step(&mut self) {
        self.undo.start = None;
        self.undo.changes.clear();
        self.undo.bytes.clear();
    }

    /// Returns whether the step had changed any block.
    pub(crate) fn undo_step(&mut self) -> Result<bool> {
        let Some(start) = take(&mut self.undo.start) else {
            return Ok(false);
        };
        let (_no_fail, had_changed) = (NoFail::enter(), !self.undo.changes.is_empty());
        while let Some(change) = self.undo.changes.pop() {
            self.take_back(change)?;
        }
        self.summary.as_mut_bytes()[..COUNTS].copy_from_slice(&start.counts);
        self.dead.truncate(start.dead);
        self.dropped.truncate(start.dropped);
        self.renames.truncate(start.renames);
        if had_changed {
            self.full_below.clear();
        }
        Ok(had_changed)
    }

    fn take_back(&mut self, change: Change) -> Result {
        match change {
            Change::Enlisted(address) => {
                self.running.remove(address);
                if let Some(cached) = self.cache.get_mut(address) {
                    cached.is_running = false;
                }
            }
            Change::Created(address) => {
                self.running.remove(address);
                self.cache.remove(address);
            }
            Change::Forgot(address, cached) => {
                if cached.is_running {
                    self.running.insert(address, ())?;
                }
                self.cache.insert(address, cached)?;
            }
            Change::Held(address) => self.held.remove(address),
            Change::Body {
                address,
                start,
                len,
            } => {
                if let Some(cached) = self.cache.get_mut(address) {
                    self.undo
                        .restore(&mut cached.block.body[start.into()..][..len.into()]);
                }
            }
            Change::Summary => self.undo.restore(self.summary.as_mut_bytes()),
        }
        Ok(())
    }
}
