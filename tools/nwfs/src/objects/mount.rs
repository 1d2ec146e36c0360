// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making, mounting and checking a volume. A mount reads every inode and directory.

use super::{
    format::{id_of, Inode, Slot, Superblock, OURS, SLOT, SUPERBLOCK, VERSION},
    names::{check_name, MAX_SLOTS},
    Directory, File, ObjectVolume,
};
use crate::{
    error::damaged, Access, Error, Files, Findings, InodeNumber, NewFile, Options, Placement,
    Result, ROOT,
};
use flashbed_client::{Channel, Objects};
use std::io::ErrorKind;
use zerocopy::{FromBytes, IntoBytes};

/// What is to be done to the objects that a mount has read.
#[derive(Default)]
struct Survey {
    was_mounted: bool,
    faults: Vec<String>,
    writes: Vec<(InodeNumber, u32, Slot)>,
    deletions: Vec<InodeNumber>,
}

impl ObjectVolume {
    fn new(channel: impl Channel + Send + 'static, is_writable: bool) -> Self {
        Self {
            channel: Box::new(channel),
            files: Default::default(),
            dirty: Default::default(),
            last_number: 0,
            unflushed: None,
            is_writable,
            aborted: None,
        }
    }

    /// Makes an empty volume, and returns it mounted. Objects that are not a volume's stay.
    pub fn make(channel: impl Channel + Send + 'static, options: &Options) -> Result<Self> {
        if options
            .placement
            .is_some_and(|placement| placement != Placement::Object)
        {
            return Err(Error::Unsuitable(
                "it has objects and no blocks, so the placement is object".into(),
            ));
        }
        let mut volume = Self::new(channel, true);
        let old = volume.channel.list_objects(OURS)?;
        if !old.is_empty() && !options.force {
            return Err(Error::Unsuitable(
                "it holds an nwfs volume; --force overwrites that".into(),
            ));
        }
        // The superblock goes first and comes last, so that there is either a whole volume or none.
        old.iter()
            .try_for_each(|object| volume.change(|channel| channel.delete_object(object.id)))?;
        volume.last_number = ROOT - 1;
        volume.add_file(NewFile::directory(0o755), ROOT)?;
        volume.file(ROOT)?.links = 2;
        volume.write_superblock(true, None)?;
        volume.sync().map(|()| volume)
    }

    /// Mounts the volume on a device, and recovers it if it was not unmounted.
    pub fn open(channel: impl Channel + Send + 'static, access: Access) -> Result<Self> {
        let mut volume = Self::new(channel, access == Access::ReadWrite);
        let survey = volume.survey()?;
        match survey.faults.first() {
            Some(fault) => Err(Error::Damaged(
                fault.split(':').next().unwrap_or(fault).into(),
            )),
            None => volume.mend(&survey).map(|()| volume),
        }
    }

    pub(crate) fn check(
        channel: impl Channel + Send + 'static,
        access: Access,
    ) -> Result<Findings> {
        let mut volume = Self::new(channel, access == Access::ReadWrite);
        let survey = volume.survey()?;
        volume.mend(&survey)?;
        let findings = Findings {
            faults: survey.faults,
            needed_recovery: survey.was_mounted,
            usage: volume.statistics()?,
        };
        volume.unmount().map(|()| findings)
    }

    fn mend(&mut self, survey: &Survey) -> Result {
        if !self.is_writable {
            return Ok(());
        }
        for &number in &survey.deletions {
            self.change(|channel| channel.delete_object(id_of(number)))?;
        }
        for (directory, index, slot) in &survey.writes {
            self.change(|channel| {
                channel.write_object(
                    id_of(*directory),
                    u64::from(*index) * SLOT,
                    slot.as_bytes(),
                    false,
                )
            })?;
        }
        self.write_superblock(true, None)?;
        self.sync()
    }

    fn superblock(&mut self) -> Result<Superblock> {
        let bytes = self
            .channel
            .read_object(SUPERBLOCK, 0, size_of::<Superblock>())
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound => {
                    Error::Unsuitable("it holds no nwfs volume; `nwfs mkfs` makes one".into())
                }
                _ => error.into(),
            })?;
        match (
            bytes.first_chunk().map(|&word| u32::from_le_bytes(word)),
            Superblock::read_from_bytes(&bytes),
        ) {
            (Some(VERSION), Ok(block)) => Ok(block),
            (Some(version), _) if version > VERSION => Err(Error::Unsuitable(format!(
                "the volume has format {version}, and this nwfs reads up to {VERSION}"
            ))),
            _ => Err(damaged!("its superblock makes no sense")),
        }
    }

    /// Leaves in RAM what is sound, and can be reached from the root.
    fn survey(&mut self) -> Result<Survey> {
        let block = self.superblock()?;
        let mut survey = Survey {
            was_mounted: block.is_mounted != 0,
            ..Survey::default()
        };
        for object in self
            .channel
            .list_objects(OURS)?
            .into_iter()
            .filter(|object| object.id != SUPERBLOCK)
        {
            let number = object.id as InodeNumber;
            match Inode::read_from_bytes(&self.channel.object_attributes(object.id)?.1)
                .ok()
                .filter(Inode::is_sound)
            {
                Some(inode) => drop(
                    self.files
                        .insert(number, File::new(inode, object.size, None)),
                ),
                None => {
                    survey
                        .faults
                        .push(format!("inode {number} makes no sense: deleted"));
                    survey.deletions.push(number);
                }
            }
            self.last_number = number;
        }
        let root = self
            .files
            .get_mut(&ROOT)
            .filter(|root| root.inode.file_type() == libc::S_IFDIR);
        root.ok_or_else(|| damaged!("it has no root directory"))?
            .links = 2;
        let mut waiting = vec![(ROOT, ROOT)];
        while let Some((number, parent)) = waiting.pop() {
            let mut slots = self.slots_of(number, &mut survey)?;
            for step in block.rename.iter().filter(|step| step.directory == number) {
                if let Some(slot) = slots.get_mut(step.index.get() as usize) {
                    *slot = step.slot;
                    survey.writes.push((number, step.index.get(), step.slot));
                }
            }
            self.file(number)?.directory = Some(Directory {
                parent,
                ..Directory::default()
            });
            for (index, slot) in (0..).zip(&slots) {
                let (inode, is_taken) = (
                    slot.inode.get(),
                    self.directory(number)?.names.contains_key(slot.name()),
                );
                let is_directory = self
                    .files
                    .get(&inode)
                    .map(|file| (file.inode.file_type() == libc::S_IFDIR, file.links));
                match is_directory.filter(|_| check_name(slot.name()).is_ok() && !is_taken) {
                    Some((false, _)) => {}
                    Some((true, 0)) => waiting.push((inode, number)),
                    _ => {
                        if inode != 0 {
                            survey.faults.push(format!("slot {index} of directory {number} has a bad name or inode: cleared"));
                            survey.writes.push((number, index, Slot::new(0, b"")));
                        }
                        self.directory(number)?.free.push(index);
                        continue;
                    }
                }
                self.enter(number, index, slot.name(), inode)?;
            }
        }
        // After a crash, these are files that were open without a name.
        let orphans = Vec::from_iter(
            self.files
                .iter()
                .filter(|(_, file)| file.links == 0)
                .map(|(&number, _)| number),
        );
        if !survey.was_mounted && !orphans.is_empty() {
            survey
                .faults
                .push(format!("{} inodes without a link: freed", orphans.len()));
        }
        self.files.retain(|_, file| file.links > 0);
        survey.deletions.extend(orphans);
        Ok(survey)
    }

    fn slots_of(&mut self, number: InodeNumber, survey: &mut Survey) -> Result<Vec<Slot>> {
        let count = self.file(number)?.size / SLOT;
        if count > MAX_SLOTS.into() {
            survey.faults.push(format!(
                "directory {number} is too long: the rest is ignored"
            ));
        }
        let bytes = self.channel.read_object(
            id_of(number),
            0,
            (count.min(MAX_SLOTS.into()) * SLOT) as usize,
        )?;
        Ok(bytes
            .chunks_exact(SLOT as usize)
            .filter_map(|bytes| Slot::read_from_bytes(bytes).ok())
            .collect())
    }
}
