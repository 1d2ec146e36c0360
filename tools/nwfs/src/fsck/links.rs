// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The second pass: the directories form one tree, which has every file, and the links are counted right.

use crate::{
    format::{directory, InodeNumber, Kind, ROOT},
    home, tree, Error, NewFile, Result, Volume,
};
use std::collections::{BTreeMap, BTreeSet};

const LOST_AND_FOUND: &str = "lost+found";

struct Walk<'a> {
    volume: &'a mut Volume,
    faults: &'a mut Vec<String>,
    /// The links of each inode that has been reached.
    links: BTreeMap<InodeNumber, u32>,
}

impl Walk<'_> {
    /// Counts an entry of `parent` for `number`. Returns whether that is a directory.
    fn count(&mut self, parent: InodeNumber, number: InodeNumber) -> Result<bool> {
        let inode = self.volume.inode(number)?;
        *self.links.entry(number).or_default() += 1;
        if inode.is_directory() {
            *self.links.entry(number).or_default() += 1;
            *self.links.entry(parent).or_default() += u32::from(number != ROOT);
            if inode.parent != parent {
                self.faults.push(format!(
                    "directory {number} has {} for its parent, and is in {parent}: corrected",
                    inode.parent
                ));
                self.volume.update(number)?.parent = parent.into();
            }
        }
        Ok(inode.is_directory())
    }

    /// Counts the entries of one directory, and returns the directories among them.
    fn check_directory(&mut self, number: InodeNumber) -> Result<Vec<InodeNumber>> {
        let (mut below, mut names, mut start) = (Vec::new(), BTreeSet::new(), 0);
        while let Some((index, pointer)) = self
            .volume
            .open_inode(number)?
            .1
            .next(&mut self.volume.store, start)?
        {
            let label = Kind::Directory.of(number, index);
            let block = home::copied(
                self.volume
                    .store
                    .read(tree::address(pointer, label)?, label)?,
            )?;
            for record in directory::records(&block) {
                let record = record?;
                let inode = self.volume.slot(record.inode)?;
                let fault = if inode.mode == 0 {
                    "leads to no file"
                } else if inode.file_type() != record.file_type {
                    "has the wrong type"
                } else if inode.is_directory() && self.links.contains_key(&record.inode) {
                    "is a second name of a directory"
                } else if !names.insert(record.name.to_vec()) {
                    "is there twice"
                } else {
                    below.extend(self.count(number, record.inode)?.then_some(record.inode));
                    continue;
                };
                self.faults.push(format!(
                    "\"{}\" in directory {number} {fault}: removed",
                    record.name.escape_ascii()
                ));
                self.volume
                    .erase_record(number, index, record.span(), 0..0)?;
            }
            self.volume.store.trim_cache();
            start = index + 1;
        }
        Ok(below)
    }

    /// Counts all that lies under the directory `top`.
    fn descend(&mut self, top: InodeNumber) -> Result {
        let mut waiting = vec![top];
        while let Some(number) = waiting.pop() {
            waiting.extend(self.check_directory(number)?);
        }
        Ok(())
    }

    fn is_lost(&mut self, number: InodeNumber) -> Result<bool> {
        let inode = self.volume.slot(number)?;
        Ok(inode.mode != 0 && inode.links != 0 && !self.links.contains_key(&number))
    }

    /// The first of `name`, `name.1` and so on that `directory` does not have.
    fn unused_name(&mut self, directory: InodeNumber, name: &str) -> Result<String> {
        let (mut candidate, mut suffix) = (name.to_owned(), 0);
        while self
            .volume
            .find_entry(directory, candidate.as_bytes())?
            .is_some()
        {
            suffix += 1;
            candidate = format!("{name}.{suffix}");
        }
        Ok(candidate)
    }

    fn lost_and_found(&mut self) -> Result<InodeNumber> {
        match self.volume.find_entry(ROOT, LOST_AND_FOUND.as_bytes())? {
            Some(number) if self.volume.inode(number)?.is_directory() => Ok(number),
            _ => {
                let name = self.unused_name(ROOT, LOST_AND_FOUND)?;
                let number = self
                    .volume
                    .add_inode(NewFile::directory(0o700).inode(ROOT))?;
                self.volume.set_entry(ROOT, name.as_bytes(), number)?;
                self.count(ROOT, number).map(|_| number)
            }
        }
    }

    /// Gives a name to a lost file, or to the highest lost directory above it.
    fn adopt(&mut self, mut number: InodeNumber, home: InodeNumber) -> Result {
        let mut passed = BTreeSet::new();
        while passed.insert(number) {
            let parent = self.volume.inode(number)?.parent.get();
            if self.is_lost(parent)? && self.volume.inode(parent)?.is_directory() {
                number = parent;
            }
        }
        let name = self.unused_name(home, &format!("#{number}"))?;
        self.faults.push(format!(
            "inode {number} is in no directory: put into {LOST_AND_FOUND}"
        ));
        self.volume.set_entry(home, name.as_bytes(), number)?;
        self.volume.update(number)?.parent = home.into();
        if self.count(home, number)? {
            self.descend(number)?;
        }
        Ok(())
    }

    fn adopt_all(&mut self) -> Result {
        let (mut last, mut home) = (0, None);
        while let Some(number) = self.volume.inode_after(last)? {
            while self.is_lost(number)? {
                let directory = home.map_or_else(|| self.lost_and_found(), Ok)?;
                self.adopt(number, *home.insert(directory))?;
            }
            last = number;
        }
        Ok(())
    }
}

/// Makes a new root if it is gone.
fn check_root(volume: &mut Volume, faults: &mut Vec<String>) -> Result {
    let root = volume.slot(ROOT)?;
    if root.is_directory() {
        return Ok(());
    }
    faults.push("there is no root directory: made anew".into());
    if root.mode != 0 {
        volume.update(ROOT)?.links = 0.into();
        volume.delete_if_unused(ROOT)?;
    }
    volume
        .add_inode(NewFile::directory(0o755).inode(ROOT))
        .map(drop)
}

pub(super) fn check(volume: &mut Volume, faults: &mut Vec<String>) -> Result {
    check_root(volume, faults)?;
    let mut walk = Walk {
        volume,
        faults,
        links: BTreeMap::new(),
    };
    walk.count(ROOT, ROOT)?;
    walk.descend(ROOT)?;
    walk.adopt_all().map_err(|error| match error {
        Error::Refused(libc::ENOSPC) => Error::Damaged(format!(
            "some files are in no directory, and there is no space for {LOST_AND_FOUND}"
        )),
        other => other,
    })?;
    for (number, links) in walk.links {
        let inode = volume.inode(number)?;
        if inode.links != links {
            faults.push(format!(
                "inode {number} counts {} links, and has {links}: corrected",
                inode.links
            ));
            volume.update(number)?.links = links.into();
        }
    }
    Ok(())
}
