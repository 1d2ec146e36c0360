// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A request, from its start to its one completion.

use super::{poll::PollQueue, Driver, Segments};
use crate::sys::{helpers, now};
use core::{mem::ManuallyDrop, ptr::NonNull};
use kernel::{
    bindings::{self, hrtimer_mode_HRTIMER_MODE_ABS as ABSOLUTE},
    prelude::*,
};

const OPERATION_MASK: u32 = (1 << bindings::REQ_OP_BITS) - 1;
/// `RQF_DONTPREP` marks a request that has been parked. The block layer then keeps it as it is.
const WAS_PARKED: bindings::req_flags_t = 1 << bindings::rqf_flags___RQF_DONTPREP;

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

/// The driver's part of a request, which blk-mq keeps right behind its own.
#[repr(C)]
pub(super) struct Completion {
    /// It is no `HrTimer`, which cannot be started with slack, and is owned by whoever starts it.
    timer: bindings::hrtimer,
    /// The driver's, when the request first came.
    epoch: Option<u64>,
    /// When it was first parked, if it has [`WAS_PARKED`].
    parked_at: u64,
    /// When the request should be seen to complete.
    deadline: u64,
}

impl Completion {
    fn of(request: *mut bindings::request) -> *mut Self {
        request.wrapping_add(1).cast()
    }

    fn timer_of(request: *mut bindings::request) -> *mut bindings::hrtimer {
        Self::of(request).cast()
    }

    /// # Safety
    ///
    /// `request` has room for a `Completion` behind it, and its queue's data will be a `T`.
    pub(super) unsafe extern "C" fn init<T: Driver>(
        _: *mut bindings::blk_mq_tag_set,
        request: *mut bindings::request,
        _: c_uint,
        _: c_int,
    ) -> c_int {
        let timer = Self::timer_of(request);
        let clock = bindings::CLOCK_MONOTONIC as bindings::clockid_t;
        // SAFETY: By this function's requirements.
        unsafe { bindings::hrtimer_setup(timer, Some(Self::expire::<T>), clock, ABSOLUTE) };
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
        // SAFETY: The request is right before its timer, which has owned it since it was started.
        // Removing the disk waits for it, so the driver is alive.
        unsafe {
            let request = Request(NonNull::new_unchecked(
                timer.cast::<bindings::request>().sub(1),
            ));
            let driver = &*(*(*request.0.as_ptr()).q).queuedata.cast::<T>();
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
    /// # Safety
    ///
    /// The caller is the `queue_rq` or `queue_rqs` that `request` was given to, in a [`super::tag_set::TagSet`].
    #[inline]
    pub(super) unsafe fn start(request: *mut bindings::request, epoch: Option<u64>) -> Self {
        // SAFETY: By this function's requirements.
        unsafe {
            if (*request).rq_flags & WAS_PARKED == 0 {
                (*Completion::of(request)).epoch = epoch;
            }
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

    /// Whether it must fail, if the driver's epoch is now `epoch`.
    #[inline]
    pub(super) fn is_stale(&self, epoch: Option<u64>) -> bool {
        // SAFETY: By the invariant, the request is ours and has a `Completion`.
        epoch.is_none() || epoch != unsafe { (*Completion::of(self.0.as_ptr())).epoch }
    }

    /// When it was first parked, if it ever was.
    #[inline]
    pub(crate) fn parked_at(&self) -> Option<u64> {
        let request = self.0.as_ptr();
        // SAFETY: By the invariant, the request is ours and has a `Completion`.
        unsafe {
            ((*request).rq_flags & WAS_PARKED != 0).then(|| (*Completion::of(request)).parked_at)
        }
    }

    /// Puts it on its queue's requeue list, where it waits until that is kicked: now, with `kicks`.
    #[cold]
    pub(super) fn requeue(self, kicks: bool) {
        let since = self.parked_at().unwrap_or_else(now);
        let request = ManuallyDrop::new(self).0.as_ptr();
        // SAFETY: By the invariant, the request is ours to give back, and has a `Completion`.
        unsafe {
            (*Completion::of(request)).parked_at = since;
            (*request).rq_flags |= WAS_PARKED;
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
        flags & (1 << bindings::req_flag_bits___REQ_FUA) != 0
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
        let flags = unsafe { (*self.0.as_ptr()).cmd_flags };
        match flags & OPERATION_MASK {
            bindings::req_op_REQ_OP_READ => Operation::Read,
            bindings::req_op_REQ_OP_WRITE if self.is_forced() => Operation::WriteThrough,
            bindings::req_op_REQ_OP_WRITE => Operation::Write,
            bindings::req_op_REQ_OP_DISCARD => Operation::Discard,
            bindings::req_op_REQ_OP_WRITE_ZEROES => Operation::WriteZeroes,
            bindings::req_op_REQ_OP_FLUSH => Operation::Flush,
            bindings::req_op_REQ_OP_ZONE_APPEND => Operation::Append,
            bindings::req_op_REQ_OP_ZONE_OPEN => Operation::OpenZone,
            bindings::req_op_REQ_OP_ZONE_CLOSE => Operation::CloseZone,
            bindings::req_op_REQ_OP_ZONE_FINISH => Operation::FinishZone,
            bindings::req_op_REQ_OP_ZONE_RESET | bindings::req_op_REQ_OP_ZONE_RESET_ALL
                if flags & (1 << bindings::req_flag_bits___REQ_DRV) != 0 =>
            {
                Operation::Nothing
            }
            bindings::req_op_REQ_OP_ZONE_RESET => Operation::ResetZone,
            bindings::req_op_REQ_OP_ZONE_RESET_ALL => Operation::ResetAllZones,
            _ => Operation::Other,
        }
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
        let bio = unsafe { (*self.0.as_ptr()).bio };
        let (first, is_read) = match self.operation() {
            Operation::Read => (bio, true),
            Operation::Write | Operation::WriteThrough | Operation::Append => (bio, false),
            _ => (core::ptr::null_mut(), false),
        };
        // SAFETY: These bios have data, and the borrow keeps the request from being completed.
        unsafe { Segments::new(first, is_read) }
    }

    /// Completes the request now.
    #[inline]
    pub(super) fn complete(self, result: Result) {
        // SAFETY: It is not dropped, so not used again.
        unsafe { ManuallyDrop::new(self).end(result) };
    }

    /// Has the request succeed now, or at the next poll if it is polled. Its driver is a `T`.
    #[inline]
    pub(super) fn complete_at_once<T: Driver>(mut self) {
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
        // SAFETY: It takes any number.
        let status = |error: Error| unsafe { bindings::errno_to_blk_status(error.to_errno()) };
        // SAFETY: By the invariant, the request has been started and not ended.
        unsafe {
            bindings::blk_mq_end_request(self.0.as_ptr(), result.map_or_else(status, |()| 0))
        };
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        // SAFETY: This is its last use.
        unsafe { self.end(Err(EIO)) };
    }
}
