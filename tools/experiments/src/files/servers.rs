// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Three workloads with the files and operations of Filebench's, from one thread. There is no page
//! cache, so every read goes to the drive.

use super::{make_directory, make_file, new_volume, write_zeros};
use crate::row::Job;
use anyhow::Result;
use nwfs::{InodeNumber, Volume, ROOT};
use rand_distr::{Distribution, Gamma};
use rand_xoshiro::{rand_core::SeedableRng, Xoshiro256PlusPlus};

/// Small enough for the two that write to turn the flash over.
const CAPACITY: u64 = 3 << 29;
const LONGEST_APPEND: u64 = 16 << 10;
const SIZE_SHAPE: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Server {
    Varmail,
    Fileserver,
    Webserver,
}

#[derive(Clone, Copy)]
enum Operation {
    Delete,
    /// Makes a file, which the next operations are about.
    Create,
    /// Picks one.
    Open,
    AppendToLog,
    WriteWhole,
    ReadWhole,
    Append,
    Fsync,
    Stat,
    Close,
}

pub(super) struct Shape {
    files: usize,
    files_per_directory: usize,
    mean_size: f64,
    percent_present: usize,
    round: Vec<Operation>,
    rounds: u64,
}

impl Server {
    fn shape(self) -> Shape {
        use Operation::*;
        let (files, files_per_directory, mean_kib, percent_present, rounds) = match self {
            Self::Varmail => (1000, 1000, 16.0, 80, 20_000),
            Self::Fileserver => (10_000, 20, 128.0, 80, 10_000),
            Self::Webserver => (1000, 20, 16.0, 100, 5000),
        };
        let round = match self {
            Self::Varmail => vec![
                Delete, Create, Append, Fsync, Close, Open, ReadWhole, Append, Fsync, Close, Open,
                ReadWhole, Close,
            ],
            Self::Fileserver => vec![
                Create, WriteWhole, Close, Open, Append, Close, Open, ReadWhole, Close, Delete,
                Stat,
            ],
            Self::Webserver => [[Open, ReadWhole, Close].repeat(10), vec![AppendToLog]].concat(),
        };
        Shape {
            files,
            files_per_directory,
            mean_size: mean_kib * 1024.0,
            percent_present,
            round,
            rounds,
        }
    }
}

/// Operations in a second of modelled time, with the last sync and without making the files.
#[derive(Debug)]
pub(crate) struct Throughput {
    pub(crate) server: Server,
    pub(crate) ftl: &'static str,
}

impl Job for Throughput {
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let (shape, (_, volume)) = (self.server.shape(), new_volume(self.ftl, CAPACITY)?);
        let (rounds, mut files) = (shape.rounds, Files::new(shape, volume, seed)?);
        let start = files.volume.now();
        files.serve(rounds)?;
        files.volume.sync()?;
        let seconds = (files.volume.now() - start).as_secs_f64();
        Ok(vec![files.operations as f64 / seconds])
    }
}

impl Shape {
    /// With so many `files` present, of this mean size.
    pub(super) fn fileserver(files: usize, kib: u64) -> Self {
        let usual = Server::Fileserver.shape();
        Self {
            files: files * 100 / usual.percent_present,
            mean_size: (kib << 10) as f64,
            ..usual
        }
    }
}

/// A directory, and a name in it.
type Path = (InodeNumber, String);

pub(super) struct Files {
    pub(super) volume: Volume,
    /// Those of the rounds that have been served.
    pub(super) operations: u64,
    round: Vec<Operation>,
    present: Vec<Path>,
    absent: Vec<Path>,
    open: InodeNumber,
    log: InodeNumber,
    sizes: Gamma<f64>,
    size_source: Xoshiro256PlusPlus,
    choices: fastrand::Rng,
}

impl Files {
    pub(super) fn new(shape: Shape, mut volume: Volume, seed: u64) -> Result<Self> {
        let (mut absent, mut directory) = (Vec::new(), ROOT);
        for index in 0..shape.files {
            if index % shape.files_per_directory == 0 {
                directory = make_directory(&mut volume, ROOT, &index.to_string())?;
            }
            absent.push((directory, format!("{index:08}")));
        }
        let log = make_file(&mut volume, ROOT, "log")?;
        let mut files = Self {
            volume,
            operations: 0,
            round: shape.round,
            present: Vec::new(),
            absent,
            open: log,
            log,
            sizes: Gamma::new(SIZE_SHAPE, shape.mean_size / SIZE_SHAPE)
                .map_err(anyhow::Error::msg)?,
            size_source: Xoshiro256PlusPlus::seed_from_u64(seed),
            choices: fastrand::Rng::with_seed(seed),
        };
        for _ in 0..shape.files * shape.percent_present / 100 {
            files.carry_out(Operation::Create)?;
            files.carry_out(Operation::WriteWhole)?;
        }
        files.volume.sync()?;
        Ok(files)
    }

    pub(super) fn serve(&mut self, rounds: u64) -> Result<()> {
        let round = self.round.clone();
        for _ in 0..rounds {
            round
                .iter()
                .try_for_each(|&operation| self.carry_out(operation))?;
            self.volume.tick()?;
        }
        self.operations += rounds * round.len() as u64;
        Ok(())
    }

    fn pick(&mut self) -> Result<InodeNumber> {
        let (directory, name) = &self.present[self.choices.usize(..self.present.len())];
        Ok(self.volume.lookup(*directory, name.as_bytes())?.inode)
    }

    fn append(&mut self, file: InodeNumber) -> Result<()> {
        let size = self.volume.attributes(file)?.size;
        let len = self.choices.u64(1..=LONGEST_APPEND);
        write_zeros(&mut self.volume, file, size..size + len)
    }

    fn carry_out(&mut self, operation: Operation) -> Result<()> {
        match operation {
            Operation::Delete => {
                let path = self
                    .present
                    .swap_remove(self.choices.usize(..self.present.len()));
                self.volume.unlink(path.0, path.1.as_bytes())?;
                self.absent.push(path);
            }
            Operation::Create => {
                let path = self
                    .absent
                    .swap_remove(self.choices.usize(..self.absent.len()));
                self.open = make_file(&mut self.volume, path.0, &path.1)?;
                self.present.push(path);
            }
            Operation::Open | Operation::Stat => self.open = self.pick()?,
            Operation::WriteWhole => {
                let size = self.sizes.sample(&mut self.size_source) as u64;
                write_zeros(&mut self.volume, self.open, 0..size)?;
            }
            Operation::ReadWhole => drop(self.volume.read(self.open, 0, usize::MAX)?),
            Operation::Append => self.append(self.open)?,
            Operation::AppendToLog => self.append(self.log)?,
            Operation::Fsync => self.volume.sync()?,
            Operation::Close => {}
        }
        Ok(())
    }
}
