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

    /// Records that the command numbered `id` has gone to a handler, with these sub-type, address, argument and count.
    pub fn record_forwarded(
        &mut self,
        id: u64,
        [subtype, address, argument, count]: [u64; 4],
        now: Nanos,
    ) {
        self.record(|recorder| {
            recorder.note(format_args!(
                "{} forwarded {id} {subtype} {address} {argument} {count}\n",
                now.0
            ));
        });
    }

    /// Records the handler's answer to it: the modelled latency, or an errno.
    pub fn record_answer(&mut self, id: u64, answer: Result<Nanos, i32>, now: Nanos) {
        let (word, number) = match answer {
            Ok(latency) => ("latency", latency.0),
            Err(errno) => ("error", errno.unsigned_abs().into()),
        };
        self.record(|recorder| {
            recorder.note(format_args!("{} answered {id} {word} {number}\n", now.0))
        });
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
