// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The transactions that are open on a drive, and committing one.

use super::{crash::Step, transaction::Transaction, Drive, Extent, HostData, Medium, MAX_TRANSFER};
use crate::model::{
    parts::{ftl::Ftl, sharing::Source},
    prelude::*,
};

/// The most transactions that are open on a drive.
pub const MAX_TRANSACTIONS: usize = 64;
/// Their numbers go round from 1 to this.
const LAST_NUMBER: u32 = (1 << 24) - 1;

/// Who sends a command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sender {
    /// From [`Drive::new_owner`], or 0. A transaction belongs to the owner that began it.
    pub owner: u64,
    /// The transaction that the command is a part of, or 0.
    pub transaction: u32,
}

type Slot<P> = Option<(Sender, Boxed<P, Transaction<P>>)>;

#[derive(Clone)]
pub(super) struct Transactions<P: Platform> {
    /// From the first transaction on.
    slots: Option<Array<P, Slot<P>>>,
    last_number: u32,
    last_owner: u64,
    /// Of the present command.
    pub(super) sender: Sender,
}

impl<P: Platform> Transactions<P> {
    pub(super) fn new() -> Self {
        Self {
            slots: None,
            last_number: 0,
            last_owner: 0,
            sender: Sender::default(),
        }
    }

    /// Gives out no owner that `other` has.
    pub(super) fn continue_owners(&mut self, other: &Self) {
        self.last_owner = self.last_owner.max(other.last_owner);
    }

    fn senders(&self) -> impl Iterator<Item = Sender> + '_ {
        let slots = self.slots.as_deref().unwrap_or_default();
        slots.iter().flatten().map(|&(sender, _)| sender)
    }

    pub(super) fn len(&self) -> u64 {
        self.senders().count() as u64
    }

    /// The slot of `sender`, or with `None` a free one.
    fn slot(&mut self, sender: Option<Sender>) -> Option<&mut Slot<P>> {
        let mut slots = self.slots.as_deref_mut()?.iter_mut();
        slots.find(|slot| slot.as_ref().map(|&(sender, _)| sender) == sender)
    }

    /// That of the present command.
    pub(super) fn present(&mut self) -> Result<&mut Transaction<P>> {
        let open = self.slot(Some(self.sender)).and_then(Option::as_mut);
        Ok(&mut open.ok_or(Error::NoTransaction)?.1)
    }

    fn take(&mut self, sender: Sender) -> Result<Boxed<P, Transaction<P>>> {
        let open = self.slot(Some(sender)).and_then(Option::take);
        Ok(open.ok_or(Error::NoTransaction)?.1)
    }

    fn put(&mut self, sender: Sender, transaction: Boxed<P, Transaction<P>>) {
        if let Some(slot) = self.slot(None) {
            *slot = Some((sender, transaction));
        }
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// A number for [`Sender::owner`] that it has not given before.
    pub fn new_owner(&mut self) -> u64 {
        self.transactions.last_owner += 1;
        self.transactions.last_owner
    }

    /// Aborts the transactions of an `owner` that has gone at `now`.
    pub fn abort_transactions(&mut self, owner: u64, now: Nanos) {
        self.abandon(
            Sender {
                owner,
                transaction: 0,
            },
            now,
        );
    }

    /// Aborts the transaction of `sender`, or with 0 all that its owner has. It is for a command that is refused
    /// before it reaches the drive, since no transaction may commit without one of its steps.
    pub fn abandon(&mut self, sender: Sender, now: Nanos) {
        let Sender { owner, transaction } = sender;
        if self
            .abort_all(|open| open.owner == owner && [0, open.transaction].contains(&transaction))
        {
            self.record(|recorder| {
                recorder.note(format_args!("{} abandon {owner} {transaction}\n", now.0))
            });
            self.log_step(Step::Abandon(sender), now);
        }
    }

    /// After the present command has had this `outcome`.
    #[inline]
    pub(super) fn end_step(&mut self, outcome: Result<Nanos>) {
        let sender = self.transactions.sender;
        if sender.transaction != 0 {
            match (outcome, self.transactions.present()) {
                // Its commit may come before the data has.
                (Ok(finish), Ok(open)) => open.ready = open.ready.max(finish),
                _ => drop(self.abort_of(sender)),
            }
        }
        self.transactions.sender = Sender::default();
    }

    /// At power-on: drops what only the controller's RAM had.
    pub(super) fn forget_transactions_and_barrier(&mut self) {
        self.abort_all(|_| true);
        self.barrier = 0;
    }

    /// Returns whether there were any.
    pub(super) fn abort_all(&mut self, is_chosen: impl Fn(&Sender) -> bool) -> bool {
        let next = |drive: &Self| drive.transactions.senders().find(&is_chosen);
        let has_any = next(self).is_some();
        while next(self).is_some_and(|sender| self.abort_of(sender).is_ok()) {}
        has_any
    }

    fn abort_of(&mut self, sender: Sender) -> Result {
        let transaction = self.transactions.take(sender)?;
        self.flash.memory().refund(transaction.memory.used());
        self.meter.count(Stat::TransactionsAborted);
        Ok(())
    }

    /// Whether the present command is a part of a transaction.
    #[inline]
    pub(crate) fn is_in_transaction(&self) -> bool {
        self.transactions.sender.transaction != 0
    }

    /// Makes a transaction, and charges its memory.
    fn new_transaction(&mut self) -> Result<Boxed<P, Transaction<P>>> {
        let memory = Memory::new(self.flash.memory().room());
        let new = off_stack::<P, _>(|| Transaction::new(self.geometry.unit_bytes, memory))?;
        self.flash.memory().charge(new.memory.used());
        Ok(new)
    }

    /// Opens a transaction for the present command's owner, and returns its number.
    pub(super) fn begin_transaction(&mut self) -> Result<u32> {
        if self.transactions.slots.is_none() {
            let slots = |memory: &mut Memory| memory.array::<P, _>(MAX_TRANSACTIONS as u64);
            self.transactions.slots = Some(self.flash.memory().for_flash(slots)?);
        }
        self.transactions
            .slot(None)
            .ok_or(Error::TooManyTransactions)?;
        let (new, open) = (self.new_transaction()?, &mut self.transactions);
        let mut transaction = open.last_number % LAST_NUMBER + 1;
        while open.senders().any(|other| other.transaction == transaction) {
            transaction = transaction % LAST_NUMBER + 1;
        }
        open.last_number = transaction;
        open.put(
            Sender {
                transaction,
                ..open.sender
            },
            new,
        );
        Ok(transaction)
    }

    /// Drops the present command's transaction.
    pub(super) fn abort_transaction(&mut self) -> Result {
        self.abort_of(self.transactions.sender)
    }

    /// Commits it, and returns when that is durable. It has ended, also if this fails.
    pub(super) fn commit_transaction(&mut self) -> Result<Nanos> {
        let mut transaction = self.transactions.take(self.transactions.sender)?;
        self.flash.memory().refund(transaction.memory.used());
        let outcome = self.commit(&mut transaction);
        self.meter
            .count(outcome.map_or(Stat::TransactionsAborted, |_| Stat::TransactionsCommitted));
        outcome
    }

    /// Makes the changes that `steps` asks for, all or none, and returns when the command is finished.
    ///
    /// They are then durable; or if the command names a transaction, they are a part of that.
    pub(crate) fn atomically(
        &mut self,
        steps: impl FnOnce(&mut Self, &mut Transaction<P>) -> Result,
    ) -> Result<Nanos> {
        self.begin_change()?;
        let sender = self.transactions.sender;
        let mut transaction = match self.is_in_transaction() {
            true => self.transactions.take(sender)?,
            false => self.new_transaction()?,
        };
        let memory = self.flash.memory();
        memory.refund(transaction.memory.used());
        transaction.memory.set_limit(memory.room());
        transaction.hint = self.hint;
        let outcome = steps(self, &mut transaction);
        if !self.is_in_transaction() {
            return outcome.and_then(|()| self.commit(&mut transaction));
        }
        self.flash.memory().charge(transaction.memory.used());
        self.transactions.put(sender, transaction);
        outcome.map(|()| self.now + self.ram)
    }

    fn commit(&mut self, transaction: &mut Transaction<P>) -> Result<Nanos> {
        self.begin_change()?;
        let mut unloaded = transaction.unload(&mut self.sequence)?;
        let len = self.geometry.unit_bytes;
        for change in unloaded.changes.iter() {
            self.admit_write(Extent {
                offset: change.unit.0 * len,
                len,
            })?;
        }
        let mut ready = self.pass_barrier()?.max(transaction.ready);
        for change in unloaded.changes.iter() {
            if let Source::Unit(source) = change.source {
                ready = ready.max(self.write_back(source)?);
            }
        }
        let cells = unloaded.cells.get_mut(..unloaded.count).unwrap_or_default();
        let changes = &*unloaded.changes;
        let done = self.ftl.commit(&mut self.flash, changes, cells, ready)?;

        // Only now, or a cut could bring back a copy older than the one in a buffer.
        let is_changed = |unit| {
            changes
                .binary_search_by_key(&unit, |change| change.unit)
                .is_ok()
        };
        self.page_buffer
            .retain(|cell| !is_changed(cell.oob.logical));
        for change in changes {
            self.write_buffer.remove(change.unit, self.flash.memory())?;
        }
        Ok(done)
    }

    /// [`Drive::fetch`], as the present command's transaction would leave `unit`.
    pub(crate) fn fetch_uncommitted(
        &mut self,
        unit: Logical,
    ) -> Result<Option<(Option<P::Payload>, Nanos)>> {
        let transaction = self.transactions.present()?;
        match transaction.source(unit.0) {
            Source::Nothing => Ok(None),
            Source::Written(index) => Ok(Some((transaction.payload(index), self.now + self.ram))),
            Source::Unit(source) => self.fetch(source),
        }
    }

    /// The block request [`Command::AtomicWrite`](super::Command::AtomicWrite).
    #[inline(never)]
    pub(super) fn write_atomically(
        &mut self,
        extent: Extent,
        data: &mut impl HostData<P::Payload>,
    ) -> Result<Nanos> {
        const TOO_LONG: Error = Error::Limit("the atomic write is longer than atomic_write_bytes");
        let most = self.config.settings.get(Key::AtomicWriteBytes);
        require(most > 0, Error::Unsupported)?;
        let extent = extent.validate(self.block_bytes, MAX_TRANSFER)?;
        require(extent.len <= most, TOO_LONG)?;
        self.admit_write(extent)?;
        self.begin_write(extent.len, self.temperature, self.stream);
        let done = self.atomically(|drive, transaction| {
            for span in extent.spans(drive.geometry.unit_bytes) {
                let (payload, ready) = drive.receive_merged(data, &span)?;
                transaction.write(span.unit.0, &mut [payload])?;
                transaction.ready = transaction.ready.max(ready);
            }
            Ok(())
        })?;
        self.meter.count(Stat::HostAtomicWrites);
        Ok(done.max(self.now + self.ram))
    }
}
