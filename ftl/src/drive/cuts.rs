// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power cuts that wait for a request, a flush or a time.

use super::{Drive, Medium};
use crate::model::prelude::*;

plug_in! {
    topics {
        Cuts "Faults and power loss" for all {
            levels {
                109 power_cut_request PowerCutRequest "A cut is armed for that request from now; 0 if none is.";
                112 power_cut_flush PowerCutFlush "The same for a flush.";
                113 power_cut_ns PowerCutNs "A cut was armed to strike so long afterwards; 0 if none is.";
            }
        }
    }
}

/// When an armed cut strikes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trigger {
    /// As that request or sub-typed command from now arrives, counting from 1. It fails.
    Request(u64),
    /// The same for a flush.
    Flush(u64),
    /// After so long.
    Time(Nanos),
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// It replaces any other armed cut.
    pub(super) fn arm_cut(&mut self, trigger: Trigger) {
        self.call_off_cut();
        if let Trigger::Time(time) = trigger {
            self.cut_time = self.now + time;
        }
        self.trigger = Some(trigger);
        self.update_is_watched();
    }

    pub(super) fn call_off_cut(&mut self) {
        self.flash.borrow_mut().call_off_cut();
        (self.trigger, self.cut_time) = (None, Nanos::NEVER);
        self.update_is_watched();
    }

    /// Cuts the power in that flash operation from now, or with 0 at once.
    pub(super) fn cut_power(&mut self, operation: u64) {
        self.call_off_cut();
        self.flash.borrow_mut().cut_power(operation);
    }

    /// As a request or a command arrives.
    pub(super) fn count_down_to_cut(&mut self, is_flush: bool) {
        let left = match &mut self.trigger {
            _ if !self.flash.borrow().is_on() => return,
            Some(Trigger::Request(left)) => left,
            Some(Trigger::Flush(left)) if is_flush => left,
            _ => return,
        };
        *left = left.saturating_sub(1);
        if *left == 0 {
            self.cut_power(0);
        }
    }

    pub(super) fn report_trigger(&self, stats: &mut Stats) {
        match self.trigger {
            Some(Trigger::Request(left)) => stats.set(Stat::PowerCutRequest, left),
            Some(Trigger::Flush(left)) => stats.set(Stat::PowerCutFlush, left),
            Some(Trigger::Time(time)) => stats.set(Stat::PowerCutNs, time.0),
            None => {}
        }
    }
}
