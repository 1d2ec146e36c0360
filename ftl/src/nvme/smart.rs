// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The health of drives: the SMART log, that of an endurance group, and OCP's extended SMART.
//!
//! A field for which the model has nothing is zero.

use super::{controller::AdminTask, fields::Fields, status::Outcome, Backend, Controller, Member};
use crate::model::{drive::Drive, interface::Interface, memory::Bytes, prelude::*};

/// The model has no heat, so it is always 25 °C. Identify must state the two thresholds.
const KELVIN: u32 = 298;
pub(super) const WARNING_KELVIN: u32 = 343;
pub(super) const CRITICAL_KELVIN: u32 = 358;
/// With fewer spare blocks left, in percent, there is a critical warning.
const SPARE_THRESHOLD: u64 = 10;
const LOG_BYTES: usize = 512;
/// That of OCP's page, in the order of its bytes.
const OCP_GUID: [u8; 16] = 0xafd5_14c9_7c6f_4f9c_a4f2_bfea_2810_afc5_u128.to_le_bytes();

/// The critical warnings.
const FEW_SPARES: u64 = 1 << 0;
const TEMPERATURE: u64 = 1 << 1;
const READ_ONLY: u64 = 1 << 3;

/// What one or more drives have been through, whatever the resets of their counters.
#[derive(Default)]
pub(super) struct Health {
    warnings: u64,
    reads: u64,
    writes: u64,
    bytes_read: u64,
    pub(super) bytes_written: u64,
    media_read: u64,
    pub(super) media_written: u64,
    pub(super) media_erased: u64,
    failed_reads: u64,
    failed_writes: u64,
    power_cycles: u64,
    cuts: u64,
    has_capacitor: bool,
    protected_cuts: u64,
    capacity: u64,
    logical_blocks: u64,
    blocks: u64,
    free_blocks: u64,
    bad_blocks: u64,
    spares: u64,
    /// Those that were left when the drives came from the factory.
    new_spares: u64,
    erases: u64,
    /// What all blocks take before they fail, in erases and in bytes.
    endurance: u64,
    endurance_bytes: u64,
    most_erases: u64,
    least_erases: Option<u64>,
}

fn percent(part: u64, whole: u64) -> u64 {
    part.saturating_mul(100).checked_div(whole).unwrap_or(0)
}

impl Health {
    #[inline(never)]
    fn add<P: Platform>(&mut self, drive: &Drive<P>) {
        let (stats, config, geometry) = (drive.stats(), drive.config(), &drive.geometry);
        let (get, lifetime) = (|key| config.settings.get(key), |stat| drive.lifetime(stat));
        let add = |sum: &mut u64, count: u64, each: u64| {
            *sum = sum.saturating_add(count.saturating_mul(each));
        };
        let page_bytes = geometry.page_bytes();
        let block_bytes = page_bytes * geometry.pages_per_block;
        for (sum, stat, each) in [
            (&mut self.reads, Stat::HostReads, 1),
            (&mut self.writes, Stat::HostWrites, 1),
            (&mut self.bytes_read, Stat::HostBytesRead, 1),
            (&mut self.bytes_written, Stat::HostBytesWritten, 1),
            (&mut self.media_read, Stat::FlashReads, page_bytes),
            (&mut self.media_written, Stat::FlashBytesProgrammed, 1),
            (&mut self.media_erased, Stat::FlashErases, block_bytes),
            (&mut self.failed_reads, Stat::FaultsReads, 1),
            (&mut self.failed_writes, Stat::FaultsWrites, 1),
        ] {
            add(sum, lifetime(stat), each);
        }

        let cuts = lifetime(Stat::PowerCuts);
        let has_capacitor = get(Key::WriteBuffer) > 0 && get(Key::Capacitor) != 0;
        self.cuts += cuts;
        self.power_cycles += cuts + stats.get(Stat::PowerOn);
        self.has_capacitor |= has_capacitor;
        self.protected_cuts += cuts * u64::from(has_capacitor);

        self.capacity += config.capacity;
        self.logical_blocks += config.block_bytes() / config.logical_block_size();
        self.blocks += geometry.blocks();
        self.free_blocks += stats.get(Stat::FlashFreeBlocks);
        add(&mut self.bad_blocks, stats.get(Stat::HealthBadBlocks), 1);
        add(&mut self.erases, stats.get(Stat::WearSum), 1);
        let endurance = geometry.blocks().saturating_mul(config.endurance);
        add(&mut self.endurance, endurance, 1);
        add(&mut self.endurance_bytes, endurance, block_bytes);
        self.most_erases = self.most_erases.max(stats.get(Stat::WearMax));
        let least = stats.get(Stat::WearMin);
        self.least_erases = Some(self.least_erases.unwrap_or(least).min(least));

        // A raw device has no spares, and leaves its bad blocks to the host.
        if config.interface != Interface::Raw {
            let new = get(Key::SpareBlocks).saturating_sub(get(Key::BadBlocks));
            let left = stats.get(Stat::HealthSpareBlocks);
            (self.spares, self.new_spares) = (self.spares + left, self.new_spares + new);
            self.warnings |= FEW_SPARES * u64::from(percent(left, new) < SPARE_THRESHOLD);
        }
        self.warnings |= READ_ONLY * stats.get(Stat::HealthReadOnly);
    }

    /// The fields that the SMART log and that of an endurance group have in the same places.
    fn wear(&self, out: &mut Fields<'_>) {
        out.put(0, 1, self.warnings);
        out.put(3, 1, percent(self.spares, self.new_spares));
        out.put(4, 1, SPARE_THRESHOLD * u64::from(self.new_spares > 0));
        out.put(5, 1, percent(self.erases, self.endurance));
    }

    /// This and the next two return the length of their page.
    #[inline(never)]
    pub(super) fn smart(&self, out: &mut Fields<'_>, controller: &Controller) -> usize {
        let features = &controller.features;
        let is_alarmed = KELVIN >= features.over_kelvin || KELVIN <= features.under_kelvin;
        self.wear(out);
        out.put(0, 1, self.warnings | (TEMPERATURE * u64::from(is_alarmed)));
        out.put(1, 2, KELVIN.into());
        out.put(6, 1, self.warnings); // Those of the endurance groups
        out.put(32, 16, self.bytes_read.div_ceil(512_000));
        out.put(48, 16, self.bytes_written.div_ceil(512_000));
        out.put(64, 16, self.reads);
        out.put(80, 16, self.writes);
        out.put(112, 16, self.power_cycles);
        out.put(144, 16, self.cuts); // Unsafe shutdowns
        out.put(160, 16, self.failed_reads + self.failed_writes);
        out.put(176, 16, controller.errors.count);
        LOG_BYTES
    }

    #[inline(never)]
    pub(super) fn endurance_group(&self, out: &mut Fields<'_>) -> usize {
        let billions = |bytes: u64| bytes.div_ceil(1_000_000_000);
        self.wear(out);
        out.put(32, 16, billions(self.endurance_bytes));
        out.put(48, 16, billions(self.bytes_read));
        out.put(64, 16, billions(self.bytes_written));
        out.put(80, 16, billions(self.media_written));
        out.put(96, 16, self.reads);
        out.put(112, 16, self.writes);
        out.put(128, 16, self.failed_reads + self.failed_writes);
        out.put(160, 16, self.capacity);
        LOG_BYTES
    }

    #[inline(never)]
    pub(super) fn ocp(&self, out: &mut Fields<'_>) -> usize {
        out.put(0, 16, self.media_written);
        out.put(16, 16, self.media_read);
        out.put(32, 6, self.bad_blocks);
        out.put(38, 2, percent(self.spares, self.new_spares)); // The same, normalized
        out.put(46, 2, 100); // No block of the system area ever fails.
        out.put(56, 8, self.failed_reads);
        out.put(88, 4, self.most_erases);
        out.put(92, 4, self.least_erases.unwrap_or(0));
        out.put(120, 1, percent(self.free_blocks, self.blocks));
        // A capacitor does not age. All ones say that there is none.
        out.put(128, 2, if self.has_capacitor { 100 } else { 0xffff });
        out.put(152, 8, self.logical_blocks); // NUSE
        out.put(160, 16, self.protected_cuts);
        out.put(176, 16, self.endurance_bytes);
        out.put(494, 2, 3); // The version of the page
        out.bytes(496, &OCP_GUID);
        LOG_BYTES
    }
}

impl<'a, P: Platform<Payload: Bytes>, D: Backend<P>> AdminTask<'a, P, D> {
    /// That of the drive of `member`, or with `None` of all.
    pub(super) fn health(&self, member: Option<&Member<'a, D>>) -> Outcome<Boxed<P, Health>> {
        let mut health = off_stack::<P, _>(|| Ok(Health::default()))?;
        self.visit(member, &mut |drive, _| {
            health.add(drive);
            Ok(())
        })?;
        Ok(health)
    }
}
