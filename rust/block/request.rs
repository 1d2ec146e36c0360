// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A request, from its start to its one completion.

use super::{nvme::shim, poll::PollQueue, Driver, Outcome, Segments};
use crate::{
    model::nvme::Status,
    sys::{helpers, now},
};
use core::{mem::ManuallyDrop, ptr::NonNull};
use kernel::{
    bindings::{self, hrtimer_mode_HRTIMER_MODE_ABS as ABSOLUTE},
    prelude::*,
};

const OPERATION_MASK: u32 = (1 << bindings::REQ_OP_BITS) - 1;
const FORCED: u32 = 1 << bindings::req_flag_bits___REQ_FUA;
/// The block layer keeps a parked request as it is, and merges nothing into it.
const DONT_PREPARE: bindings::req_flags_t = 1 << bindings::rqf_flags___RQF_DONTPREP;

/// The deadline of a request that completes as soon as it can, and so is never late.
const AT_ONCE: u64 = 0;
/// That of one which the driver has dropped.
const NEVER: u64 = u64::MAX;
/// Such a request times out after so many nanoseconds at the latest, as is usual in the block layer.
/// The queue's own time-out is so long that the task which waits would be reported as hung.
const MAX_DROPPED_NS: u64 = 30_000_000_000;

/// What a request asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Read,
    Write,
    /// A write with `REQ_FUA`.
    WriteThrough,
    Discard,
    WriteZeroes,
    Flush,
    Append,
    OpenZone,
    CloseZone,
    FinishZone,
    ResetZone,
    ResetAllZones,
    /// The driver has only to complete it.
    Nothing,
    Other,
}

impl Operation {
    /// # Safety
    ///
    /// `request` is alive, and the caller's.
    #[inline]
    pub(super) unsafe fn of(request: *mut bindings::request) -> Self {
        // SAFETY: By this function's requirements.
        let flags = unsafe { (*request).cmd_flags };
        match flags & OPERATION_MASK {
            bindings::req_op_REQ_OP_READ => Self::Read,
            bindings::req_op_REQ_OP_WRITE if flags & FORCED != 0 => Self::WriteThrough,
            bindings::req_op_REQ_OP_WRITE => Self::Write,
            bindings::req_op_REQ_OP_DISCARD => Self::Discard,
            bindings::req_op_REQ_OP_WRITE_ZEROES => Self::WriteZeroes,
            bindings::req_op_REQ_OP_FLUSH => Self::Flush,
            bindings::req_op_REQ_OP_ZONE_APPEND => Self::Append,
            bindings::req_op_REQ_OP_ZONE_OPEN => Self::OpenZone,
            bindings::req_op_REQ_OP_ZONE_CLOSE => Self::CloseZone,
            bindings::req_op_REQ_OP_ZONE_FINISH => Self::FinishZone,
            bindings::req_op_REQ_OP_ZONE_RESET | bindings::req_op_REQ_OP_ZONE_RESET_ALL
                if flags & (1 << bindings::req_flag_bits___REQ_DRV) != 0 =>
            {
                Self::Nothing
            }
            bindings::req_op_REQ_OP_ZONE_RESET => Self::ResetZone,
            bindings::req_op_REQ_OP_ZONE_RESET_ALL => Self::ResetAllZones,
            _ => Self::Other,
        }
    }
}

/// The driver's part of a request. It lies behind blk-mq's own, and behind the room for the NVMe core's.
#[repr(C)]
pub(super) struct Completion {
    /// It is no `HrTimer`, which cannot be started with slack, and is owned by whoever starts it.
    timer: bindings::hrtimer,
    /// The driver's, when the request first came.
    epoch: Option<u64>,
    /// When it was first parked. It is `None` between two uses of the request.
    parked_at: Option<u64>,
    /// When the request should be seen to complete.
    deadline: u64,
    driver: *const c_void,
    /// The status and the result of an NVMe command, which completes through the NVMe core.
    answer: Option<(Status, u64)>,
    /// What a parked NVMe command waits for.
    awaited: Option<NonNull<c_void>>,
}

impl Completion {
    /// The `cmd_size` of a tag set.
    pub(super) const REQUEST_BYTES: u32 = (shim::REQUEST_BYTES + size_of::<Self>()) as u32;
    const OFFSET: usize = size_of::<bindings::request>() + shim::REQUEST_BYTES;

    fn of(request: *mut bindings::request) -> *mut Self {
        request.wrapping_byte_add(Self::OFFSET).cast()
    }

    fn timer_of(request: *mut bindings::request) -> *mut bindings::hrtimer {
        Self::of(request).cast()
    }

    /// # Safety
    ///
    /// `request` has room for a `Completion` behind it, and its driver will be a `T`.
    pub(super) unsafe extern "C" fn init<T: Driver>(
        _: *mut bindings::blk_mq_tag_set,
        request: *mut bindings::request,
        _: c_uint,
        _: c_int,
    ) -> c_int {
        let timer = Self::timer_of(request);
        let clock = bindings::CLOCK_MONOTONIC as bindings::clockid_t;
        // SAFETY: By this function's requirements.
        unsafe {
            bindings::hrtimer_setup(timer, Some(Self::expire::<T>), clock, ABSOLUTE);
            (&raw mut (*Self::of(request)).parked_at).write(None);
            (&raw mut (*Self::of(request)).awaited).write(None);
        }
        0
    }

    /// Waits for a timer that has ended its request but not yet returned.
    ///
    /// # Safety
    ///
    /// `request` has been through [`Completion::init`].
    pub(super) unsafe extern "C" fn exit(
        _: *mut bindings::blk_mq_tag_set,
        request: *mut bindings::request,
        _: c_uint,
    ) {
        // SAFETY: By this function's requirements.
        unsafe { bindings::hrtimer_cancel(Self::timer_of(request)) };
    }

    /// # Safety
    ///
    /// [`Request::start_timer`] started `timer`, for a request of a `T`.
    unsafe extern "C" fn expire<T: Driver>(
        timer: *mut bindings::hrtimer,
    ) -> bindings::hrtimer_restart {
        // SAFETY: The request lies before its timer, which has owned it since it was started.
        // Removing the disk waits for it, so the driver is alive.
        unsafe {
            let request = Request(NonNull::new_unchecked(timer.byte_sub(Self::OFFSET).cast()));
            let driver = request.driver::<T>();
            driver.punctuality().note_expiry();
            request.complete_due(driver, now());
        }
        helpers::flashbed_no_restart
    }
}

/// A request that the driver owns. Completing it consumes it, and dropping it fails it.
///
/// # Invariants
///
/// It has been started and not ended, and has an initialised [`Completion`] behind it.
pub(crate) struct Request(NonNull<bindings::request>);

impl Request {
    /// With a `status`, it is an NVMe command.
    ///
    /// # Safety
    ///
    /// The caller is the `queue_rq` or `queue_rqs` that `request` was given to, and that has been through
    /// [`Completion::init`] for a `T`. An NVMe command has been set up. `driver` outlasts the request.
    #[inline]
    pub(super) unsafe fn start<T: Driver>(
        request: *mut bindings::request,
        driver: &T,
        epoch: Option<u64>,
        status: Option<Status>,
    ) -> Self {
        // SAFETY: By this function's requirements.
        unsafe {
            let completion = Completion::of(request);
            if (*completion).parked_at.is_none() {
                (*completion).epoch = epoch;
            }
            (*completion).driver = core::ptr::from_ref(driver).cast();
            (*completion).answer = status.map(|status| (status, 0));
            bindings::blk_mq_start_request(request);
            // INVARIANT: It has just been started.
            Self(NonNull::new_unchecked(request))
        }
    }

    /// Takes a request away from its timer or its poll queue, unless it waits for neither.
    ///
    /// # Safety
    ///
    /// `request` is of a `TagSet<T>`, and the caller has a reference to it and holds its queue.
    pub(super) unsafe fn intercept<T: Driver>(request: *mut bindings::request) -> Option<Self> {
        // SAFETY: By this function's requirements.
        let queue = unsafe { PollQueue::<T>::of(request) };
        if let Some(request) = queue.and_then(|queue| queue.remove(request)) {
            return Some(request);
        }
        // SAFETY: By this function's requirements, it has an initialised timer.
        let was_waiting = unsafe { bindings::hrtimer_cancel(Completion::timer_of(request)) } != 0;
        // INVARIANT: The timer owned it, and will not run.
        NonNull::new(request).filter(|_| was_waiting).map(Self)
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut bindings::request {
        self.0.as_ptr()
    }

    /// # Safety
    ///
    /// It was started with a `T`, and the result is not used after the request has ended.
    #[inline]
    pub(super) unsafe fn driver<'a, T>(&self) -> &'a T {
        // SAFETY: By the invariant, and this function's requirements.
        unsafe { &*(*Completion::of(self.0.as_ptr())).driver.cast() }
    }

    /// It does nothing unless this is an NVMe command.
    #[inline]
    pub(super) fn set_answer(&mut self, status: Status, result: u64) {
        // SAFETY: By the invariant, the request is ours and has a `Completion`.
        if let Some(answer) = unsafe { &mut (*Completion::of(self.0.as_ptr())).answer } {
            *answer = (status, result);
        }
    }

    /// Keeps a pointer for the caller while the request is parked, and returns that which it had.
    #[inline]
    pub(super) fn swap_awaited(&mut self, new: Option<NonNull<c_void>>) -> Option<NonNull<c_void>> {
        // SAFETY: By the invariant, the request is ours and has a `Completion`.
        unsafe { (&raw mut (*Completion::of(self.0.as_ptr())).awaited).replace(new) }
    }

    /// Whether it must fail, if the driver's epoch is now `epoch`.
    #[inline]
    pub(super) fn is_stale(&self, epoch: Option<u64>) -> bool {
        // SAFETY: By the invariant, the request is ours and has a `Completion`.
        epoch.is_none() || epoch != unsafe { (*Completion::of(self.0.as_ptr())).epoch }
    }

    /// When it was first parked, if it ever was.
    #[inline]
    pub(crate) fn parked_at(&self) -> Option<u64> {
        // SAFETY: By the invariant, the request is ours and has a `Completion`.
        unsafe { (*Completion::of(self.0.as_ptr())).parked_at }
    }

    /// Puts it on its queue's requeue list, where it waits until that is kicked: now, with `kicks`.
    #[cold]
    pub(super) fn requeue(self, kicks: bool) {
        let since = self.parked_at().unwrap_or_else(now);
        let request = ManuallyDrop::new(self).0.as_ptr();
        // SAFETY: By the invariant, the request is ours to give back, and has a `Completion`.
        unsafe {
            (*Completion::of(request)).parked_at = Some(since);
            (*request).rq_flags |= DONT_PREPARE;
            bindings::blk_mq_requeue_request(request, kicks);
        }
    }

    /// Keeps a virtually indexed cache in step with a process's own mapping of the data: before the
    /// driver reads that, or after it has written it.
    #[inline]
    pub(super) fn flush_dcache(&self) {
        if helpers::flashbed_has_dcache_aliases {
            // SAFETY: By the invariant, the request is alive and ours.
            unsafe { helpers::flashbed_rq_flush_dcache(self.0.as_ptr()) };
        }
    }

    /// Whether it has `REQ_FUA`.
    #[inline]
    pub(crate) fn is_forced(&self) -> bool {
        // SAFETY: By the invariant, the request is alive and ours.
        let flags = unsafe { (*self.0.as_ptr()).cmd_flags };
        flags & FORCED != 0
    }

    /// Whether it has `REQ_ATOMIC`. Only such bios are merged into it.
    #[inline]
    pub(crate) fn is_atomic(&self) -> bool {
        // SAFETY: By the invariant, the request is alive and ours.
        let flags = unsafe { (*self.0.as_ptr()).cmd_flags };
        flags & (1 << bindings::req_flag_bits___REQ_ATOMIC) != 0
    }

    #[inline]
    pub(crate) fn operation(&self) -> Operation {
        // SAFETY: By the invariant, the request is alive and ours.
        unsafe { Operation::of(self.0.as_ptr()) }
    }

    /// The `end_io_data` of a request that the driver sent to itself.
    #[inline]
    pub(super) fn job(&self) -> Option<*mut c_void> {
        // SAFETY: By the invariant, the request is alive and ours.
        let (flags, job) =
            unsafe { ((*self.0.as_ptr()).cmd_flags, (*self.0.as_ptr()).end_io_data) };
        (flags & OPERATION_MASK == bindings::req_op_REQ_OP_DRV_OUT).then_some(job)
    }

    /// The first byte on the disk. A flush has none, and gives nonsense.
    #[inline]
    pub(crate) fn offset(&self) -> u64 {
        // SAFETY: By the invariant, the request is alive and ours.
        unsafe { (*self.0.as_ptr()).__sector << bindings::SECTOR_SHIFT }
    }

    /// How many bytes it covers.
    #[inline]
    pub(crate) fn len(&self) -> u64 {
        // SAFETY: By the invariant, the request is alive and ours.
        unsafe { (*self.0.as_ptr()).__data_len }.into()
    }

    /// The `RWH_WRITE_LIFE_*` of a write's data, from 1 for short to 4 for extreme, if it has one.
    #[inline]
    pub(crate) fn lifetime(&self) -> Option<u64> {
        // SAFETY: By the invariant, the request is alive and ours, and so are its bios. Only bios
        // with the same hint are merged.
        let hint = unsafe { (*self.0.as_ptr()).bio.as_ref() }?.bi_write_hint;
        let known = bindings::rw_hint_WRITE_LIFE_SHORT..=bindings::rw_hint_WRITE_LIFE_EXTREME;
        known
            .contains(&hint)
            .then(|| (hint - bindings::rw_hint_WRITE_LIFE_NONE).into())
    }

    /// The placement stream of a write, or 0.
    #[inline]
    pub(crate) fn stream(&self) -> u8 {
        // SAFETY: As in `lifetime`. Only bios of the same stream are merged.
        unsafe { (*self.0.as_ptr()).bio.as_ref() }.map_or(0, |bio| bio.bi_write_stream)
    }

    /// Says at which byte an append has been written. It fails for any other request, or outside the
    /// append's zone, since the block layer finds its own state of the zone by this.
    pub(crate) fn set_appended(&mut self, offset: u64) -> Result {
        let (request, sector) = (self.0.as_ptr(), offset >> bindings::SECTOR_SHIFT);
        // SAFETY: By the invariant, the request is alive and ours, and so is its queue.
        let (old, zone) = unsafe { ((*request).__sector, (*(*request).q).limits.chunk_sectors) };
        let zone_of = |sector: u64| sector.checked_div(zone.into()).ok_or(EIO);
        if self.operation() != Operation::Append || zone_of(sector)? != zone_of(old)? {
            return Err(EIO);
        }
        // SAFETY: As above.
        unsafe { (*request).__sector = sector };
        Ok(())
    }

    /// The memory that a read fills or a write comes from. Other requests have none.
    #[inline]
    pub(crate) fn segments(&mut self) -> Segments<'_> {
        // SAFETY: By the invariant, the request is alive and ours.
        let (first, is_read) = unsafe { Segments::bios_of(self.0.as_ptr()) };
        // SAFETY: These bios have data, and the borrow keeps the request from being completed.
        unsafe { Segments::new(first, is_read) }
    }

    /// Does with it what `driver`, which has taken it, says.
    #[inline(always)]
    pub(super) fn follow<T: Driver>(self, driver: &T, outcome: Outcome) {
        match outcome {
            Outcome::Done(Ok(())) => self.complete_at_once::<T>(),
            Outcome::Done(result) => self.complete(result),
            Outcome::DoneAt(deadline) => self.complete_at(driver, deadline),
            Outcome::Parked => {
                self.requeue(false);
                driver.arrange_retry();
            }
            Outcome::Requeued => self.requeue(true),
            Outcome::Dropped => self.leave_to_time_out(),
        }
    }

    /// Completes the request now.
    #[inline]
    pub(super) fn complete(self, result: Result) {
        // SAFETY: It is not dropped, so not used again.
        unsafe { ManuallyDrop::new(self).end(result) };
    }

    /// Has the request succeed now, or at the next poll if it is polled. Its driver is a `T`.
    #[inline]
    fn complete_at_once<T: Driver>(mut self) {
        // SAFETY: The request is ours and of a `T`, and whoever removes the disk waits for the caller.
        match unsafe { PollQueue::<T>::of(self.as_ptr()) } {
            Some(queue) => {
                self.set_deadline(AT_ONCE);
                queue.push(self);
            }
            None => self.complete(Ok(())),
        }
    }

    /// Completes the request so that its waiter runs at `deadline`, on the clock of [`now`]; see
    /// [`Driver::epoch`]. `driver` is that of its queue.
    #[inline]
    pub(super) fn complete_at<T: Driver>(mut self, driver: &T, deadline: u64) {
        self.set_deadline(deadline);
        // SAFETY: As in `complete_at_once`.
        if let Some(queue) = unsafe { PollQueue::<T>::of(self.as_ptr()) } {
            return queue.push(self);
        }
        let (expiry, now) = (deadline.saturating_sub(driver.punctuality().lead()), now());
        if expiry <= now {
            return self.complete_due(driver, now);
        }
        self.start_timer(expiry, driver.punctuality().slack(now));
    }

    /// See [`super::Outcome::Dropped`].
    #[cold]
    pub(super) fn leave_to_time_out(mut self) {
        self.set_deadline(NEVER);
        self.start_timer(now() + MAX_DROPPED_NS, 0);
    }

    #[inline]
    pub(super) fn is_dropped(&self) -> bool {
        self.deadline() == NEVER
    }

    #[inline]
    fn start_timer(self, expiry: u64, slack: u64) {
        let timer = Completion::timer_of(ManuallyDrop::new(self).0.as_ptr());
        let expiry = expiry.try_into().unwrap_or(i64::MAX);
        // SAFETY: By the invariant, the timer is initialised. It owns the request from here on.
        unsafe { bindings::hrtimer_start_range_ns(timer, expiry, slack, ABSOLUTE) };
    }

    #[inline]
    fn set_deadline(&mut self, deadline: u64) {
        // SAFETY: By the invariant, the request is ours and has a `Completion`.
        unsafe { (*Completion::of(self.0.as_ptr())).deadline = deadline };
    }

    /// When a request that waits should be seen to complete.
    #[inline]
    pub(super) fn deadline(&self) -> u64 {
        // SAFETY: By the invariant, the request is ours and has a `Completion`.
        unsafe { (*Completion::of(self.0.as_ptr())).deadline }
    }

    /// Ends a request whose wait is over.
    #[inline]
    pub(super) fn complete_due(self, driver: &impl Driver, now: u64) {
        match self.deadline() {
            NEVER => return self.complete(Err(ETIMEDOUT)),
            AT_ONCE => {}
            deadline => driver.punctuality().count(deadline, now),
        }
        let is_stale = self.is_stale(driver.epoch());
        self.complete(if is_stale { Err(EIO) } else { Ok(()) });
    }

    /// # Safety
    ///
    /// The request is not used again.
    #[inline]
    unsafe fn end(&self, result: Result) {
        let request = self.0.as_ptr();
        // SAFETY: By the invariant, the request has been started and not ended, and has a `Completion`.
        // Only an NVMe command has an answer.
        unsafe {
            (*Completion::of(request)).parked_at = None;
            let Some(answer) = (*Completion::of(request)).answer else {
                let status = |error: Error| bindings::errno_to_blk_status(error.to_errno());
                return bindings::blk_mq_end_request(request, result.map_or_else(status, |()| 0));
            };
            let (status, result) = match result {
                Ok(()) => answer,
                Err(ETIMEDOUT) => (Status::ABORTED, 0),
                // It is stale: the power or the device has gone.
                Err(_) => (Status::POWER_LOSS, 0),
            };
            shim::flashbed_nvme_complete(request, status.field(), result);
        }
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        // SAFETY: This is its last use.
        unsafe { self.end(Err(EIO)) };
    }
}
