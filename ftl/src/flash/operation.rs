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
#[derive(Clone, Copy, Default)]
pub(super) struct Operation {
    pub(super) before: Nanos,
    pub(super) bus: Nanos,
    pub(super) after: Nanos,
    pub(super) kind: Kind,
    /// The position of its page in the block, where that matters.
    pub(super) row: u16,
    pub(super) has_spike: bool,
}

impl Operation {
    #[inline]
    pub(super) fn length(&self) -> Nanos {
        // The settings' limits keep it far from overflow, and to saturate is slow.
        Nanos((self.before.0.wrapping_add(self.bus.0)).wrapping_add(self.after.0))
    }

    #[inline]
    pub(super) fn is_read(&self) -> bool {
        matches!(self.kind, Kind::Read | Kind::Transfer)
    }

    /// Whether it reads the cells.
    #[inline]
    pub(super) fn senses(&self) -> bool {
        self.kind == Kind::Read
    }

    pub(super) fn with_spike(self, time: Nanos) -> Self {
        Self {
            after: self.after + time,
            has_spike: true,
            ..self
        }
    }
}

impl Timing {
    /// Goes on to a further unit of the page that the same command has just read from.
    #[inline]
    pub(super) fn next_unit(&self) -> Operation {
        Operation {
            kind: Kind::Transfer,
            bus: self.bus_unit,
            ..Operation::default()
        }
    }

    /// Reads a unit of a page that is in the register already.
    #[inline]
    pub(super) fn transfer(&self) -> Operation {
        Operation {
            before: self.register,
            bus: self.bus_control + self.bus_unit,
            ..self.next_unit()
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
            bus: self.bus_control + Nanos(self.bus_unit.0 * units),
            after: self.register + self.program,
            kind: Kind::Program,
            ..Operation::default()
        }
    }

    pub(super) fn erase(&self) -> Operation {
        Operation {
            bus: self.bus_control,
            after: self.erase,
            kind: Kind::Erase,
            ..Operation::default()
        }
    }
}
