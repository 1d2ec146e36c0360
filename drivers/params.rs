// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The module's parameters, and the devices that they ask for.

use crate::{
    instance::{Host, Instance, Refusal},
    model::{
        registry::for_each_setting,
        settings::{Key, Settings},
    },
    sys::param::text_param,
};
use kernel::{prelude::*, str::CString};

const MAX_DEVICES: u32 = 256;

/// The value for `key` in `bytes`, which come straight from the user.
pub(crate) fn text<'a>(subject: &CStr, key: Key, bytes: &'a [u8]) -> Result<&'a str, Refusal> {
    core::str::from_utf8(bytes)
        .map_err(|_| Refusal::new(subject, EINVAL, format_args!("{} is not text", key.name())))
}

/// Gives `key` the value in `text`, which comes straight from the user.
pub(crate) fn set(
    settings: &mut Settings,
    subject: &CStr,
    key: Key,
    text: &[u8],
) -> Result<(), Refusal> {
    settings
        .set(key, self::text(subject, key, text)?)
        .map_err(|error| Refusal::new(subject, EINVAL, error))
}

/// Boxed, since they would be on the stack while the devices are made.
#[inline(never)]
fn settings() -> Result<KBox<Settings>> {
    let mut settings = KBox::new(Settings::NONE, GFP_KERNEL)?;
    // The kernel does not say which of a name and its alias came last.
    let mut read = |key: Key, texts: &[Option<&CStr>]| {
        let mut given = texts.iter().flatten();
        match (given.next(), given.next()) {
            (None, _) => Ok(()),
            (Some(text), None) => set(&mut settings, c"parameters", key, text.to_bytes()),
            _ => Err(Refusal::new(
                c"parameters",
                EINVAL,
                format_args!("{} is given by two of its names; leave one out", key.name()),
            )),
        }
    };
    macro_rules! read_params {
        ($($number:literal $name:ident [$($alias:ident)*] $key:ident $meaning:literal;)*) => {
            $(read(Key::$key, &[text_param!($name, $meaning), $(text_param!($alias, $meaning),)*])?;)*
        };
    }
    for_each_setting!(read_params);
    Ok(settings)
}

fn device_count() -> Result<u32, Refusal> {
    let Some(text) = text_param!(
        devices,
        "How many devices to make at loading. The default is 1."
    ) else {
        return Ok(1);
    };
    let count = text.to_str().ok().and_then(|text| text.parse().ok());
    count.filter(|&count| count <= MAX_DEVICES).ok_or_else(|| {
        let rule = "it takes a whole number from 0 to";
        Refusal::new(
            c"parameters",
            EINVAL,
            format_args!("devices={text:?} is not valid; {rule} {MAX_DEVICES}"),
        )
    })
}

/// Starts `flashbed0` and those after it.
pub(crate) fn start_devices(host: &Host) -> Result<KVec<Instance>> {
    let settings = settings()?;
    let mut instances = KVec::new();
    for index in 0..device_count()? {
        let name = CString::try_from_fmt(fmt!("flashbed{index}"))?;
        instances.push(Instance::start(&name, &settings, None, host)?, GFP_KERNEL)?;
    }
    Ok(instances)
}
