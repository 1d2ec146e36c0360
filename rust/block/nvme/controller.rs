// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A controller and its active namespaces, from their registration to their removal.

use super::{
    queues::Operations,
    shim::{self, Transport},
    Firmware,
};
use crate::{
    model::nvme::MAX_NAMESPACES,
    sys::{
        block::{request::Completion, tag_set::TIMEOUT_MS, Queues},
        errno::Errno,
    },
};
use core::ptr::{null_mut, NonNull};
use kernel::{
    bindings,
    error::from_err_ptr,
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Full, Release},
        Arc,
    },
    time::{self, delay::fsleep, Delta},
};

/// A scan misses a new namespace if a reset comes in between, or memory is short.
const MAX_SCANS: usize = 8;

/// Gives `EOPNOTSUPP` if the module has been built without NVMe.
pub(crate) fn random_uuid() -> Result<[u8; 16]> {
    shim::IS_BUILT.then_some(()).ok_or(Errno::NotSupported)?;
    let mut uuid = [0; 16];
    // SAFETY: The shim is built, and this writes 16 bytes.
    unsafe { shim::flashbed_nvme_random_uuid(uuid.as_mut_ptr()) };
    Ok(uuid)
}

/// What the shim passes to each callback.
///
/// # Invariants
///
/// Each of `namespaces` is 0, or the address of an `F::Namespace` that lasts until the commands that are being
/// taken when it is cleared have been.
pub(super) struct Data<F: Firmware> {
    pub(super) firmware: Arc<F>,
    namespaces: [Atomic<usize>; MAX_NAMESPACES as usize],
}

impl<F: Firmware> Data<F> {
    const CALLBACKS: shim::Callbacks = shim::Callbacks {
        read_register: Self::read_register,
        write_register: Self::write_register,
        reset: Self::reset,
        request_event: Self::request_event,
        address: Self::address,
    };

    #[inline]
    fn slot(&self, nsid: u32) -> Option<&Atomic<usize>> {
        self.namespaces.get(nsid.wrapping_sub(1) as usize)
    }

    /// # Safety
    ///
    /// The result is used only while the caller takes a command of this controller.
    #[inline]
    pub(super) unsafe fn namespace(&self, nsid: u32) -> Option<&F::Namespace> {
        // SAFETY: By the invariant, and this function's requirements.
        unsafe { (self.slot(nsid)?.load(Acquire) as *const F::Namespace).as_ref() }
    }

    /// # Safety
    ///
    /// Here and in the callbacks below, `data` is that of a `Controller<F>` that is not yet removed.
    unsafe fn firmware<'a>(data: *const c_void) -> &'a F {
        // SAFETY: By this function's requirements.
        unsafe { &(*data.cast::<Self>()).firmware }
    }

    /// # Safety
    ///
    /// See [`Self::firmware`].
    unsafe extern "C" fn read_register(data: *const c_void, offset: u32) -> u64 {
        // SAFETY: By this function's requirements.
        unsafe { Self::firmware(data) }.read_register(offset)
    }

    /// # Safety
    ///
    /// See [`Self::firmware`].
    unsafe extern "C" fn write_register(data: *const c_void, offset: u32, value: u32) {
        // SAFETY: By this function's requirements.
        unsafe { Self::firmware(data) }.write_register(offset, value);
    }

    /// # Safety
    ///
    /// See [`Self::firmware`].
    unsafe extern "C" fn reset(data: *const c_void) {
        // SAFETY: By this function's requirements.
        let firmware = unsafe { Self::firmware(data) };
        firmware.events().reset();
        firmware.reset();
    }

    /// # Safety
    ///
    /// See [`Self::firmware`].
    unsafe extern "C" fn request_event(data: *const c_void) {
        // SAFETY: By this function's requirements.
        unsafe { Self::firmware(data) }.events().request();
    }

    /// # Safety
    ///
    /// See [`Self::firmware`].
    unsafe extern "C" fn address(data: *const c_void) -> *const c_char {
        // SAFETY: By this function's requirements.
        unsafe { Self::firmware(data) }.address().as_char_ptr()
    }
}

/// `/dev/nvmeX`. Dropping it removes it, and whoever has it open then gets errors.
///
/// # Invariants
///
/// `transport` has been added with `data` and the [`Operations`] of `F`.
pub(crate) struct Controller<F: Firmware> {
    transport: NonNull<Transport>,
    data: KBox<Data<F>>,
}

// SAFETY: Any task may scan or remove a controller, and the core has its own locks.
unsafe impl<F: Firmware> Send for Controller<F> {}
// SAFETY: As above.
unsafe impl<F: Firmware> Sync for Controller<F> {}

impl<F: Firmware> Controller<F> {
    /// Gives `ENOENT` if nvme-core cannot be loaded, and `EOPNOTSUPP` as [`random_uuid`] does.
    #[inline(never)]
    pub(crate) fn add(firmware: Arc<F>, queues: &Queues) -> Result<Arc<Self>> {
        shim::IS_BUILT.then_some(()).ok_or(Errno::NotSupported)?;
        let namespaces = [const { Atomic::new(0) }; MAX_NAMESPACES as usize];
        let data = KBox::new(
            Data {
                firmware,
                namespaces,
            },
            GFP_KERNEL,
        )?;
        let queues = shim::Queues {
            admin: &Operations::<F>::ADMIN,
            io: &Operations::<F>::IO,
            count: queues.count(),
            maps: queues.maps(),
            depth: queues.depth,
            request_bytes: Completion::REQUEST_BYTES,
        };
        let callbacks: &'static _ = &Data::<F>::CALLBACKS;
        // SAFETY: The shim is built. The data outlives the removal, and suits the callbacks and the operations.
        let transport = from_err_ptr(unsafe {
            shim::flashbed_nvme_add(
                (&raw const *callbacks).cast(),
                (&raw const *data).cast(),
                (&raw const queues).cast(),
            )
        })?;
        let transport = NonNull::new(transport).ok_or(EIO)?;
        // SAFETY: `drop` disconnects it.
        unsafe { data.firmware.events().connect(Some(transport)) };
        // INVARIANT: It has just been added.
        Ok(Arc::new(Self { transport, data }, GFP_KERNEL)?)
    }

    pub(crate) fn firmware(&self) -> &F {
        &self.data.firmware
    }

    pub(super) fn transport(&self) -> NonNull<Transport> {
        self.transport
    }

    /// Has the core bring its namespaces up to date. Returns a reference to the disk of `nsid`, or null.
    fn scan_for(&self, nsid: u32) -> *mut bindings::gendisk {
        // SAFETY: By the invariant.
        unsafe {
            shim::flashbed_nvme_scan(self.transport.as_ptr());
            shim::flashbed_nvme_get_disk(self.transport.as_ptr(), nsid)
        }
    }
}

impl<F: Firmware> Drop for Controller<F> {
    fn drop(&mut self) {
        // SAFETY: By the invariant, and this is its last use.
        unsafe {
            self.firmware().events().connect(None);
            shim::flashbed_nvme_remove(self.transport.as_ptr());
        }
    }
}

/// A namespace that the core has found. Dropping it removes that, and waits for its commands.
///
/// # Invariants
///
/// The controller's slot of `nsid` has its namespace. Once it has been made, it owns a reference to `disk`. The core
/// removes that only when Identify no longer lists it.
pub(super) struct Active<F: Firmware> {
    controller: Arc<Controller<F>>,
    pub(super) nsid: u32,
    _namespace: Arc<F::Namespace>,
    pub(super) disk: *mut bindings::gendisk,
}

impl<F: Firmware> Active<F> {
    /// Gives `EBUSY` if `nsid` is taken, and `ENODEV` if the core refuses the namespace.
    pub(super) fn new(
        controller: &Arc<Controller<F>>,
        nsid: u32,
        namespace: &Arc<F::Namespace>,
    ) -> Result<Self> {
        let slot = controller.data.slot(nsid).ok_or(EINVAL)?;
        slot.cmpxchg(0, Arc::as_ptr(namespace) as usize, Full)
            .map_err(|_| EBUSY)?;
        // INVARIANT: It has just taken the slot, and `drop` keeps that of `Data`.
        let mut active = Self {
            controller: controller.clone(),
            nsid,
            _namespace: namespace.clone(),
            disk: null_mut(),
        };
        controller.firmware().list(nsid, Some(namespace.clone()));
        let mut scans = (0..MAX_SCANS).map(|_| controller.scan_for(nsid));
        active.disk = scans.find(|disk| !disk.is_null()).ok_or(ENODEV)?;
        let timeout = time::msecs_to_jiffies(TIMEOUT_MS).try_into()?;
        // SAFETY: The disk is alive, and so is its queue.
        unsafe { bindings::blk_queue_rq_timeout((*active.disk).queue, timeout) };
        Ok(active)
    }
}

impl<F: Firmware> Drop for Active<F> {
    fn drop(&mut self) {
        let controller = &self.controller;
        if !self.disk.is_null() {
            // SAFETY: By the invariants, it has not been removed.
            unsafe { bindings::blk_mark_disk_dead(self.disk) };
        }
        controller.firmware().list(self.nsid, None);
        // It cannot give up: the commands in flight need the namespace.
        while let Some(disk) = NonNull::new(controller.scan_for(self.nsid)) {
            // SAFETY: That was a reference.
            unsafe { bindings::put_disk(disk.as_ptr()) };
            fsleep(Delta::from_millis(1));
        }
        if let Some(slot) = controller.data.slot(self.nsid) {
            slot.store(0, Release);
        }
        controller.firmware().events().clear(self.nsid);
        controller.firmware().events().unmask(self.nsid, false);
        // SAFETY: The controller is alive. By the invariants, the disk is ours to put, or null.
        unsafe {
            shim::flashbed_nvme_wait_for_dispatch(controller.transport.as_ptr());
            bindings::put_disk(self.disk);
        }
    }
}
