// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where the files of the jobs lie on the drive, and which parts must hold data beforehand.

use super::options::{Amount, Direction, Mix, Options};
use anyhow::{bail, ensure, Context, Result};
use flashbed_ftl::{settings::ExactSize, types::SECTOR_BYTES};
use std::{
    ops::Range,
    path::{Component, Path, PathBuf},
};

/// Files start at multiples of this, as partitions do.
const FILE_ALIGNMENT: u64 = 1 << 20;
/// For the random maps of all jobs, at a bit for each block.
const MAX_MAP_BYTES: u64 = 1 << 30;

/// One of the `numjobs` jobs of a section, in its place on the drive. Sizes are in bytes.
pub(super) struct Instance<'a> {
    pub(super) options: &'a Options,
    /// Among those of its section, from 0.
    pub(super) number: u64,
    /// Where its range starts on the drive, and how long it is.
    pub(super) start: u64,
    pub(super) len: u64,
    /// From that start to the end of the file, which may lie past the range.
    pub(super) room: u64,
    /// What it transfers in one pass, and in all unless it has `loops`.
    pub(super) size: u64,
    pub(super) io_size: u64,
}

/// The offset in a file of `file_size` bytes at which the job `number` of a section starts.
fn offset(options: &Options, number: u64, file_size: u64) -> u64 {
    let amounts = [options.offset, options.offset_increment];
    let [first, step] = amounts.map(|amount| amount.map_or(0, |amount| amount.of(file_size)));
    let offset = first.saturating_add(step.saturating_mul(number));
    let is_share = |amount: &Option<Amount>| matches!(amount, Some(Amount::Percent(_)));
    let alignment = match options.offset_align {
        _ if !amounts.iter().any(is_share) => 1,
        0 => options.size_range().0,
        bytes => bytes,
    };
    offset
        .checked_next_multiple_of(alignment)
        .unwrap_or(u64::MAX)
}

/// How large the job would make a new file, if it says.
fn new_file_size(options: &Options, number: u64) -> Option<u64> {
    match (options.filesize, options.size) {
        (0, Some(Amount::Bytes(size))) => Some(offset(options, number, 0).saturating_add(size)),
        (0, _) => None,
        (size, _) => Some(size),
    }
}

/// A name that is only a variable without a value is taken for one.
fn is_device(path: &Path) -> bool {
    let is_variable = |name: &str| name.starts_with("${") && name.find('}') == Some(name.len() - 1);
    path.to_str().is_some_and(is_variable)
        || path.starts_with("/dev") && !path.starts_with("/dev/shm")
}

/// The name of the job's file. It is empty for a job that leaves it to fio's command line.
fn file_name(options: &Options, number: u64) -> PathBuf {
    let name = match &options.filename {
        Some(name) => name.clone(),
        None if is_device(options.section.as_ref()) => options.section.clone(),
        None if new_file_size(options, number).is_none() => return PathBuf::new(),
        None => (options.filename_format)
            .replace("$jobnum", &number.to_string())
            .replace("$filenum", "0")
            .replacen("$jobname", &options.section, 1),
    };
    let path = Path::new(&options.directory).join(name);
    path.components()
        .filter(|&part| part != Component::CurDir)
        .collect()
}

struct File {
    name: PathBuf,
    /// `None` for the whole drive.
    size: Option<u64>,
}

impl<'a> Instance<'a> {
    fn new(options: &'a Options, number: u64, file: &Range<u64>) -> Result<Self> {
        let file_size = file.end - file.start;
        let offset = offset(options, number, file_size);
        let least = options.size_range().0;
        ensure!(
            offset % SECTOR_BYTES == 0 || offset >= file_size,
            "its offset of {offset} bytes is not a multiple of 512"
        );
        let room = file_size.saturating_sub(offset);
        let len = match (options.filesize, options.size) {
            (0, Some(Amount::Bytes(size))) => size,
            (0, None) => room,
            (0, Some(share)) => share.of(file_size).min(room) / least * least,
            (size, _) => size.saturating_sub(offset),
        };
        let end = offset.saturating_add(len.max(least));
        ensure!(
            end <= file_size,
            "its offset and size reach to {}, and the drive or file ends at {}; give a larger --capacity, or lower them",
            ExactSize(end),
            ExactSize(file_size)
        );
        let size = match options.size {
            Some(Amount::Bytes(size)) => size.min(len),
            Some(share) if options.filesize > 0 => share.of(len),
            _ => len,
        };
        let needed = options.directions().map(|direction| {
            options
                .sizes(direction)
                .least
                .max(options.alignment(direction))
        });
        let needed = needed.max().unwrap_or(least);
        ensure!(
            size >= needed,
            "its size of {} is less than one block of {}",
            ExactSize(size),
            ExactSize(needed)
        );
        Ok(Self {
            options,
            number,
            start: file.start + offset,
            len,
            room,
            size,
            io_size: options.io_size.map_or(size, |amount| amount.of(size)),
        })
    }

    /// What its requests may touch. The last one can end past the range.
    fn reach(&self) -> Range<u64> {
        let whole_blocks = |direction| {
            self.len
                .next_multiple_of(self.options.sizes(direction).least)
        };
        let len = self.options.directions().map(whole_blocks).max();
        self.start..self.start + len.unwrap_or(0).min(self.room)
    }

    /// What it is sure to have written when it ends.
    fn written(&self) -> Option<Range<u64>> {
        let options = self.options;
        let sizes = options.sizes(Direction::Write);
        let is_each_once =
            options.has_random_map() && options.percentage_random[Direction::Write as usize] == 100;
        let mut len = self.size.min(self.io_size);
        if options.number_ios > 0 {
            len = len.min(options.number_ios.saturating_mul(sizes.least));
        }
        let is_sure = matches!(options.mix, Mix::Write | Mix::TrimWrite)
            && (!options.is_random || is_each_once && len == self.len)
            && options.rw_modifier == 0
            && options.runtime.0 == 0;
        is_sure.then(|| self.start..self.start + len / sizes.least * sizes.least)
    }
}

/// The jobs on one drive.
pub(super) struct Layout<'a> {
    pub(super) jobs: Vec<Instance<'a>>,
    pub(super) files: usize,
}

/// In order, and without those that overlap.
fn merged(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    });
    ranges
}

impl<'a> Layout<'a> {
    /// A device is the whole drive. Files lie one after another from its start.
    pub(super) fn new(name: &str, sections: &'a [Options], capacity: u64) -> Result<Self> {
        let (mut files, mut jobs): (Vec<File>, _) = (Vec::new(), Vec::new());
        for options in sections {
            for number in 0..options.numjobs {
                let name = file_name(options, number);
                let size = new_file_size(options, number).filter(|_| !is_device(&name));
                let index = files.iter().position(|file| file.name == name);
                jobs.push((options, number, index.unwrap_or(files.len())));
                match index {
                    // If its first job gives no size, the file was there before and may be of any.
                    Some(index) => {
                        files[index].size =
                            files[index].size.map(|known| known.max(size.unwrap_or(0)))
                    }
                    None => files.push(File { name, size }),
                }
            }
        }
        let places = places(&files, capacity).context(name.to_owned())?;
        let jobs = jobs.into_iter().map(|(options, number, file)| {
            Instance::new(options, number, &places[file])
                .with_context(|| format!("{name}:{}: job {:?}", options.line, options.name()))
        });
        let jobs = jobs.collect::<Result<Vec<_>>>()?;

        let mapped = jobs.iter().filter(|job| job.options.has_random_map());
        let bytes = mapped
            .map(|job| job.len / job.options.size_range().0 / 8)
            .sum();
        ensure!(
            bytes <= MAX_MAP_BYTES,
            "{name}: the random maps of the jobs would take {}, and at most {} is allowed; add norandommap",
            crate::text::bytes(bytes),
            ExactSize(MAX_MAP_BYTES)
        );
        Ok(Self {
            jobs,
            files: files.len(),
        })
    }

    /// Where the last range ends.
    pub(super) fn end(&self) -> u64 {
        self.jobs
            .iter()
            .map(|job| job.reach().end)
            .max()
            .unwrap_or(0)
    }

    /// Whether each request is whole units of so many bytes.
    pub(super) fn is_in_units(&self, unit: u64) -> bool {
        self.jobs.iter().all(|job| {
            let options = job.options;
            let hole = if options.is_random {
                0
            } else {
                options.rw_modifier
            };
            let steps = options.directions().flat_map(|direction| {
                [options.sizes(direction).least, options.alignment(direction)]
            });
            steps
                .chain([job.start, hole])
                .all(|bytes| bytes % unit == 0)
        })
    }

    /// The jobs that are sure to have ended when the one at `index` starts.
    fn before(&self, index: usize) -> impl Iterator<Item = &Instance<'a>> {
        let jobs = &self.jobs[..=index];
        // A job passes a stonewall that is still delayed, and a stonewall passes a delayed job.
        let is_in_order = jobs.iter().all(|job| *job.options.startdelay.end() == 0);
        let wall = jobs
            .iter()
            .rposition(|job| job.options.stonewall && is_in_order);
        let wall = wall.map_or(0, |wall| wall - jobs[wall].number as usize);
        let awaited = jobs[index].options.wait_for.as_deref();
        let is_awaited = move |job: &&Instance<'_>| Some(job.options.name()) == awaited;
        jobs[..wall]
            .iter()
            .chain(jobs[wall..].iter().filter(is_awaited))
    }

    /// The ranges that are read or trimmed, and that no earlier job is sure to have written.
    pub(super) fn unwritten(&self) -> Vec<Range<u64>> {
        let may_be_cut = self.jobs.iter().any(|job| job.options.exitall);
        let mut unwritten = Vec::new();
        for (index, job) in self.jobs.iter().enumerate() {
            if !job.options.does(Direction::Read) && !job.options.does(Direction::Trim) {
                continue;
            }
            let earlier = self.before(index).filter(|_| !may_be_cut);
            let mut rest = job.reach();
            for written in merged(earlier.filter_map(Instance::written).collect()) {
                unwritten.push(rest.start..written.start.min(rest.end));
                rest.start = rest.start.max(written.end);
            }
            unwritten.push(rest);
        }
        unwritten.retain(|range| !range.is_empty());
        merged(unwritten)
    }
}

fn places(files: &[File], capacity: u64) -> Result<Vec<Range<u64>>> {
    let (mut places, mut end) = (Vec::new(), 0_u64);
    for (index, file) in files.iter().enumerate() {
        let other = files.get(usize::from(index == 0));
        let size = match (file.size, other) {
            (Some(size), _) => size,
            (None, None) => capacity,
            (None, Some(other)) => {
                let [whole, other] = [file, other].map(|file| match file.name.to_str() {
                    Some("") => "a job without filename and size".into(),
                    _ => format!("filename {:?}", file.name),
                });
                bail!("{whole} takes the whole drive, which leaves none for {other}; give all jobs one filename, or each a plain file with a size");
            }
        };
        let start = end.checked_next_multiple_of(FILE_ALIGNMENT).unwrap_or(end);
        end = start.saturating_add(size);
        places.push(start..end);
    }
    ensure!(
        end <= capacity,
        "by their sizes the jobs' files take {}, and the capacity is {}; give a larger --capacity, lower the size, or let the jobs share one filename",
        ExactSize(end),
        ExactSize(capacity)
    );
    Ok(places)
}
