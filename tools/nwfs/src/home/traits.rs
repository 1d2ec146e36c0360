// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The traits of `std` and `clap` for the portable types.

use crate::{format::Time, Entry, Error, Placement};
use clap::{builder::PossibleValue, ValueEnum};
use std::{
    io,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

const NANOS: i128 = 1_000_000_000;

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Device(error)
    }
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        Self {
            name: self.name.clone(),
            ..*self
        }
    }
}

impl ValueEnum for Placement {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Ext2, Self::Nameless, Self::Object]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()).help(match self {
            Self::Ext2 => "The file system, by the allocator of each mount",
            Self::Nameless => "The device, by nameless writes",
            Self::Object => "The device, which stores each file as an object",
        }))
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        Self::new(
            nanos.div_euclid(NANOS) as i64,
            nanos.rem_euclid(NANOS) as u32,
        )
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        let seconds = Duration::from_secs(time.seconds().unsigned_abs());
        let whole = if time.seconds() < 0 {
            UNIX_EPOCH.checked_sub(seconds)
        } else {
            UNIX_EPOCH.checked_add(seconds)
        };
        whole
            .and_then(|whole| whole.checked_add(Duration::from_nanos(time.nanos().into())))
            .unwrap_or(UNIX_EPOCH)
    }
}
