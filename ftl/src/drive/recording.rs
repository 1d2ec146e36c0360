// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Starting, reading and ending a drive's recording.

use super::{recorder::Recorder, Drive, Medium};
use crate::model::prelude::*;

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Records from now on, with room for `bytes` of text that have not been taken.
    ///
    /// A recording that is under way goes on, if nothing of it has been taken or lost. So a small
    /// one that is started with the drive lets a later reader have the drive's whole life.
    pub fn start_recording(&mut self, bytes: usize) -> Result {
        match &mut self.recorder {
            Some(recorder) if recorder.is_untouched() => recorder.grow(bytes),
            recorder => {
                *recorder = Some(Recorder::new(bytes, self.config.settings(), self.is_new)?);
                Ok(())
            }
        }
    }

    /// Closes the recording with the counters. Its text can still be taken.
    pub fn stop_recording(&mut self) {
        let stats = self.stats();
        self.record(|recorder| recorder.stop(&stats));
    }

    /// Moves the oldest text of the recording into `out`, and returns its length.
    ///
    /// If the text ever outgrew its room, this fails once all that came before has been taken.
    pub fn take_recording(&mut self, out: &mut [u8]) -> Result<usize> {
        self.recorder
            .as_mut()
            .map_or(Ok(0), |recorder| recorder.take(out))
    }

    /// Notes in the recording that a command which went to a handler has ended at `now`. It had
    /// these sub-type, address, argument and count; the `outcome` is its modelled latency, or an errno.
    pub fn record_forwarded(
        &mut self,
        command: [u64; 4],
        outcome: core::result::Result<Nanos, i32>,
        now: Nanos,
    ) {
        let ([subtype, address, argument, count], Nanos(now)) = (command, now.max(self.now));
        let (word, number) = match outcome {
            Ok(latency) => ("latency", latency.0),
            Err(errno) => ("error", errno.unsigned_abs().into()),
        };
        let is_new = self.is_new;
        self.record(|recorder| {
            recorder.note(format_args!(
                "{now} forwarded {subtype} {address} {argument} {count} {word} {number}\n"
            ));
        });
        self.is_new = is_new;
    }

    /// Drops the recording, and frees its memory.
    pub fn drop_recording(&mut self) {
        self.recorder = None;
    }

    #[inline]
    pub(super) fn record(&mut self, note: impl FnOnce(&mut Recorder<P>)) {
        self.is_new = false;
        match &mut self.recorder {
            Some(recorder) if recorder.is_running() => note(recorder),
            _ => {}
        }
    }
}
