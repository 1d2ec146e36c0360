// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The status of a completion.

use crate::model::{drive::zones::rules, prelude::*};

/// The status code type in the upper byte, and the status code in the lower.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u16);

#[allow(missing_docs)] // They have the specification's names.
impl Status {
    pub const SUCCESS: Self = Self(0x000);
    pub const INVALID_OPCODE: Self = Self(0x001);
    pub const INVALID_FIELD: Self = Self(0x002);
    pub const POWER_LOSS: Self = Self(0x005);
    pub const INTERNAL: Self = Self(0x006);
    pub const ABORTED: Self = Self(0x007);
    pub const INVALID_NAMESPACE: Self = Self(0x00b);
    pub const SEQUENCE_ERROR: Self = Self(0x00c);
    pub const DATA_LENGTH: Self = Self(0x00f);
    pub const FDP_DISABLED: Self = Self(0x029);
    pub const LBA_OUT_OF_RANGE: Self = Self(0x080);
    pub const CAPACITY_EXCEEDED: Self = Self(0x081);
    pub const INVALID_VALUE_SIZE: Self = Self(0x085);
    pub const INVALID_KEY_SIZE: Self = Self(0x086);
    pub const KEY_MISSING: Self = Self(0x087);
    pub const UNRECOVERED_ERROR: Self = Self(0x088);
    pub const KEY_EXISTS: Self = Self(0x089);

    pub const EVENT_LIMIT: Self = Self(0x105);
    pub const INVALID_LOG_PAGE: Self = Self(0x109);
    pub const INVALID_FORMAT: Self = Self(0x10a);
    pub const NOT_SAVEABLE: Self = Self(0x10d);
    pub const NOT_CHANGEABLE: Self = Self(0x10e);
    pub const NOT_NAMESPACE_SPECIFIC: Self = Self(0x10f);
    pub const COMBINATION_REJECTED: Self = Self(0x12b);
    pub const READ_ONLY: Self = Self(0x182);
    pub const SIZE_LIMIT: Self = Self(0x183);
    pub const ZONE_BOUNDARY: Self = Self(0x1b8);
    pub const ZONE_FULL: Self = Self(0x1b9);
    pub const ZONE_READ_ONLY: Self = Self(0x1ba);
    pub const ZONE_OFFLINE: Self = Self(0x1bb);
    pub const ZONE_INVALID_WRITE: Self = Self(0x1bc);
    pub const TOO_MANY_ACTIVE: Self = Self(0x1bd);
    pub const TOO_MANY_OPEN: Self = Self(0x1be);
    pub const INVALID_TRANSITION: Self = Self(0x1bf);

    pub const WRITE_FAULT: Self = Self(0x280);
    pub const READ_ERROR: Self = Self(0x281);
    pub const COMPARE_FAILURE: Self = Self(0x285);
}

impl Status {
    /// As a completion has it. Every failure says Do Not Retry, or Linux would retry injected faults away.
    #[inline]
    pub fn field(self) -> u16 {
        match self {
            Self::SUCCESS => 0,
            Self(code) => code | 0x4000,
        }
    }

    /// That of a block command which fails with `error`.
    pub fn of(error: Error) -> Self {
        use Error::*;
        match error {
            OutOfRange => Self::LBA_OUT_OF_RANGE,
            RamLimit | OutOfMemory | Full | RemapFull | NoSpare => Self::CAPACITY_EXCEEDED,
            Unsupported | NoDiscards => Self::INVALID_OPCODE,
            PowerOff => Self::POWER_LOSS,
            Unreadable => Self::READ_ERROR,
            Unwritable | BadBlock => Self::WRITE_FAULT,
            ReadOnly => Self::READ_ONLY,
            Blocked(_) => Self::ABORTED,
            Logging => Self::SEQUENCE_ERROR,
            TooManyOpen => Self::TOO_MANY_OPEN,
            TooManyActive => Self::TOO_MANY_ACTIVE,
            rules::PAST_CAPACITY => Self::ZONE_BOUNDARY,
            rules::FULL => Self::ZONE_FULL,
            rules::READ_ONLY => Self::ZONE_READ_ONLY,
            rules::OFFLINE => Self::ZONE_OFFLINE,
            rules::OFF_WRITE_POINTER => Self::ZONE_INVALID_WRITE,
            rules::NOT_OPEN => Self::INVALID_TRANSITION,
            Zone(_) | Unaligned | TooLong | WrongSize | NoStream | Limit(_) => Self::INVALID_FIELD,
            _ => Self::INTERNAL,
        }
    }
}

/// Refuses with `otherwise` unless a condition `holds`.
#[inline(always)]
pub(super) fn check(holds: bool, otherwise: Status) -> Result<(), Status> {
    holds.then_some(()).ok_or(otherwise)
}

/// Why a command fails.
#[derive(Clone, Copy)]
pub(super) struct Failure {
    pub(super) status: Status,
    /// The drive's reason, if it came from there.
    pub(super) error: Option<Error>,
}

pub(super) type Outcome<T = ()> = Result<T, Failure>;

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        Self {
            status,
            error: None,
        }
    }
}

impl From<Error> for Failure {
    #[cold]
    fn from(error: Error) -> Self {
        Self {
            status: Status::of(error),
            error: Some(error),
        }
    }
}
