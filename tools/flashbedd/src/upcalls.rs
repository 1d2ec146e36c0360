// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Answering forwarded commands, and logging upcalls.

use anyhow::{bail, Context, Result};
use flashbed_client::{
    device_settings, handlers, Channel, Command, KernelChannel, Subscription, Upcall,
};
use flashbed_tasklet::Tasklets;
use serde_json::{json, Value};
use std::{
    io::{self, ErrorKind},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd},
        unix::net::UnixStream,
    },
    path::{Path, PathBuf},
};

/// The upcalls that one device gets before the others, and signals, have their turn.
const TURN: usize = 64;

struct Device {
    path: PathBuf,
    channel: KernelChannel,
    tasklets: Tasklets,
}

impl Device {
    fn open(name: &Path) -> Result<Self> {
        let path = if name.components().count() == 1 {
            Path::new("/dev").join(name)
        } else {
            name.into()
        };
        let mut channel = KernelChannel::open(&path).with_context(|| path.display().to_string())?;
        let subscribed = channel
            .claim(*handlers::SUBTYPES.start()..=*flashbed_tasklet::SUBTYPES.end())
            .and_then(|()| {
                channel.subscribe(Subscription {
                    migrations: true,
                    events: true,
                    flush_requests: true,
                })
            });
        match subscribed {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                bail!("{}: another flashbedd serves it", path.display())
            }
            Err(error) if error.raw_os_error() == Some(libc::EPERM) => bail!(
                "{}: a partition has no upcalls; name the whole device",
                path.display()
            ),
            other => other.with_context(|| path.display().to_string())?,
        }
        let (settings, own) = (
            device_settings(&path).with_context(|| path.display().to_string())?,
            path.clone(),
        );
        let tasklets = Tasklets::new(&settings, move || Ok(Box::new(KernelChannel::open(&own)?)));
        Ok(Self {
            path,
            channel,
            tasklets,
        })
    }

    fn log(&self, entry: Value) -> io::Result<()> {
        crate::log::write(&self.path, entry)
    }

    /// Deals with some upcalls. Gives `ENODEV` once the device has been removed.
    fn take_turn(&mut self) -> io::Result<()> {
        for _ in 0..TURN {
            let Some(upcall) = self.channel.receive()? else {
                break;
            };
            let mut entry = upcall.to_json();
            if let Upcall::Forwarded(request) = &upcall {
                let mut handler =
                    |device: &mut dyn Channel, request: &Command| match request.subtype {
                        subtype if handlers::SUBTYPES.contains(&subtype) => {
                            handlers::built_in(device, request)
                        }
                        _ => self.tasklets.answer(request),
                    };
                entry["errno"] = self.channel.answer(request, &mut handler)?.into();
                self.log(entry)?;
                // A command can take long.
                break;
            }
            self.log(entry)?;
        }
        Ok(())
    }
}

/// Waits until one of `fds` is ready, and returns whether the first is.
pub(crate) fn wait<'a>(fds: impl Iterator<Item = BorrowedFd<'a>>) -> io::Result<bool> {
    let mut fds = Vec::from_iter(fds.map(|fd| libc::pollfd {
        fd: fd.as_raw_fd(),
        events: libc::POLLIN,
        revents: 0,
    }));
    // SAFETY: The array has this many entries.
    while unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as libc::nfds_t, -1) } < 0 {
        let error = io::Error::last_os_error();
        if error.kind() != ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(fds[0].revents != 0)
}

/// Serves until `stop` is readable, or all devices have been removed.
pub(crate) fn serve(devices: &[PathBuf], stop: &UnixStream) -> Result<()> {
    let mut devices = devices
        .iter()
        .map(|name| Device::open(name))
        .collect::<Result<Vec<_>>>()?;
    devices
        .iter()
        .try_for_each(|device| device.log(json!({"kind": "ready"})))?;

    while !devices.is_empty() {
        let channels = devices.iter().map(|device| device.channel.as_fd());
        if wait([stop.as_fd()].into_iter().chain(channels))? {
            break;
        }
        for mut device in std::mem::take(&mut devices) {
            match device.take_turn() {
                Ok(()) => devices.push(device),
                Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {
                    device.log(json!({"kind": "removed"}))?
                }
                Err(error) => return Err(error).with_context(|| device.path.display().to_string()),
            }
        }
    }
    Ok(devices
        .iter()
        .try_for_each(|device| device.log(json!({"kind": "stopped"})))?)
}
