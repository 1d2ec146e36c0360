// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Checks settings against each other, and works out the device that they describe.

use super::{
    error::SettingError,
    given::Settings,
    layout::{MapLayout, ZoneLayout},
    value::PIB,
};
use crate::model::{
    geometry::{Geometry, Timing},
    interface::{Description, Interface},
    registry::{self, Gc, Key, Topic, WearLevelling},
    types::Nanos,
};

const MAX_UNIT_BYTES: u64 = 4096;
const MAX_AUTO_RAM: u64 = 64 << 20;
const MAX_FLASH_BYTES: u64 = 4 * PIB;

/// A device that can be built. Only [`Settings::resolve`] makes one.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) settings: Settings,
    pub(crate) ftl: &'static Description,
    pub(crate) interface: Interface,
    pub(crate) map_layout: MapLayout,
    /// The blocks of each plane that are kept for sequential zones or the SLC cache.
    pub(crate) side_blocks: u64,
    /// The placement streams that the FTL chooses itself, which follow the host's.
    pub(crate) own_streams: u64,
    /// The `spare_percent` that all of the capacity needs, if the FTL also works with less.
    pub(crate) least_spare: u64,
    pub(crate) zones: Option<ZoneLayout>,
    pub(crate) capacity: u64,
    pub(crate) geometry: Geometry,
    pub(crate) timing: Timing,
    pub(crate) pad_after: Nanos,
    pub(crate) gc: Gc,
    pub(crate) wear_levelling: WearLevelling,
    /// The leveller that moves data, which under SAW is another.
    pub(crate) transfers: WearLevelling,
    /// Whether free blocks are kept in the order of their wear.
    pub(crate) allocates_by_wear: bool,
    pub(crate) endurance: u64,
    pub(crate) ram_limit: u64,
}

impl Config {
    /// The settings, with what was left to `auto` or to grow filled in.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The bytes that the host sees.
    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    /// What the FTL offers the host.
    pub fn interface(&self) -> Interface {
        self.interface
    }

    /// The shape of the flash.
    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// The size of the block device, which some FTLs do not have.
    pub fn block_bytes(&self) -> u64 {
        self.capacity * u64::from(self.interface.has_blocks())
    }

    /// The units that the host sees.
    pub fn units(&self) -> u64 {
        self.capacity / self.geometry.unit_bytes
    }

    /// Whether the [`Temperature`](crate::model::types::Temperature) of a write matters.
    pub fn takes_temperature(&self) -> bool {
        self.wear_levelling == WearLevelling::Saw
    }

    /// The zones, if it is a zoned device.
    pub fn zones(&self) -> Option<&ZoneLayout> {
        self.zones.as_ref()
    }

    /// The placement streams that a write can name, from 1.
    pub fn streams(&self) -> u64 {
        self.settings.get(Key::WriteStreams)
    }

    /// The host's placement streams and the FTL's own.
    pub(crate) fn all_streams(&self) -> u64 {
        self.streams() + self.own_streams
    }

    /// Whether the settings and counters of `topic` matter to this drive.
    pub fn takes(&self, topic: Topic) -> bool {
        let of_policies =
            |chooser, topics: &[Topic]| self.ftl.takes(chooser) && topics.contains(&topic);
        self.ftl.takes(topic)
            || of_policies(Topic::Victims, self.gc.topics())
            || [self.wear_levelling, self.transfers]
                .iter()
                .any(|leveller| of_policies(Topic::Wear, leveller.topics()))
    }

    /// On a drive that does not take `key`, refuses with `why` a value other than 0 that was given,
    /// and drops a profile's.
    pub(crate) fn require(
        &mut self,
        key: Key,
        why: &'static str,
    ) -> Result<(), SettingError<'static>> {
        if self.settings.get(key) > 0 && !self.takes(key.topic()) {
            SettingError::refuse(self.settings.is_given(key), why)?;
            self.settings.put(key, Some(0));
        }
        Ok(())
    }

    /// Fails if the flash would be full before the capacity is written.
    ///
    /// [`Settings::resolve`] lets that pass, since an image may have such settings.
    pub fn check_room(&self) -> Result<(), SettingError<'static>> {
        let (key, least) = (Key::SparePercent, self.least_spare);
        let (value, why) = (self.settings.get(key), "is too little to hold the capacity");
        SettingError::at_least(key, value, least, why)
    }

    /// The units that can be overwritten, and so need over-provisioning.
    pub(crate) fn rewritable_units(&self) -> u64 {
        self.zones
            .map_or(self.units(), |zones| zones.conventional_units())
    }

    /// The types of page.
    pub(crate) fn bits_per_cell(&self) -> u64 {
        1 + self.settings.get(Key::Cell)
    }

    /// Gives `ram` the value `auto` if it has none, and refuses under `least` bytes.
    pub(crate) fn size_ram(&mut self, auto: u64, least: u64) -> Result<(), SettingError<'static>> {
        if !self.settings.is_given(Key::Ram) {
            let ram = auto.next_multiple_of(4096).clamp(least, MAX_AUTO_RAM);
            self.settings.put(Key::Ram, Some(ram));
        }
        self.settings
            .grow(Key::Ram, least, "leaves no room for both the map and data")
    }

    /// Refuses blocks of more than `max_units`, with `why`.
    pub(crate) fn limit_block(
        &self,
        max_units: u64,
        why: &'static str,
    ) -> Result<(), SettingError<'static>> {
        let most = max_units / self.geometry.units_per_page;
        SettingError::at_most(Key::PagesPerBlock, self.geometry.pages_per_block, most, why)
    }

    /// Gives `spare_blocks` its value for a flash of so many `blocks`, if it has none. Returns it.
    pub(crate) fn size_spares(&mut self, blocks: u64) -> u64 {
        if !self.settings.is_given(Key::SpareBlocks) {
            let spares = (blocks / 50).max(8) + self.settings.get(Key::BadBlocks);
            self.settings.put(Key::SpareBlocks, Some(spares));
        }
        self.settings.get(Key::SpareBlocks)
    }

    /// Adds the over-provisioning to the capacity, and rounds up to the same number of blocks in each plane.
    fn size_flash(&mut self) -> Result<(), SettingError<'static>> {
        let needed = registry::blocks_needed(self)?;
        let (units, per_block) = (self.rewritable_units(), self.geometry.units_per_block());
        if units > 0 {
            let least = (100 * needed * per_block)
                .div_ceil(units)
                .saturating_sub(100);
            self.settings
                .grow(Key::SparePercent, least, "leaves no block to clean into")?;
        } else if !self.settings.is_given(Key::SparePercent) {
            self.settings.put(Key::SparePercent, Some(0));
        }

        let percent = 100 + self.settings.get(Key::SparePercent);
        if (self.capacity / 100).saturating_mul(percent) > MAX_FLASH_BYTES {
            let why = "and its spare_percent make over 4PiB of flash; lower one of them";
            let capacity = self.capacity;
            return Err(SettingError::Capacity { capacity, why });
        }
        let planes = self.geometry.planes;
        let rewritable = (units * percent).div_ceil(100 * planes * per_block);
        self.geometry.blocks_per_plane = rewritable.max(needed.div_ceil(planes)) + self.side_blocks;
        Ok(())
    }
}

impl Timing {
    pub(crate) fn of(settings: &Settings, geometry: &Geometry) -> Self {
        let time = |key| Nanos(settings.get(key));
        Self {
            read: time(Key::ReadUs),
            program: time(Key::ProgramUs),
            erase: time(Key::EraseUs),
            bus_control: time(Key::BusControlUs),
            bus_unit: Nanos(settings.get(Key::BusDataUs) * geometry.unit_bytes / 4096),
            register: time(Key::RegisterUs),
            ram: time(Key::RamUs),
        }
    }
}

impl Settings {
    /// Works out the device, on a machine with `machine_ram` bytes of RAM.
    pub fn resolve(&self, machine_ram: u64) -> Result<Config, SettingError<'static>> {
        let mut config = self.draft(machine_ram)?;
        self.finish(&mut config).map(|()| config)
    }

    /// The first half of [`Settings::resolve`]. The kernel takes the result off its stack before the second.
    pub(crate) fn draft(&self, machine_ram: u64) -> Result<Config, SettingError<'static>> {
        let geometry = self.geometry()?;
        let ram_limit = match self.get(Key::RamLimit) {
            0 => (machine_ram / 4 * 3).clamp(1 << 20, PIB) >> 20 << 20,
            given => given,
        };
        let mut settings = self.clone();
        settings.put(Key::Channels, Some(geometry.channels));
        settings.put(Key::RamLimit, Some(ram_limit));

        let ftl = self.choice(Key::Ftl, registry::ALL)?;
        if ftl.interface.is_store() && !self.is_given(Key::WearLevelling) {
            settings.put(Key::WearLevelling, Some(WearLevelling::None as u64));
        }
        let wear_levelling = *settings.choice(Key::WearLevelling, WearLevelling::ALL)?;
        Ok(Config {
            settings,
            ftl,
            interface: ftl.interface,
            map_layout: MapLayout::default(),
            side_blocks: 0,
            zones: None,
            own_streams: 0,
            least_spare: 0,
            allocates_by_wear: false,
            capacity: self.get(Key::Capacity),
            geometry,
            timing: Timing::of(self, &geometry),
            pad_after: Nanos(self.get(Key::PadAfterUs)),
            gc: *self.choice(Key::Gc, Gc::ALL)?,
            wear_levelling,
            transfers: match wear_levelling {
                WearLevelling::Saw => *self.choice(Key::SawTransfers, WearLevelling::WITH_SAW)?,
                other => other,
            },
            endurance: self.get(Key::Endurance),
            ram_limit,
        })
    }

    pub(crate) fn finish(&self, config: &mut Config) -> Result<(), SettingError<'static>> {
        registry::check_settings(config)?;
        let why = "multi_plane takes at most 64 planes_per_die";
        let is_too_wide = self.get(Key::MultiPlane) > 0 && self.get(Key::PlanesPerDie) > 64;
        SettingError::refuse(is_too_wide, why)?;
        config.size_flash()?;
        config.size_spares(config.geometry.blocks());
        Ok(())
    }

    /// The one of `choices` that `key` has.
    pub(crate) fn choice<T>(
        &self,
        key: Key,
        choices: &'static [T],
    ) -> Result<&'static T, SettingError<'static>> {
        choices
            .get(self.get(key) as usize)
            .ok_or(SettingError::Invalid { key, text: "" })
    }

    /// All of the geometry but the number of blocks.
    fn geometry(&self) -> Result<Geometry, SettingError<'static>> {
        let (planes, dies_per_package) = (self.get(Key::Planes), self.get(Key::DiesPerPackage));
        let per_package = self.get(Key::PlanesPerDie) * dies_per_package;
        if planes % per_package != 0 {
            return Err(SettingError::PartialPackage {
                planes,
                per_package,
            });
        }
        let packages = planes / per_package;
        let channels = match self.get(Key::Channels) {
            0 => packages,
            given => given,
        };
        let why = "leaves a channel without a package";
        SettingError::at_most(Key::Channels, channels, packages, why)?;
        let unit_bytes = self.get(Key::PageSize).min(MAX_UNIT_BYTES);
        Ok(Geometry {
            channels,
            packages,
            dies_per_package,
            planes,
            blocks_per_plane: 1,
            pages_per_block: self.get(Key::PagesPerBlock),
            units_per_page: self.get(Key::PageSize) / unit_bytes,
            unit_bytes,
        })
    }
}
