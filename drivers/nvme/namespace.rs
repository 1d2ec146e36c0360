// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A device as one command set sees it, and the log page of its upcalls.

use crate::{
    device::Device,
    model::{
        drive::Drive,
        nvme::{self, Backend, Buffer, CommandSet, Status},
        types::Nanos,
    },
    platform::Kernel,
    sys::{
        abi::*,
        block::nvme::{random_uuid, Payload},
        caller::Plain,
        lock::IoMutex,
    },
    upcalls::Cursor,
};
use core::mem::offset_of;
use kernel::{
    new_mutex,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc,
    },
};

static_assert!(FLASHBED_NVME_UPCALL_LOG == nvme::UPCALL_LOG as u32);

#[pin_data]
pub(crate) struct Namespace {
    pub(super) device: Arc<Device>,
    pub(super) command_set: CommandSet,
    pub(super) uuid: [u8; 16],
    /// The device's first NSID.
    pub(super) group: u32,
    /// Of the transactions that vendor commands begin.
    owner: u64,
    /// As it was made. Admin commands change the next two.
    decoder: nvme::Namespace,
    block_shift: Atomic<u32>,
    caches_writes: Atomic<bool>,
    #[pin]
    upcalls: IoMutex<Cursor>,
}

impl Backend<Kernel> for Namespace {
    fn with_drive<R>(&self, work: impl FnOnce(&mut Drive<Kernel>, Nanos) -> R) -> R {
        self.device.work(|drive| work(drive, self.device.now()))
    }

    fn owner(&self) -> u64 {
        self.owner
    }
}

impl Namespace {
    pub(super) fn new(
        device: &Arc<Device>,
        command_set: CommandSet,
        group: u32,
        owner: u64,
    ) -> Result<Arc<Self>> {
        let decoder = nvme::Namespace::new(&device.config, command_set);
        let cursor = Cursor {
            flush_request: Some(0),
            migration: Some(0),
            event: Some(device.inspect().last_event()),
        };
        let namespace = try_pin_init!(Self {
            device: device.clone(),
            command_set,
            uuid: random_uuid()?,
            group,
            owner,
            block_shift: Atomic::new(decoder.block_shift),
            caches_writes: Atomic::new(decoder.caches_writes),
            decoder,
            upcalls <- IoMutex::new(new_mutex!(cursor)),
        });
        Arc::pin_init(namespace, GFP_KERNEL)
    }

    #[inline]
    pub(super) fn decoder(&self) -> nvme::Namespace {
        let mut decoder = self.decoder;
        decoder.block_shift = self.block_shift.load(Relaxed);
        decoder.caches_writes = self.caches_writes.load(Relaxed);
        decoder
    }

    /// Takes up what a format or the controller's features may have changed.
    pub(super) fn follow(&self, caches_writes: bool) {
        let block_bytes = self.device.inspect().config().logical_block_size();
        self.block_shift.store(block_bytes.ilog2(), Relaxed);
        self.caches_writes.store(caches_writes, Relaxed);
    }

    pub(super) fn abort_transactions(&self) {
        self.with_drive(|drive, now| drive.abort_transactions(self.owner, now));
    }

    /// Fills `page` with a `flashbed_nvme_upcalls`. Returns whether more wait than that has.
    #[inline(never)]
    pub(super) fn read_upcalls(
        &self,
        page: &mut Payload<'_>,
        retains: bool,
        rewinds: bool,
    ) -> Result<bool, Status> {
        page.zero(0, size_of::<flashbed_nvme_upcalls>())?;
        let mut kept = self.upcalls.lock();
        let mut cursor = *kept;
        if rewinds {
            (cursor.flush_request, cursor.migration) = (Some(0), Some(0));
        }
        let upcalls = core::iter::from_fn(|| cursor.take(&self.device));
        let (mut count, mut position) = (0u32, offset_of!(flashbed_nvme_upcalls, upcalls));
        for upcall in upcalls.take(FLASHBED_NVME_MAX_UPCALLS as usize) {
            page.write(position, upcall.as_bytes())?;
            (count, position) = (count + 1, position + size_of_val(&upcall));
        }
        let has_more = cursor.peek(&self.device).is_some();
        page.write(
            offset_of!(flashbed_nvme_upcalls, count),
            &count.to_ne_bytes(),
        )?;
        page.write(
            offset_of!(flashbed_nvme_upcalls, more),
            &u32::from(has_more).to_ne_bytes(),
        )?;
        if !retains {
            *kept = cursor;
        }
        Ok(has_more)
    }
}
