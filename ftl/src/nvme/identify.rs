// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Identify. A number beside a field is its offset in the specification's structure.

use super::{
    controller::{AdminTask, VERSION},
    entry::ALL_NAMESPACES,
    fields::{deliver, Fields, PAGE_BYTES},
    format::block_sizes,
    kv::MAX_KEY,
    logs::{ERROR_ENTRIES, FIRMWARE},
    nvm::{MAX_COPY, MAX_DEALLOCATED, MAX_ZEROES},
    settings::{stated_limit, LIMIT_UNIT},
    smart::{CRITICAL_KELVIN, WARNING_KELVIN},
    status::{check, Outcome},
    Backend, CommandSet, Controller, Namespace, Status,
};
use crate::model::{memory::Bytes, prelude::*, settings::ZoneLayout, types::SECTOR_BYTES};

/// The values of CNS.
const NAMESPACE: u32 = 0x00;
const CONTROLLER: u32 = 0x01;
const ACTIVE_LIST: u32 = 0x02;
const DESCRIPTORS: u32 = 0x03;
const NAMESPACE_IN_SET: u32 = 0x05;
const CONTROLLER_IN_SET: u32 = 0x06;
const ACTIVE_LIST_IN_SET: u32 = 0x07;
const NAMESPACE_IN_ANY_SET: u32 = 0x08;
const UUID_LIST: u32 = 0x17;
const ENDURANCE_GROUPS: u32 = 0x19;
const COMMAND_SETS: u32 = 0x1c;

/// By this, nvme-cli knows that the vendor's log pages are OCP's.
const OCP_UUID: [u8; 16] = 0xc194_d55b_e094_4794_a21d_2999_8f56_be6f_u128.to_be_bytes();

/// As MDTS, ZASL and WZSL have a limit.
fn exponent(bytes: u64) -> u64 {
    (bytes / LIMIT_UNIT).trailing_zeros().into()
}

impl<P: Platform<Payload: Bytes>, D: Backend<P>> AdminTask<'_, P, D> {
    #[inline(never)]
    pub(super) fn identify(&mut self) -> Outcome {
        let mut page = P::array::<u8>(PAGE_BYTES)?;
        let (out, entry) = (&mut Fields(&mut page), self.entry);
        let (structure, set) = (entry.bits(10, 7, 0), entry.bits(11, 31, 24));
        let set = self.controller.command_set(set);
        self.expect_bytes(PAGE_BYTES as u64)?;
        match structure {
            CONTROLLER => self.identify_controller(out)?,
            CONTROLLER_IN_SET => self.identify_limits(out, set?)?,
            NAMESPACE | NAMESPACE_IN_ANY_SET => self.identify_namespace(out, structure, None)?,
            NAMESPACE_IN_SET => self.identify_namespace(out, structure, Some(set?))?,
            ACTIVE_LIST => self.list_namespaces(out, None)?,
            ACTIVE_LIST_IN_SET => self.list_namespaces(out, Some(set?))?,
            DESCRIPTORS => {
                let mut member = self.member()?;
                let [.., last] = &mut member.uuid;
                *last ^= u8::from(member.command_set == CommandSet::KeyValue);
                out.bytes(0, &[3, 16]);
                out.bytes(4, &member.uuid);
                out.bytes(20, &[4, 1, 0, 0, member.command_set as u8]);
            }
            ENDURANCE_GROUPS => {
                let groups = self.groups().map(|member| member.group);
                for (count, group) in (1..).zip(groups.filter(|&it| it >= entry.bits(11, 15, 0))) {
                    out.put(0, 2, count as u64);
                    out.put(2 * count, 2, group.into());
                }
            }
            UUID_LIST => out.bytes(48, &OCP_UUID),
            COMMAND_SETS => out.put(0, 8, self.controller.command_sets.into()),
            _ => return Err(Status::INVALID_FIELD.into()),
        }
        Ok(deliver(self.buffer, &page)?)
    }

    fn list_namespaces(&self, out: &mut Fields<'_>, set: Option<CommandSet>) -> Outcome {
        let after = self.entry.nsid();
        check(after < ALL_NAMESPACES - 1, Status::INVALID_NAMESPACE)?;
        let listed = self.namespaces().filter(|(nsid, member)| {
            *nsid > after && set.is_none_or(|set| set == member.command_set)
        });
        for (index, (nsid, _)) in listed.enumerate() {
            out.put(4 * index, 4, nsid.into());
        }
        Ok(())
    }

    fn identify_controller(&self, out: &mut Fields<'_>) -> Outcome {
        let mut capacity = 0;
        self.visit(None, &mut |drive, _| {
            capacity += drive.config.capacity;
            Ok(())
        })?;
        self.controller.describe(out, capacity);
        Ok(())
    }

    fn identify_limits(&mut self, out: &mut Fields<'_>, set: CommandSet) -> Outcome {
        let max_discard = u64::from(self.controller.max_discard);
        if set == CommandSet::Nvm && max_discard > 0 {
            out.put(1, 1, exponent(MAX_ZEROES)); // WZSL
            out.put(3, 1, 255); // DMRL
            out.put(4, 4, max_discard / SECTOR_BYTES); // DMRSL
            out.put(8, 8, MAX_DEALLOCATED); // DMSL
        } else if set == CommandSet::Zoned {
            let mut sectors = self.controller.append_sectors;
            self.visit(None, &mut |drive, _| {
                let own = drive.config.settings.get(Key::ZoneAppendMaxSectors);
                sectors = sectors.or(drive.config.zones.map(|_| own));
                Ok(())
            })?;
            self.controller.append_sectors = sectors;
            let sectors = sectors.unwrap_or(0).min(self.controller.max_sectors);
            out.put(0, 1, exponent(stated_limit(sectors))); // ZASL
        }
        Ok(())
    }

    /// That of a namespace which is not active is all zeros.
    fn identify_namespace(
        &self,
        out: &mut Fields<'_>,
        structure: u32,
        set: Option<CommandSet>,
    ) -> Outcome {
        use CommandSet::*;
        let Some(member) = self.valid_member()? else {
            return Ok(());
        };
        let group = u64::from(member.group);
        self.visit(Some(&member), &mut |drive, _| {
            let config = drive.config();
            match (set, member.command_set) {
                _ if structure == NAMESPACE_IN_ANY_SET => {
                    let lacks_cache = config.settings.get(Key::WriteCache) == 0;
                    out.put(0, 1, u64::from(lacks_cache) << 5); // NSFEAT
                    out.put(12, 2, group);
                    out.put(14, 1, 1); // NSTAT: ready
                }
                // Not a failure, or reading its `nuse` in sysfs would fail.
                (None, KeyValue) => {}
                (None, _) => describe_blocks(out, config, group),
                // It is all about protection information.
                (Some(Nvm), Nvm | Zoned) => {}
                (Some(Zoned), Zoned) => config.zones.iter().for_each(|it| describe_zones(out, it)),
                (Some(KeyValue), KeyValue) => {
                    out.put(0, 8, config.capacity); // NSZE
                    out.put(46, 2, group);
                    out.put(72, 2, MAX_KEY.into());
                    out.put(76, 4, config.geometry.unit_bytes); // The longest value
                }
                _ => return Err(Status::INVALID_FIELD.into()),
            }
            Ok(())
        })
    }
}

impl Controller {
    #[inline(never)]
    fn describe(&self, out: &mut Fields<'_>, capacity: u64) {
        let [high, low] = words(&self.uuid).map(u64::swap_bytes);
        out.text(4, 20, format_args!("{high:016x}{:04x}", low >> 48));
        match self.number {
            0 => out.text(24, 40, format_args!("flashbed {}", self.ftl)),
            number => out.text(24, 40, format_args!("flashbed controller {number}")),
        }
        out.bytes(64, FIRMWARE);
        out.put(77, 1, exponent(stated_limit(self.max_sectors))); // MDTS
        out.put(78, 2, 1); // CNTLID
        out.put(80, 4, VERSION.into());
        out.put(92, 4, 1 << 8); // OAES: namespace attributes, without which Linux asks for no events
        let (has_fdp, has_discards) = (u64::from(self.has_fdp), u64::from(self.max_discard > 0));
        out.put(96, 4, (1 << 4) | (1 << 9) | (has_fdp << 19)); // CTRATT: endurance groups, UUIDs, FDP
        out.put(111, 1, 1); // An I/O controller
        out.put(256, 2, (1 << 1) | (has_fdp << 5)); // OACS: format, directives
        out.put(260, 1, 0b11); // FRMW: one slot, which is read-only
        out.put(261, 1, 0b10_0111); // LPA: SMART by namespace, effects, offsets, lists of logs and features
        out.put(262, 1, ERROR_ENTRIES as u64 - 1);
        out.put(266, 2, WARNING_KELVIN.into());
        out.put(268, 2, CRITICAL_KELVIN.into());
        out.put(280, 16, capacity); // TNVMCAP
        out.put(340, 2, self.last_nsid.into()); // ENDGIDMAX
        out.bytes(512, &[0x66, 0x44]); // SQES, CQES
        out.put(514, 2, self.queue_depth); // MAXCMD
        out.put(516, 4, self.last_nsid.into()); // NN
        out.put(520, 2, 0x111 | (has_discards * 0b1100)); // ONCS: compare, select, copy; DSM, Write Zeroes
        out.put(525, 1, 0b100 | u64::from(self.has_cache)); // VWC; a flush names one namespace
        out.put(534, 2, 1); // OCFS: source ranges of format 0
        out.put(536, 4, 1); // SGLS
        let (a, b, c) = (high >> 32, (high >> 16) as u16, high as u16);
        let (d, e) = (low >> 48, low & ((1 << 48) - 1));
        out.bytes(768, b"nqn.2014-08.org.nvmexpress:uuid:");
        out.text(
            800,
            36,
            format_args!("{a:08x}-{b:04x}-{c:04x}-{d:04x}-{e:012x}"),
        );
    }
}

#[inline(never)]
fn describe_blocks(out: &mut Fields<'_>, config: &Config, group: u64) {
    let namespace = Namespace::new(config, CommandSet::Nvm);
    let blocks = |bytes: u64| bytes >> namespace.block_shift;
    let less_one = |bytes: u64| blocks(bytes).saturating_sub(1);
    let (size, unit) = (
        blocks(namespace.bytes),
        less_one(config.geometry.unit_bytes),
    );
    out.put(0, 8, size); // NSZE
    out.put(8, 8, size.max(1)); // NCAP; Linux drops a namespace with 0
    out.put(16, 8, size); // NUSE, as without thin provisioning
    out.put(24, 1, 0b1_0010); // NSFEAT: its own atomic sizes, and preferred sizes
    for (index, bytes) in block_sizes(config).enumerate() {
        out.put(25, 1, index as u64); // NLBAF
        if bytes == config.logical_block_size() {
            out.put(26, 1, index as u64); // FLBAS
        }
        out.put(130 + 4 * index, 1, bytes.trailing_zeros().into());
    }
    // DLFEAT: deallocated blocks read as zeros, and whether Write Zeroes deallocates.
    out.put(33, 1, 1 | (u64::from(namespace.max_discard > 0) << 3));
    let (atomic, boundary) = match namespace.atomic_bytes {
        0 if namespace.tears_units => (0, 0),
        0 => (unit, unit),
        bytes => (less_one(bytes.into()), 0),
    };
    out.put(34, 2, atomic); // NAWUN
    out.put(36, 2, atomic); // NAWUPF
    out.put(40, 2, boundary); // NABSN
    out.put(44, 2, boundary); // NABSPF
    out.put(48, 16, config.capacity); // NVMCAP
    for at in [64, 66, 68, 70] {
        out.put(at, 2, unit); // NPWG, NPWA, NPDG, NPDA
    }
    out.put(72, 2, less_one(config.geometry.page_bytes())); // NOWS
    out.put(74, 2, blocks(MAX_COPY)); // MSSRL
    out.put(76, 4, blocks(MAX_COPY)); // MCL
    out.put(80, 1, 255); // MSRC
    out.put(102, 2, group);
}

fn describe_zones(out: &mut Fields<'_>, zones: &ZoneLayout) {
    // Less one, and all ones for a limit that there is not, or that cannot be reached.
    let limit = |most: u64| match (1..zones.count).contains(&most) {
        true => most - 1,
        false => u64::MAX,
    };
    out.put(2, 2, 1); // OZCS: a read may cross zones
    out.put(4, 4, limit(zones.max_active)); // MAR
    out.put(8, 4, limit(zones.max_open).min(limit(zones.max_active))); // MOR
    out.put(2816, 8, zones.size / zones.unit_bytes); // ZSZE
}
