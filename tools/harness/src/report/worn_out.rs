// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The reports of work that ended because a drive wore out.

use super::Report;
use anyhow::{Error, Result};
use std::fmt;

/// The error of a run or a replay in which a drive wore out. Find it with
/// [`anyhow::Error::downcast_ref`].
#[non_exhaustive]
pub struct WornOut {
    /// One for each drive. Those of the worn ones end where the drive did.
    pub reports: Vec<Report>,
    message: String,
}

impl WornOut {
    pub(crate) fn new(report: Report, cause: &Error) -> Self {
        Self {
            reports: vec![report],
            message: format!("{cause:#}"),
        }
    }

    /// The report in `outcome`, even if its drive wore out.
    pub(crate) fn reports_in(outcome: &mut Result<Report>) -> &mut [Report] {
        match outcome {
            Ok(report) => std::slice::from_mut(report),
            Err(error) => error
                .downcast_mut::<Self>()
                .map_or(&mut [], |worn_out| &mut worn_out.reports),
        }
    }

    /// The reports of several drives, or the first error that left none. Otherwise, if any drive
    /// wore out, the error has them all.
    pub(crate) fn gather(outcomes: Vec<Result<Report>>) -> Result<Vec<Report>> {
        let (mut reports, mut messages) = (Vec::new(), Vec::new());
        for outcome in outcomes {
            match outcome {
                Ok(report) => reports.push(report),
                Err(error) => {
                    messages.push(format!("{error:#}"));
                    // A failed downcast gives the error back, with its context.
                    reports.extend(error.downcast::<Self>()?.reports);
                }
            }
        }
        if messages.is_empty() {
            return Ok(reports);
        }
        let message = messages.join("; ");
        Err(Self { reports, message }.into())
    }
}

impl fmt::Display for WornOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl fmt::Debug for WornOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for WornOut {}
