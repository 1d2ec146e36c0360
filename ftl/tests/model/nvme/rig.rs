// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A controller with its drives, and a host's memory.

use crate::bench::{config, Faulty};
use flashbed_ftl::{
    drive::{Control, Drive},
    nvme::{
        Admin, Backend, Buffer, CommandSet, Controller, Entry, Member, Members, Namespace, Reply,
        Status,
    },
    stats::Stat,
    types::Nanos,
};
use std::cell::{Cell, RefCell, RefMut};

pub(super) const ALL: u32 = u32::MAX;
pub(super) const FUA: u32 = 1 << 30;
pub(super) const UUID: [u8; 16] = 0x0011_2233_4455_6677_8899_aabb_ccdd_eeff_u128.to_be_bytes();

pub(super) struct Device {
    drive: RefCell<Drive<Faulty>>,
    now: Cell<Nanos>,
}

impl Backend<Faulty> for Device {
    fn with_drive<R>(&self, work: impl FnOnce(&mut Drive<Faulty>, Nanos) -> R) -> R {
        work(&mut self.drive.borrow_mut(), self.now.get())
    }

    fn owner(&self) -> u64 {
        1
    }
}

/// It panics at any access that the transport would refuse.
pub(super) struct Memory<'a> {
    pub(super) bytes: &'a mut [u8],
    pub(super) opcode: u8,
    pub(super) has_input: bool,
}

impl Buffer for Memory<'_> {
    fn size(&self) -> usize {
        self.bytes.len()
    }

    fn has_input(&self) -> bool {
        self.has_input
    }

    fn read(&mut self, position: usize, out: &mut [u8]) -> Result<(), Status> {
        out.copy_from_slice(&self.bytes[position..][..out.len()]);
        Ok(())
    }

    fn write(&mut self, position: usize, bytes: &[u8]) -> Result<(), Status> {
        assert_eq!(self.opcode % 2, 0);
        self.bytes[position..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn zero(&mut self, position: usize, len: usize) -> Result<(), Status> {
        self.write(position, &vec![0; len])
    }
}

#[derive(Default)]
pub(super) struct Namespaces {
    devices: Vec<Device>,
    /// For each NSID from 1: its device's index, its command set and its endurance group.
    list: Vec<(usize, CommandSet, u32)>,
}

impl Members<Faulty> for Namespaces {
    type Device = Device;

    fn get(&self, nsid: u32) -> Option<Member<'_, Device>> {
        let &(index, command_set, group) = self.list.get(nsid.checked_sub(1)? as usize)?;
        Some(Member {
            device: &self.devices[index],
            command_set,
            uuid: [group as u8; 16],
            group,
        })
    }
}

/// An entry with these dwords, by their numbers.
pub(super) fn entry(opcode: u8, nsid: u32, dwords: &[(usize, u32)]) -> Entry {
    let mut entry = Entry::default();
    [entry.0[0], entry.0[1]] = [opcode.into(), nsid];
    for &(index, value) in dwords {
        entry.0[index] |= value;
    }
    entry
}

/// The little-endian number of `width` bytes at `offset`.
pub(super) fn field(bytes: &[u8], offset: usize, width: usize) -> u64 {
    let digits = bytes[offset..][..width].iter().rev();
    digits.fold(0, |number, &byte| number * 256 + u64::from(byte))
}

pub(super) fn bytes_of(words: &[u64]) -> Vec<u8> {
    Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()))
}

/// Sectors that start with these tags, which is all that the tests' payloads keep through any change.
pub(super) fn sectors(tags: impl IntoIterator<Item = u64>) -> Vec<u8> {
    let sector = |tag: u64| tag.to_le_bytes().into_iter().chain([0; 504]);
    Vec::from_iter(tags.into_iter().flat_map(sector))
}

pub(super) struct Rig {
    pub(super) controller: Controller,
    namespaces: Namespaces,
}

impl Rig {
    pub(super) fn new(pairs: &str) -> Self {
        let config = config(&format!("interface=nvme capacity=8m planes=2 {pairs}"));
        Self::of(Drive::new(&config).unwrap())
    }

    pub(super) fn of(drive: Drive<Faulty>) -> Self {
        let mut rig = Self {
            controller: Controller::new(drive.config(), UUID, 4),
            namespaces: Namespaces::default(),
        };
        rig.add(drive);
        rig
    }

    /// A controller that these devices share.
    pub(super) fn shared(devices: &[&str]) -> Self {
        let mut rig = Self::new(&format!("nvme_controller=7 {}", devices[0]));
        devices[1..].iter().for_each(|pairs| rig.join(pairs));
        rig
    }

    pub(super) fn join(&mut self, pairs: &str) {
        let config = config(&format!("interface=nvme capacity=8m planes=2 {pairs}"));
        self.add(Drive::new(&config).unwrap());
    }

    fn add(&mut self, drive: Drive<Faulty>) {
        let Namespaces { devices, list } = &mut self.namespaces;
        let (index, group) = (devices.len(), list.len() as u32 + 1);
        let sets = CommandSet::of(drive.config());
        list.extend(sets.iter().map(|&set| (index, set, group)));
        devices.push(Device {
            drive: drive.into(),
            now: Nanos(0).into(),
        });
    }

    fn device(&self, nsid: u32) -> &Device {
        self.namespaces.get(nsid).unwrap().device
    }

    pub(super) fn drive(&self, nsid: u32) -> RefMut<'_, Drive<Faulty>> {
        self.device(nsid).drive.borrow_mut()
    }

    pub(super) fn now(&self, nsid: u32) -> Nanos {
        self.device(nsid).now.get()
    }

    pub(super) fn stat(&self, stat: Stat) -> u64 {
        self.drive(1).stats().get(stat)
    }

    pub(super) fn control(&self, nsid: u32, line: &str) {
        let control = Control::parse(line).unwrap();
        let ready = self.drive(nsid).control(control, self.now(nsid));
        self.device(nsid).now.set(ready.unwrap());
    }

    pub(super) fn cut(&self, nsid: u32) {
        self.control(nsid, "power-cut");
        self.control(nsid, "power-on");
    }

    pub(super) fn namespace(&self, nsid: u32) -> Namespace {
        let set = self.namespaces.get(nsid).unwrap().command_set;
        let mut namespace = Namespace::new(self.drive(nsid).config(), set);
        namespace.caches_writes = self.controller.caches_writes();
        namespace
    }

    /// Sends an I/O command, and waits for it.
    pub(super) fn send(&self, entry: &Entry, buffer: &mut Memory<'_>) -> Reply {
        let device = self.device(entry.nsid());
        let reply = self.namespace(entry.nsid()).execute(entry, device, buffer);
        device.now.set(device.now.get().max(reply.finish));
        reply
    }

    /// The same, for its result or its status.
    pub(super) fn io(&self, entry: Entry, bytes: &mut [u8]) -> Result<u64, u16> {
        let mut buffer = Memory {
            bytes,
            opcode: entry.opcode(),
            has_input: true,
        };
        match self.send(&entry, &mut buffer) {
            reply if reply.status == Status::SUCCESS => Ok(reply.result),
            reply => Err(reply.status.0),
        }
    }

    pub(super) fn send_admin(&mut self, entry: Entry, bytes: &mut [u8]) -> Admin {
        let mut buffer = Memory {
            bytes,
            opcode: entry.opcode(),
            has_input: entry.opcode() % 2 == 1,
        };
        self.controller.admin(&entry, &self.namespaces, &mut buffer)
    }

    pub(super) fn admin(&mut self, entry: Entry, bytes: &mut [u8]) -> Result<u64, u16> {
        match self.send_admin(entry, bytes) {
            Admin::Done { status, .. } if status != Status::SUCCESS => Err(status.0),
            Admin::Done { result, .. } => Ok(result),
            Admin::Upcalls { nsid, .. } => Ok(nsid.into()),
        }
    }

    pub(super) fn identify(&mut self, cns: u32, nsid: u32, csi: u32) -> Result<Vec<u8>, u16> {
        let mut page = vec![0xee; 4096];
        let command = entry(0x06, nsid, &[(10, cns), (11, csi << 24)]);
        self.admin(command, &mut page).map(|_| page)
    }

    pub(super) fn log(
        &mut self,
        page: u32,
        nsid: u32,
        more: &[(usize, u32)],
    ) -> Result<Vec<u8>, u16> {
        let mut bytes = vec![0xee; 4096];
        let dwords = [&[(10, page | (1023 << 16))], more].concat();
        self.admin(entry(0x02, nsid, &dwords), &mut bytes)
            .map(|_| bytes)
    }

    fn blocks(&self, nsid: u32, sectors: usize) -> u32 {
        (sectors as u32 * 512) >> self.namespace(nsid).block_shift
    }

    /// Writes a sector for each of `tags`.
    pub(super) fn write(&self, nsid: u32, lba: u32, tags: &[u64], flags: u32) -> Result<u64, u16> {
        let dwords = [(10, lba), (12, flags | (self.blocks(nsid, tags.len()) - 1))];
        self.io(entry(0x01, nsid, &dwords), &mut sectors(tags.to_vec()))
    }

    /// The tags of so many sectors.
    pub(super) fn read(&self, nsid: u32, lba: u32, count: usize) -> Result<Vec<u64>, u16> {
        let mut bytes = vec![0xee; 512 * count];
        let dwords = [(10, lba), (12, self.blocks(nsid, count) - 1)];
        self.io(entry(0x02, nsid, &dwords), &mut bytes)?;
        Ok(Vec::from_iter(
            bytes.chunks(512).map(|sector| field(sector, 0, 8)),
        ))
    }
}
