// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The results of a sweep's points, in a file each, so that machines can share the work.

use super::grid::Point;
use crate::files;
use anyhow::{ensure, Context, Result};
use serde_json::Value;
use std::{
    fs,
    path::{Path, PathBuf},
};

pub(super) struct Parts(PathBuf);

impl Parts {
    /// Finds or makes the folder that goes with `output`.
    pub(super) fn open(output: &Path) -> Result<Self> {
        let mut folder = output.as_os_str().to_owned();
        folder.push(".parts");
        let folder = PathBuf::from(folder);
        ensure!(
            folder.is_dir()
                || output
                    .metadata()
                    .map_or(true, |found| found.is_file() && found.len() == 0),
            "{} exists, and no sweep's {} is beside it; remove it, or give another --output",
            output.display(),
            folder.display()
        );
        files::check_writable(output)?;
        fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
        Ok(Self(folder))
    }

    pub(super) fn folder(&self) -> &Path {
        &self.0
    }

    fn path(&self, point: &Point) -> PathBuf {
        self.0.join(point.id() + ".json")
    }

    /// A damaged file counts as none, so its point runs again.
    pub(super) fn load(&self, point: &Point) -> Option<Value> {
        serde_json::from_slice(&fs::read(self.path(point)).ok()?)
            .ok()
            .filter(Value::is_object)
    }

    pub(super) fn store(&self, point: &Point, result: &Value) -> Result<()> {
        files::write_file(&self.path(point), |file| {
            Ok(serde_json::to_writer(file, result)?)
        })
    }
}
