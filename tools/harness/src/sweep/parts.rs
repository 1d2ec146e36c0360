// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The results of a sweep's points, in a file each, so that machines can share the work.

use super::grid::{Point, ID_DIGITS};
use crate::files;
use anyhow::{ensure, Context, Result};
use serde_json::Value;
use std::{
    fs,
    path::{Path, PathBuf},
};

pub(super) struct Parts(PathBuf);

impl Parts {
    /// The folder that goes with `output`, which may not exist yet.
    pub(super) fn beside(output: &Path) -> Result<Self> {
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
        Ok(Self(folder))
    }

    pub(super) fn make(&self) -> Result<()> {
        fs::create_dir_all(&self.0).with_context(|| format!("cannot make {}", self.0.display()))
    }

    /// Whether `path` is in the folder, under the name of a point's result or of a task's log.
    pub(super) fn owns(&self, path: &Path) -> bool {
        let path = path.canonicalize().unwrap_or(path.into());
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_id = |stem: &str| stem.len() == ID_DIGITS && u128::from_str_radix(stem, 16).is_ok();
        let is_ours = name.strip_suffix(".json").is_some_and(is_id)
            || name.starts_with("task-") && name.ends_with(".log");
        is_ours && files::is_same(&path, &self.0.join(&*name))
    }

    pub(super) fn folder(&self) -> &Path {
        &self.0
    }

    fn path(&self, point: &Point<'_>) -> PathBuf {
        self.0.join(point.id() + ".json")
    }

    /// A damaged file counts as none, so its point runs again.
    pub(super) fn load(&self, point: &Point<'_>) -> Option<Value> {
        serde_json::from_slice(&fs::read(self.path(point)).ok()?)
            .ok()
            .filter(Value::is_object)
    }

    pub(super) fn store(&self, point: &Point<'_>, result: &Value) -> Result<()> {
        files::write_file(&self.path(point), |file| {
            Ok(serde_json::to_writer(file, result)?)
        })
    }
}
