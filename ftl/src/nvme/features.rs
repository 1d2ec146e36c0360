// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Get Features and Set Features. None can be saved.

use super::{
    controller::AdminTask,
    entry::ALL_NAMESPACES,
    smart::WARNING_KELVIN,
    status::{check, Outcome},
    Backend, CommandSet, Controller, Entry, Status,
};
use crate::model::{
    drive::{Command, NoData},
    memory::Bytes,
    prelude::*,
};

const ARBITRATION: u8 = 0x01;
const POWER_MANAGEMENT: u8 = 0x02;
const TEMPERATURE_THRESHOLD: u8 = 0x04;
const ERROR_RECOVERY: u8 = 0x05;
const WRITE_CACHE: u8 = 0x06;
const QUEUES: u8 = 0x07;
const WRITE_ATOMICITY: u8 = 0x0a;
const ASYNC_EVENTS: u8 = 0x0b;
const COMMAND_SET_PROFILE: u8 = 0x19;
const FDP: u8 = 0x1d;
const FDP_EVENTS: u8 = 0x1e;
const KEY_VALUE: u8 = 0x20;

/// What a feature is about, as its bit in the log of supported features.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Namespace = 20,
    Controller = 21,
    EnduranceGroup = 23,
}

/// Those that the controller keeps, as Get Features gives them.
#[derive(Clone, Copy)]
pub(super) struct Features {
    arbitration: u32,
    power: u32,
    pub(super) over_kelvin: u32,
    pub(super) under_kelvin: u32,
    pub(super) write_cache: u32,
    atomicity: u32,
    events: u32,
}

impl Features {
    pub(super) const DEFAULT: Self = Self {
        // No limit on a burst.
        arbitration: 7,
        power: 0,
        over_kelvin: WARNING_KELVIN,
        under_kelvin: 0,
        write_cache: 1,
        atomicity: 0,
        events: 0,
    };

    /// The value that `entry` names, and the bits that it has.
    fn slot(&mut self, entry: &Entry) -> Result<(&mut u32, u32), Status> {
        Ok(match entry.dword(10) as u8 {
            ARBITRATION => (&mut self.arbitration, 0xffff_ff07),
            POWER_MANAGEMENT => (&mut self.power, 0xff),
            // The one sensor is the composite, and 15 means all.
            TEMPERATURE_THRESHOLD => match (entry.bits(11, 19, 16), entry.bits(11, 21, 20)) {
                (0 | 15, 0) => (&mut self.over_kelvin, 0xffff),
                (0 | 15, 1) => (&mut self.under_kelvin, 0xffff),
                _ => return Err(Status::INVALID_FIELD),
            },
            WRITE_CACHE => (&mut self.write_cache, 1),
            WRITE_ATOMICITY => (&mut self.atomicity, 1),
            ASYNC_EVENTS => (&mut self.events, 0x1ff),
            _ => return Err(Status::INVALID_FIELD),
        })
    }
}

impl Controller {
    /// That of a `feature` which it has.
    pub(super) fn scope_of(&self, feature: u8) -> Option<Scope> {
        let has_keys = self.command_set(CommandSet::KeyValue as u32).is_ok();
        Some(match feature {
            ARBITRATION
            | POWER_MANAGEMENT
            | TEMPERATURE_THRESHOLD
            | QUEUES
            | WRITE_ATOMICITY
            | ASYNC_EVENTS
            | COMMAND_SET_PROFILE => Scope::Controller,
            WRITE_CACHE if self.has_cache => Scope::Controller,
            ERROR_RECOVERY => Scope::Namespace,
            KEY_VALUE if has_keys => Scope::Namespace,
            FDP_EVENTS if self.has_fdp => Scope::Namespace,
            FDP if self.has_fdp => Scope::EnduranceGroup,
            _ => return None,
        })
    }
}

impl<P: Platform<Payload: Bytes>, D: Backend<P>> AdminTask<'_, P, D> {
    /// The feature that the command names, if it is there.
    fn feature(&self) -> Result<(u8, Scope), Status> {
        let feature = self.entry.dword(10) as u8;
        let scope = self.controller.scope_of(feature);
        Ok((feature, scope.ok_or(Status::INVALID_FIELD)?))
    }

    /// The value of a `feature` that cannot change, or `None` for any other.
    fn fixed_value(&self, feature: u8) -> Outcome<Option<u32>> {
        Ok(Some(match feature {
            QUEUES => (self.controller.io_queues.clamp(1, 0xffff) - 1) * 0x1_0001,
            COMMAND_SET_PROFILE | ERROR_RECOVERY => 0,
            KEY_VALUE => {
                let has_keys = self.member()?.command_set == CommandSet::KeyValue;
                // To delete a key that does not exist is an error.
                check(has_keys, Status::INVALID_FIELD).map(|()| 1)?
            }
            FDP => (self.handles(&self.group(self.entry.bits(11, 15, 0))?)? > 0).into(),
            _ => return Ok(None),
        }))
    }

    #[inline(never)]
    pub(super) fn get_feature(&mut self) -> Outcome<u32> {
        let ((feature, scope), select) = (self.feature()?, self.entry.bits(10, 10, 8));
        check(select <= 3, Status::INVALID_FIELD)?;
        let names_one = self.member_or_all()?.is_some();
        let is_of_namespace = scope == Scope::Namespace;
        let needs_one = is_of_namespace && select != 3;
        check(names_one || !needs_one, Status::INVALID_NAMESPACE)?;
        let mut features = match select {
            0 => self.controller.features,
            _ => Features::DEFAULT,
        };
        if select == 3 {
            let can_change = feature == FDP_EVENTS || features.slot(self.entry).is_ok();
            return Ok((u32::from(is_of_namespace) << 1) | (u32::from(can_change) << 2));
        }
        match self.fixed_value(feature)? {
            Some(value) => Ok(value),
            None if feature == FDP_EVENTS => self.get_fdp_events(select == 0),
            None => Ok(*features.slot(self.entry)?.0),
        }
    }

    #[inline(never)]
    pub(super) fn set_feature(&mut self) -> Outcome<u32> {
        let ((feature, scope), entry) = (self.feature()?, self.entry);
        let (names_one, value) = (self.member_or_all()?.is_some(), entry.dword(11));
        match scope {
            Scope::Namespace => check(
                names_one || entry.nsid() == ALL_NAMESPACES,
                Status::INVALID_NAMESPACE,
            ),
            _ => check(!names_one, Status::NOT_NAMESPACE_SPECIFIC),
        }?;
        // That of FDP is always set with the bit that saves it.
        check(feature == FDP || !entry.bit(10, 31), Status::NOT_SAVEABLE)?;
        if let Some(fixed) = self.fixed_value(feature)? {
            match feature {
                QUEUES => {
                    let counts = [entry.bits(11, 15, 0), entry.bits(11, 31, 16)];
                    check(!counts.contains(&0xffff), Status::INVALID_FIELD)?;
                    return Ok(fixed);
                }
                // It cannot change in an endurance group that has a namespace.
                FDP => check(entry.bits(12, 15, 0) == fixed, Status::SEQUENCE_ERROR),
                COMMAND_SET_PROFILE => check(value == fixed, Status::COMBINATION_REJECTED),
                _ => check(value == fixed, Status::NOT_CHANGEABLE),
            }?;
            return Ok(0);
        }
        match feature {
            FDP_EVENTS => return self.set_fdp_events().map(|()| 0),
            // There is one power state, and three workload hints.
            POWER_MANAGEMENT => check(
                entry.bits(11, 4, 0) == 0 && entry.bits(11, 7, 5) <= 2,
                Status::INVALID_FIELD,
            )?,
            WRITE_CACHE if value & 1 == 0 => self.flush_all()?,
            _ => {}
        }
        let (slot, bits) = self.controller.features.slot(entry)?;
        *slot = value & bits;
        Ok(0)
    }

    fn flush_all(&self) -> Outcome {
        self.visit(None, &mut |drive, now| {
            if drive.flash.is_on() {
                drive.submit_dyn(Command::Flush, &mut NoData, now)?;
            }
            Ok(())
        })
    }
}
