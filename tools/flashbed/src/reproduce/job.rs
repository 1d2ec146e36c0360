// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Figures that are measured together, by something other than one `flashbed run`.

use super::{files, kang};
use anyhow::Result;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Job {
    Files(files::Job),
    Kang(kang::Job),
}

impl From<files::Job> for Job {
    fn from(job: files::Job) -> Self {
        Self::Files(job)
    }
}

impl From<kang::Job> for Job {
    fn from(job: kang::Job) -> Self {
        Self::Kang(job)
    }
}

impl Job {
    pub(super) fn measure(self, seed: u64) -> Result<Vec<f64>> {
        match self {
            Self::Files(job) => job.measure(seed),
            Self::Kang(job) => job.measure(seed),
        }
    }
}
