// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Memory that may run out, except within a [`NoFail`](super::NoFail).

use super::{posix::ENOMEM, FromBytes, Immutable, IntoBytes};
use crate::{
    portable::{collections::Fallible, Error, Result},
    vfs::memory::{self, flags},
};
use core::fmt::{self, Write};
use kernel::alloc::{AllocError, KBox};

pub(crate) type Vec<T> = memory::Vec<T>;
pub(crate) type Boxed<T> = KBox<T>;

impl From<AllocError> for Error {
    fn from(_: AllocError) -> Self {
        Self::Refused(ENOMEM)
    }
}

impl<T> Fallible<T> for Vec<T> {
    #[inline]
    fn try_room(&mut self, additional: usize) -> Result {
        if self.capacity() - self.len() < additional {
            // A few small items then take one allocation.
            self.reserve(additional.max(128 / size_of::<T>().max(1)), flags())?;
        }
        Ok(())
    }

    #[inline]
    fn try_push(&mut self, value: T) -> Result {
        self.try_room(1)?;
        self.push_within_capacity(value)
            .map_err(|_| AllocError.into())
    }

    fn try_append(&mut self, values: &[T]) -> Result
    where
        T: Copy,
    {
        Ok(self.extend_from_slice(values, flags())?)
    }

    fn try_grow(&mut self, len: usize, value: T) -> Result
    where
        T: Copy,
    {
        Ok(self.extend_with(len.saturating_sub(self.len()), value, flags())?)
    }
}

pub(crate) fn zeroed<T: FromBytes>() -> Result<Boxed<T>> {
    Ok(memory::zeroed()?)
}

pub(crate) fn copied<T: FromBytes + IntoBytes + Immutable>(value: &T) -> Result<Boxed<T>> {
    Ok(memory::copied(value)?)
}

/// A message. It breaks off where memory has run out.
#[derive(Debug, Default)]
pub(crate) struct Text(Vec<u8>);

impl Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.try_append(text.as_bytes()).map_err(|_| fmt::Error)
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(core::str::from_utf8(&self.0).unwrap_or_default())
    }
}

pub(crate) fn text(arguments: fmt::Arguments<'_>) -> Text {
    let mut text = Text::default();
    let _ = text.write_fmt(arguments);
    text
}
