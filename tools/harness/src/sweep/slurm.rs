// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A sweep as a Slurm job array.

use super::Sweep;
use crate::files;
use anyhow::{Context, Result};
use std::path::{absolute, Path};

/// Slurm's default `MaxArraySize` allows indices up to this.
const MAX_TASKS: usize = 1000;

/// The path as one word of a shell's, whatever is in it.
fn word(path: &Path) -> Result<String> {
    let path = absolute(path)?;
    let text = path
        .to_str()
        .with_context(|| format!("{path:?} is not UTF-8"))?;
    Ok(shlex::try_quote(text)?.into())
}

impl Sweep {
    /// Writes a script for sbatch that has this program run the parts of the grid, as `flashbed
    /// sweep` does. Returns the commands that start it and merge the results.
    pub fn write_slurm(&self, script: &Path) -> Result<String> {
        let (grid, results) = (&self.grid_file, &self.output);
        self.files().writes("--slurm", [script]).check()?;
        self.spare_parts("--slurm", script)?;
        let tasks = self.grid.len().min(MAX_TASKS);
        let sweep = format!(
            "{} sweep {} --output {}",
            word(&std::env::current_exe()?)?,
            word(grid)?,
            word(results)?
        );
        // No path stands in a directive, where Slurm has rules of its own for quotes and percent signs.
        let text = format!(
        "#!/bin/sh\n\
         #SBATCH --job-name=flashbed-sweep\n\
         #SBATCH --array=1-{tasks}\n\
         #SBATCH --cpus-per-task=1\n\
         #SBATCH --output=/dev/null\n\
         exec {sweep} --jobs 1 --part \"$SLURM_ARRAY_TASK_ID/{tasks}\" >{}/\"task-$SLURM_ARRAY_TASK_ID.log\" 2>&1\n",
        word(self.parts.folder())?
    );
        files::write_text(script, &text)?;
        Ok(format!("sbatch --wait {}\n{sweep} --merge", word(script)?))
    }
}
