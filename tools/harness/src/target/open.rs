// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Picks and opens the target that a plan asks for.

use super::{
    channel_client::ChannelClient,
    direct::Direct,
    meter::DeviceMeter,
    payloads::Tags,
    simulated::Simulation,
    split_meter::{RawDevice, SplitMeter},
    Plan, Target,
};
use crate::{image, memory, settings, signals};
use anyhow::{ensure, Result};
use flashbed_client::{Channel, Emulator, Split};
use flashbed_ftl::{
    drive::Drive,
    ftls::Interface,
    heap::{Heap, Nothing, Unit},
    memory::Payload,
    settings::Key,
};

impl Plan<'_> {
    fn on_split(&self, raw: impl Channel + 'static, device: RawDevice) -> Result<Box<dyn Target>> {
        let split = Split::new(raw, self.config.settings())?;
        Ok(Box::new(ChannelClient::new(
            split,
            SplitMeter::new(device),
            self,
        )?))
    }

    pub(super) fn new_drive<T: Payload>(&self) -> Result<Drive<Heap<T>>> {
        memory::new_drive(self.config)
    }

    fn open(&self) -> Result<Box<dyn Target>> {
        let meter = |device| DeviceMeter::new(device, self.samples);
        Ok(match (self.device, self.config.interface()) {
            (Some(device), Interface::Raw) => {
                self.on_split(device.channel(true)?, RawDevice::Kernel(device.clone()))?
            }
            (Some(device), _) if self.uses_names => {
                signals::catch()?;
                Box::new(ChannelClient::new(
                    device.channel(true)?,
                    meter(device),
                    self,
                )?)
            }
            (Some(device), _) => Box::new(Direct::open(device, meter(device), self)?),
            (None, Interface::Raw) => {
                ensure!(self.image.or(self.save).is_none(), "the host's FTL on ftl=raw keeps no state, so --image and --save are of no use with it");
                let mut settings = self.config.settings().clone();
                settings.set(Key::StoreData, if self.verifies { "1" } else { "0" })?;
                let emulator = Emulator::new(&settings::resolve(&settings)?)?;
                self.on_split(emulator.channel(), RawDevice::Simulated(emulator))?
            }
            (None, _) if self.image.or(self.save).is_some() => {
                let drive = self
                    .image
                    .map_or_else(|| self.new_drive(), |path| image::load(path, self.config))?;
                Box::new(Simulation::new(self, drive, Some(image::store))?)
            }
            // It lays out units of its own.
            (None, Interface::KeyValue) => {
                Box::new(Simulation::<Unit>::new(self, self.new_drive()?, None)?)
            }
            (None, _) if self.verifies => {
                Box::new(Simulation::<Tags>::new(self, self.new_drive()?, None)?)
            }
            (None, _) => Box::new(Simulation::<Nothing>::new(self, self.new_drive()?, None)?),
        })
    }

    /// Opens the target for `work`, and cleans up after it even if it fails.
    pub fn run<R>(&self, work: impl FnOnce(&mut dyn Target) -> Result<R>) -> Result<R> {
        let mut target = self.open()?;
        if target.simulated_time().is_none() {
            target = Box::new(super::tallied::Tallied::new(target, self.device));
        }
        let outcome = work(&mut *target);
        let cleaned = target.clean_up();
        let outcome = outcome.and_then(|outcome| cleaned.map(|()| outcome))?;
        self.save
            .map_or(Ok(()), |path| target.save(path))
            .map(|()| outcome)
    }
}
