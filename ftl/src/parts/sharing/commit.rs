// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Changing many addresses as one: plan, program the new data, and commit.

use super::{table::Shared, SharingMap, MAX_SHARERS};
use crate::model::{flash::RunWriter, hash_table::HashTable, parts::blocks::Blocks, prelude::*};

/// Where an address gets its data from.
#[derive(Clone, Copy, Default)]
pub(crate) enum Source {
    /// It has none.
    #[default]
    Nothing,
    /// The new unit with this index.
    Written(u64),
    /// What this address had before the commit.
    Unit(Logical),
}

/// One of the changes of a commit, which are all about different addresses.
#[derive(Clone, Copy, Default)]
pub(crate) struct Change {
    pub(crate) unit: Logical,
    pub(crate) source: Source,
}

/// An entry for the journal. The order puts a change before an entry that only restates a source.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Target {
    unit: u64,
    is_restated: bool,
    /// 0 for no data.
    stamp: u64,
    /// An address that has that data until the commit.
    source: Option<Logical>,
}

/// A commit that has been checked, and has its memory.
pub(crate) struct Plan<P: Platform> {
    targets: P::Array<Target>,
    len: usize,
}

impl<P: Platform> Plan<P> {
    /// By their addresses, each once.
    fn targets(&self) -> impl Iterator<Item = &Target> {
        let all = self.targets.get(..self.len).unwrap_or_default();
        all.chunk_by(|a, b| a.unit == b.unit)
            .filter_map(<[_]>::first)
    }

    fn with_data(&self) -> impl Iterator<Item = &Target> {
        self.targets().filter(|target| target.stamp != 0)
    }

    fn push(&mut self, target: Target) -> Result {
        *self.targets.at_mut(self.len as u64)? = target;
        self.len += 1;
        Ok(())
    }
}

impl<P: Platform> SharingMap<P> {
    fn targets(
        &self,
        flash: &impl Flash<P::Payload>,
        changes: &[Change],
        cells: &[Cell<P::Payload>],
    ) -> Result<Plan<P>> {
        let (targets, len) = (P::array(2 * changes.len())?, 0);
        let mut plan = Plan::<P> { targets, len };
        for change in changes {
            let mut target = Target {
                unit: change.unit.0,
                ..Target::default()
            };
            match change.source {
                Source::Nothing => {}
                Source::Written(index) => target.stamp = cells.at(index)?.oob.sequence,
                Source::Unit(source) => {
                    let oob = self.pages.get(source).and_then(|at| flash.inspect(at));
                    (target.stamp, target.source) =
                        (oob.map_or(0, |oob| oob.sequence), Some(source));
                    // From here on its OOB counts for nothing, so the journal must have its own address too.
                    let is_listed = self
                        .table()
                        .is_some_and(|own| own.leads_to(source, target.stamp));
                    if oob.is_some() && !is_listed {
                        plan.push(Target {
                            unit: source.0,
                            is_restated: true,
                            ..target
                        })?;
                    }
                }
            }
            plan.push(target)?;
        }
        plan.targets
            .get_mut(..plan.len)
            .unwrap_or_default()
            .sort_unstable();
        Ok(plan)
    }

    /// Checks `changes`, whose new data are `cells`, and takes their memory. `None` if they change nothing.
    ///
    /// The FTL then programs the cells with [`Logical::NAMELESS`] in their OOBs, and calls
    /// [`SharingMap::commit`]; or after a failure of either, [`SharingMap::roll_back`].
    pub(crate) fn plan(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        changes: &[Change],
        cells: &[Cell<P::Payload>],
    ) -> Result<Option<Plan<P>>> {
        flash.journal()?;
        let plan = self.targets(flash, changes, cells)?;
        let is_idle =
            |target: &Target| target.stamp == 0 && self.pages.get(Logical(target.unit)).is_none();
        if plan.targets().all(is_idle) {
            return Ok(None);
        }
        let (pages, table) = self.parts(flash.memory())?;

        let (mapped, scratch) = (
            plan.with_data().count() as u64,
            &mut flash.memory().scratch(),
        );
        let mut sharers = HashTable::<P, u64>::new(mapped, scratch)?;
        sharers.reserve(mapped, scratch)?;
        for target in plan.with_data() {
            let before = table.units.get(target.stamp).map_or(0, |unit| unit.sharers);
            let count = sharers.get(target.stamp).unwrap_or(before);
            sharers.insert(target.stamp, count + 1)?;
        }
        for target in plan.targets() {
            if let Some(count) = sharers.find_mut(table.entries.get(target.unit).stamp) {
                *count -= 1;
            }
        }
        let are_few = sharers.entries().all(|(_, &count)| count <= MAX_SHARERS);
        require(are_few, Error::TooManySharers)?;

        for target in plan.with_data() {
            pages.reserve(Logical(target.unit), flash.memory())?;
            table.entries.reserve(target.unit, flash.memory())?;
        }
        table.units.reserve(sharers.len(), flash.memory())?;
        for cell in cells {
            table.units.insert(cell.oob.sequence, Shared::default())?;
        }
        Ok(Some(plan))
    }

    /// Makes all of `plan` count, once its data is `ready`. Returns when that is on flash.
    pub(crate) fn commit(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        plan: &Plan<P>,
        ready: Nanos,
    ) -> Result<Nanos> {
        let (pages, table) = self.parts(flash.memory())?;
        let write = |out: &mut RunWriter<'_>, sequence| {
            for &Target { unit, stamp, .. } in plan.targets() {
                match stamp {
                    0 => out.unmap(unit..unit + 1, sequence),
                    _ => out.map(unit, stamp, sequence),
                }
            }
        };
        let done = table.append(flash, blocks, write, ready)?;

        // First, so that no unit dies between losing one address and gaining another.
        for target in plan.with_data() {
            let at = target.source.and_then(|source| pages.get(source));
            table.expect(target.stamp, at.map_or(Link::NONE, |at| Link::to(at.0)))?;
        }
        P::relax();
        for &Target { unit, stamp, .. } in plan.targets() {
            let old = pages.take_next(&mut (unit..unit + 1));
            let is_source = |&old: &Physical, table: &super::ShareTable<P>| {
                flash
                    .inspect(old)
                    .is_some_and(|oob| table.units.find(oob.sequence).is_some())
            };
            if let Some(dead) = table.leave(unit, old)?.filter(|old| !is_source(old, table)) {
                blocks.invalidate(flash, dead, done)?;
            }
            if stamp != 0 {
                pages.replace(Logical(unit), table.join(unit, stamp)?)?;
            }
        }
        table.units.shrink(0, flash.memory());
        Ok(done)
    }

    /// Drops those of a plan's `cells` that have been programmed.
    pub(crate) fn roll_back(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        blocks: &mut Blocks<P>,
        cells: &[Cell<P::Payload>],
    ) -> Result {
        let (_, table) = self.parts(flash.memory())?;
        for cell in cells {
            let unit = table.units.remove(cell.oob.sequence)?;
            if let Some(at) = unit.and_then(|unit| unit.at.get()) {
                blocks.invalidate(flash, Physical(at), Nanos(0))?;
            }
        }
        Ok(())
    }
}
