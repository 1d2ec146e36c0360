// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Carrying out a [`Control`]: above all, power-on.

use super::{crash::Step, Condition, Control, Drive, Spot, MAX_SPOTS};
use crate::model::{interface::Interface, parts::ftl::Ftl, prelude::*, registry::AnyFtl};

impl<P: Platform> Drive<P> {
    /// Carries out `control` at `now`, and returns when the drive is ready again.
    pub fn control(&mut self, control: Control, now: Nanos) -> Result<Nanos> {
        self.arrive(now);
        self.changes += 1;
        self.flash.begin_command(None);
        let (outcome, now) = (self.apply(control), self.now);
        self.flash.take_horizon();
        self.record(|recorder| {
            recorder.note(format_args!("{} control {control}", now.0));
            recorder.outcome(outcome);
        });
        self.log_step(Step::Control(control), now);
        outcome
    }

    /// The spots that [`Control::Spoil`] has added.
    pub fn spots(&self) -> impl Iterator<Item = Spot> + '_ {
        self.read_faults.spots()
    }

    fn apply(&mut self, control: Control) -> Result<Nanos> {
        match control {
            Control::PowerOn if !self.flash.is_on() => return self.power_on(),
            Control::PowerOn => self.call_off_cut(),
            Control::PowerCut(operation) => self.cut_power(operation),
            Control::PowerCutAt(trigger) => self.arm_cut(trigger),
            Control::Settle => return self.settle(),
            Control::Quiesce => return self.quiesce(),
            Control::Set(key, number) if key.is_timing() => return self.change_timing(key, number),
            Control::Set(key, number) => self.config.settings.change(key, number)?,
            Control::SectorSize(bytes) => {
                self.admit_sector_size(bytes)?;
                self.config.settings.put(Key::LogicalBlockSize, Some(bytes));
            }
            Control::Spoil(spot) => self.add_spot(spot)?,
            Control::AddBadRange(range) => self.add_bad_range(range)?,
            Control::HealRange { start, len } => self.heal_range(start, len)?,
            Control::Heal => {
                self.read_faults.clear();
                self.bad_ranges.clear();
            }
            Control::ZoneReadOnly(offset) => self.fail_zone(offset, Condition::ReadOnly)?,
            Control::ZoneOffline(offset) => self.fail_zone(offset, Condition::Offline)?,
            Control::ZoneRestore(offset) => return self.restore_zone(offset),
        }
        self.queue.configure(&self.config.settings);
        self.flash.configure(&self.config.settings);
        self.read_faults.configure(&self.config.settings);
        Ok(self.now)
    }

    fn add_spot(&mut self, spot: Spot) -> Result {
        let end = match (spot.is_physical, self.config.interface) {
            (true, interface) if interface.has_physical_reads() => self.geometry.units(),
            (false, interface) if interface.has_blocks() => self.config.capacity,
            _ => return Err(Error::Unsupported),
        };
        if spot.len == 0 || spot.start.saturating_add(spot.len) > end {
            return Err(Error::OutOfRange);
        }
        self.sequence = self.ftl.last_sequence(&self.flash, self.sequence)?;
        let most = MAX_SPOTS - self.bad_ranges.all().len();
        self.read_faults.add(spot, self.sequence, most)
    }

    fn settle(&mut self) -> Result<Nanos> {
        self.check_power()?;
        self.controller
            .iter_mut()
            .for_each(|controller| controller.stop_idle_work());
        let done = self.empty_buffers()?;
        let drained = self.ftl.drain(&mut self.flash, self.now)?;
        self.flash.catch_up(Nanos::NEVER)?;
        Ok(done.max(drained))
    }

    /// Idle work would go on until the drive is as good as new, so it waits for the next change.
    fn quiesce(&mut self) -> Result<Nanos> {
        self.check_power()?;
        self.controller
            .iter_mut()
            .for_each(|controller| controller.stop_idle_work());
        let done = self.empty_buffers()?;
        self.flash.finish_collections()?;
        Ok(done.max(self.flash.idle_at()).max(self.now))
    }

    /// If this fails the power stays off, and nothing is lost.
    pub(super) fn power_on(&mut self) -> Result<Nanos> {
        self.flash.catch_up(Nanos::NEVER)?;
        self.controller
            .iter_mut()
            .for_each(|own| own.read_ahead.clear());
        let start = self.now.max(self.flash.idle_at());
        self.choose_survivors()?;
        self.flash.set_power(true);
        self.forget_transactions_and_barrier();
        // A drive at its limit must come back, and power-on may need a little more than it had.
        let limit = self.flash.memory().overdraw();
        let recovered = self.recover(start).and_then(|()| self.write_survivors());
        self.flash.memory().set_limit(limit);
        self.flash.catch_up(Nanos::NEVER)?;
        self.flash.set_power(recovered.is_ok());
        let done = recovered.map(|()| self.flash.idle_at().max(start))?;
        self.recovery = done - start;
        self.flash.events_mut().raise_power_on(self.recovery, done);
        self.controller
            .iter_mut()
            .for_each(|controller| controller.idle_from(done, true));
        Ok(done)
    }

    fn replace_ftl(&mut self) -> Result {
        self.flash.memory().drop_tables();
        let mut ftl = AnyFtl::new(&self.config, self.flash.memory())?;
        ftl.inherit(&mut self.ftl);
        self.ftl = ftl;
        Ok(())
    }

    fn recover(&mut self, now: Nanos) -> Result {
        self.replace_ftl()?;
        let buffered = self.ftl.recover(&mut self.flash, now)?;
        // A raw device's OOBs are the host's, and may hold any number.
        self.sequence = match self.config.interface {
            Interface::Raw => 0,
            _ => self.flash.sequence().max(buffered),
        };

        // What a capacitor has kept is written anew, unless the cut came after it reached the FTL.
        let (mut memory, sequence) = (self.flash.memory().clone(), &mut self.sequence);
        let (ftl, flash) = (&self.ftl, &self.flash);
        let outlasts_cut = !self.is_volatile || self.survivors.is_some();
        let mut keep = |cell: &mut Cell<P::Payload>| {
            let is_kept =
                outlasts_cut && ftl.sequence_of(flash, cell.oob.logical) < cell.oob.sequence;
            *sequence += 1;
            cell.oob.sequence = *sequence;
            is_kept
        };
        self.page_buffer.retain(&mut keep);
        self.write_buffer.retain(&mut memory, keep)?;
        *self.flash.memory() = memory;
        self.read_faults.rewind(self.sequence);
        self.recover_zones()
    }
}
