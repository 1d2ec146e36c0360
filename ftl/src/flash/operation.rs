// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How long flash operations take.

use crate::model::{geometry::Timing, types::Nanos};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    #[default]
    Read,
    Program,
    Erase,
    /// Of a page that is in the register.
    Transfer,
}

/// An operation holds its plane for all three parts, and its bus for the middle one.
#[derive(Clone, Copy)]
pub(super) struct Operation {
    pub(super) before: Nanos,
    pub(super) bus: Nanos,
    pub(super) after: Nanos,
    pub(super) kind: Kind,
    /// The position of its page in the block, where that matters.
    pub(super) row: u16,
}

impl Operation {
    #[inline]
    pub(super) fn length(&self) -> Nanos {
        self.before + self.bus + self.after
    }

    pub(super) fn longer_by(self, time: Nanos) -> Self {
        Self {
            after: self.after + time,
            ..self
        }
    }
}

impl Timing {
    /// Reads a unit of a page that is in the register already.
    #[inline]
    pub(super) fn transfer(&self) -> Operation {
        Operation {
            kind: Kind::Transfer,
            row: 0,
            before: self.register,
            bus: self.bus_control + self.bus_unit,
            after: Nanos(0),
        }
    }

    #[inline]
    pub(super) fn read(&self) -> Operation {
        Operation {
            kind: Kind::Read,
            before: self.read + self.register,
            ..self.transfer()
        }
    }

    /// Reads the few bytes beside a page.
    pub(super) fn read_oob(&self) -> Operation {
        Operation {
            bus: self.bus_control,
            ..self.read()
        }
    }

    #[inline]
    pub(super) fn program(&self, units: u64) -> Operation {
        Operation {
            before: Nanos(0),
            bus: self.bus_control + Nanos(self.bus_unit.0 * units),
            after: self.register + self.program,
            kind: Kind::Program,
            row: 0,
        }
    }

    pub(super) fn erase(&self) -> Operation {
        Operation {
            before: Nanos(0),
            bus: self.bus_control,
            after: self.erase,
            kind: Kind::Erase,
            row: 0,
        }
    }
}
