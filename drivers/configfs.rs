// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Devices made at run time: a folder for each, with a file for each setting, and `power`.

#[allow(unused_imports)]
// For `THIS_MODULE`, which `configfs_attrs!` needs in scope in Linux 7.2.
use super::*;
use crate::{
    device::Device,
    instance::{validate_name, Host, Instance, Refusal},
    model::{
        drive::{Condition, Control},
        registry::for_each_setting,
        settings::{Key, Settings},
    },
    null_blk, params,
};
use kernel::{
    configfs::{AttributeOperations, Group, GroupOperations, Subsystem},
    configfs_attrs,
    fmt::Write as _,
    new_mutex,
    page::PAGE_SIZE,
    prelude::*,
    str::{kstrtobool_bytes, CString, Formatter},
    sync::{Arc, Mutex},
};

/// The devices that the module's parameters made. A folder of the same name borrows one.
type Preloaded = Arc<Mutex<KVec<Instance>>>;

#[pin_data]
pub(crate) struct Root {
    preloaded: Preloaded,
    host: Host,
}

pub(crate) fn subsystem() -> Result<impl PinInit<Subsystem<Root>, Error>> {
    let host = Host::new()?;
    let instances = params::start_devices(&host)?;
    let item_type = configfs_attrs! {
        container: Subsystem<Root>,
        data: Root,
        child: Folder,
        attributes: [features: 0],
    };
    let preloaded = Arc::pin_init(new_mutex!(instances), GFP_KERNEL)?;
    let root = try_pin_init!(Root { preloaded, host });
    Ok(Subsystem::new(c"flashbed", item_type, root))
}

fn show(page: &mut [u8; PAGE_SIZE], value: impl core::fmt::Display) -> Result<usize> {
    let mut out = Formatter::new(page);
    writeln!(out, "{value}")?;
    Ok(out.bytes_written())
}

/// The names of the settings, as in null_blk's file of this name.
#[vtable]
impl AttributeOperations<0> for Root {
    type Data = Self;

    fn show(_: &Self, page: &mut [u8; PAGE_SIZE]) -> Result<usize> {
        let mut out = Formatter::new(page);
        for (index, key) in Key::ALL.iter().enumerate() {
            write!(
                out,
                "{}{}",
                key.name(),
                if index + 1 < Key::ALL.len() {
                    ','
                } else {
                    '\n'
                }
            )?;
        }
        Ok(out.bytes_written())
    }
}

#[vtable]
impl GroupOperations for Root {
    type Child = Folder;

    fn make_group(&self, name: &CStr) -> Result<impl PinInit<Group<Folder>, Error>> {
        validate_name(name)?;
        macro_rules! attributes {
            ($($number:literal $name:ident [$($alias:ident)*] $key:ident $meaning:literal;)*) => {
                configfs_attrs! {
                    container: Group<Folder>,
                    data: Folder,
                    attributes: [$($name: $number, $($alias: $number,)*)* power: 2000, error: 2001, image: 2002,
                        badblocks: 2003, zone_readonly: 2004, zone_offline: 2005],
                }
            };
        }
        let item_type = for_each_setting!(attributes);
        let folder = try_pin_init!(Folder {
            name: name.try_into()?,
            host: self.host.clone(),
            state <- new_mutex!(State::new(&self.preloaded, name)),
        });
        Ok(Group::new(name.try_into()?, item_type, folder))
    }
}

/// The folder of one device. Removing it removes a device that it made, even one in use.
#[pin_data]
pub(crate) struct Folder {
    name: CString,
    #[pin]
    state: Mutex<State>,
    host: Host,
}

struct State {
    settings: Settings,
    /// The path of the image that power makes the device from.
    image: Option<CString>,
    instance: Option<Instance>,
    /// Whether a write to `power` is making the device, which it does without this lock.
    is_starting: bool,
    /// Why the last write to a file of the folder was refused.
    error: Option<CString>,
    /// Where `instance` goes back to, if it is borrowed.
    lender: Option<Preloaded>,
}

/// The settings and the image.
type Recipe = (KBox<Settings>, Option<CString>);

impl State {
    fn new(preloaded: &Preloaded, name: &CStr) -> Self {
        let mut instances = preloaded.lock();
        let index = instances
            .iter()
            .position(|instance| &*instance.device.name == name);
        let instance = index.and_then(|index| instances.remove(index).ok());
        let lender = instance.is_some().then(|| preloaded.clone());
        let settings = instance
            .as_ref()
            .map(|instance| instance.device.config.settings().clone());
        Self {
            settings: settings.unwrap_or_default(),
            image: None,
            instance,
            is_starting: false,
            error: None,
            lender,
        }
    }

    fn note<T>(&mut self, outcome: Result<T, Refusal>) -> Result<T> {
        self.error = None;
        outcome.map_err(|refusal| {
            self.error = refusal.cause;
            refusal.errno
        })
    }

    /// A copy of what the device is made from.
    #[inline(never)]
    fn recipe(&self) -> Result<Recipe> {
        let image = self.image.as_deref().map(CString::try_from).transpose()?;
        Ok((KBox::new(self.settings.clone(), GFP_KERNEL)?, image))
    }
}

impl Drop for State {
    fn drop(&mut self) {
        if let (Some(preloaded), Some(instance)) = (self.lender.take(), self.instance.take()) {
            // It cannot fail: the list still has the room that the instance left.
            let _ = preloaded.lock().push_within_capacity(instance);
        }
    }
}

impl Folder {
    /// Runs `change`, and keeps the cause of its refusal for the `error` file.
    fn update<T>(&self, change: impl FnOnce(&mut State) -> Result<T, Refusal>) -> Result<T> {
        let mut state = self.state.lock();
        let outcome = match state.is_starting {
            true => Err(Refusal::new(&self.name, EBUSY, "the device is being made")),
            false => change(&mut state),
        };
        state.note(outcome)
    }

    fn show_setting(&self, key: Key, page: &mut [u8; PAGE_SIZE]) -> Result<usize> {
        let state = self.state.lock();
        let running = state
            .instance
            .as_ref()
            .map(|instance| instance.device.inspect().config().settings().value(key));
        show(page, running.unwrap_or(state.settings.value(key)))
    }

    fn store_setting(&self, key: Key, text: &[u8]) -> Result {
        self.update(|state| match &state.instance {
            Some(instance) if key.is_live() => {
                let device = &instance.device;
                let text = params::text(&self.name, key, text)?;
                let number = device.config.settings().parse(key, text);
                let number = number.map_err(|error| Refusal::new(&self.name, EINVAL, error))?;
                if !key.kind().allows(number) {
                    let name = key.name();
                    let cause = "needs a number here";
                    return Err(Refusal::new(
                        &self.name,
                        EINVAL,
                        format_args!("{name} {cause}"),
                    ));
                }
                device.control(Control::Set(key, number))
            }
            Some(_) => Err(self.busy(key.name())),
            None => params::set(&mut state.settings, &self.name, key, text),
        })
    }

    /// For a file of faults that only a running device has.
    fn inject(&self, change: impl FnOnce(&Device) -> Result<(), Refusal>) -> Result {
        self.update(|state| match &state.instance {
            Some(instance) => change(&instance.device),
            None => Err(Refusal::new(
                &self.name,
                EINVAL,
                "there is no device yet; write 1 to power first",
            )),
        })
    }

    fn busy(&self, file: &str) -> Refusal {
        Refusal::new(
            &self.name,
            EBUSY,
            format_args!("{file} cannot change while the power is on"),
        )
    }

    fn store_image(&self, state: &mut State, text: &[u8]) -> Result<(), Refusal> {
        if state.instance.is_some() {
            return Err(self.busy("image"));
        }
        let path =
            core::str::from_utf8(text.strip_suffix(b"\n").unwrap_or(text)).map_err(|_| EINVAL);
        let path = path.and_then(|path| {
            (!path.is_empty())
                .then(|| CString::try_from_fmt(format_args!("{path}")))
                .transpose()
        });
        state.image =
            path.map_err(|errno| Refusal::new(&self.name, errno, "image takes a path in UTF-8"))?;
        Ok(())
    }

    /// Removes the device, or returns what to make it from.
    fn switch(&self, state: &mut State, text: &[u8]) -> Result<Option<Recipe>, Refusal> {
        let refuse = |errno, cause| Refusal::new(&self.name, errno, cause);
        let on = kstrtobool_bytes(text).map_err(|errno| refuse(errno, "power takes 0 or 1"))?;
        match (&mut state.instance, on) {
            (None, true) => {
                let recipe = state
                    .recipe()
                    .map_err(|errno| refuse(errno, "out of memory"))?;
                state.is_starting = true;
                return Ok(Some(recipe));
            }
            (Some(instance), false) => {
                instance
                    .seal()
                    .map_err(|errno| refuse(errno, "the device is open or mounted"))?;
                (state.instance, state.lender) = (None, None);
            }
            _ => {}
        }
        Ok(None)
    }

    /// The image is read without the lock, since its file system may wait for a file of this folder.
    fn store_power(&self, text: &[u8]) -> Result {
        let Some((settings, image)) = self.update(|state| self.switch(state, text))? else {
            return Ok(());
        };
        let started = Instance::start(&self.name, &settings, image.as_deref(), &self.host);
        let mut state = self.state.lock();
        state.is_starting = false;
        state.instance = Some(state.note(started)?);
        Ok(())
    }
}

macro_rules! setting_files {
    ($($number:literal $name:ident [$($alias:ident)*] $key:ident $meaning:literal;)*) => {
        $(
            #[vtable]
            impl AttributeOperations<$number> for Folder {
                type Data = Self;

                fn show(this: &Self, page: &mut [u8; PAGE_SIZE]) -> Result<usize> {
                    this.show_setting(Key::$key, page)
                }

                fn store(this: &Self, text: &[u8]) -> Result {
                    this.store_setting(Key::$key, text)
                }
            }
        )*
    };
}
for_each_setting!(setting_files);

/// `power`: 1 makes the device, and 0 removes it with its data.
#[vtable]
impl AttributeOperations<2000> for Folder {
    type Data = Self;

    fn show(this: &Self, page: &mut [u8; PAGE_SIZE]) -> Result<usize> {
        show(page, u8::from(this.state.lock().instance.is_some()))
    }

    fn store(this: &Self, text: &[u8]) -> Result {
        this.store_power(text)
    }
}

/// `image`.
#[vtable]
impl AttributeOperations<2002> for Folder {
    type Data = Self;

    fn show(this: &Self, page: &mut [u8; PAGE_SIZE]) -> Result<usize> {
        this.state
            .lock()
            .image
            .as_ref()
            .map_or(Ok(0), |path| show(page, path.to_str()?))
    }

    fn store(this: &Self, text: &[u8]) -> Result {
        this.update(|state| this.store_image(state, text))
    }
}

/// `error`.
#[vtable]
impl AttributeOperations<2001> for Folder {
    type Data = Self;

    fn show(this: &Self, page: &mut [u8; PAGE_SIZE]) -> Result<usize> {
        match &this.state.lock().error {
            Some(cause) => show(page, cause.to_str()?),
            None => Ok(0),
        }
    }
}

/// `badblocks`.
#[vtable]
impl AttributeOperations<2003> for Folder {
    type Data = Self;

    fn show(this: &Self, page: &mut [u8; PAGE_SIZE]) -> Result<usize> {
        let mut out = Formatter::new(page);
        if let Some(instance) = &this.state.lock().instance {
            null_blk::show_badblocks(&instance.device, &mut out)?;
        }
        Ok(out.bytes_written())
    }

    fn store(this: &Self, text: &[u8]) -> Result {
        this.inject(|device| null_blk::store_badblocks(device, text))
    }
}

macro_rules! zone_files {
    ($($number:literal $condition:ident;)*) => {
        $(
            #[vtable]
            impl AttributeOperations<$number> for Folder {
                type Data = Self;

                fn show(_: &Self, _: &mut [u8; PAGE_SIZE]) -> Result<usize> {
                    Ok(0)
                }

                fn store(this: &Self, text: &[u8]) -> Result {
                    this.inject(|device| null_blk::toggle_zone(device, Condition::$condition, text))
                }
            }
        )*
    };
}
// `zone_readonly` and `zone_offline`.
zone_files! { 2004 ReadOnly; 2005 Offline; }
