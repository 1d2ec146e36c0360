// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The life of a mount.

use crate::{
    devirtualize::{Lender, MapMonitor, IDLE},
    fuse::{Adapter, Shared},
};
use anyhow::{anyhow, ensure, Context, Result};
use fuser::{Config, Session, SessionACL};
use nwfs::{Access, Claim, Error, Files, MountOptions, ObjectVolume, Volume, BLOCK};
use rustix::mount::{mount, unmount, MountFlags, UnmountFlags};
use serde_json::json;
use std::{
    ffi::CString,
    fs::File,
    io::{self, Read},
    os::{
        fd::{AsRawFd, OwnedFd},
        unix::{fs::MetadataExt, net::UnixStream},
    },
    path::Path,
    process::{Command, Stdio},
    sync::{mpsc, Arc},
    thread,
    time::Duration,
};

#[derive(Clone, Copy)]
pub(crate) struct Options {
    pub(crate) volume: MountOptions,
    pub(crate) detach: bool,
}

enum Event {
    Signal,
    Unmounted(io::Result<()>),
}

fn open_fuse() -> Result<OwnedFd> {
    let open = || File::options().read(true).write(true).open("/dev/fuse");
    let loaded = open().or_else(|error| {
        // Without udev, nothing has made the node that would load the module.
        Command::new("modprobe")
            .arg("fuse")
            .stderr(Stdio::null())
            .status()
            .map_err(|_| error)
            .and_then(|_| open())
    });
    Ok(loaded
        .context("cannot open /dev/fuse; a mount takes root, and a kernel with CONFIG_FUSE_FS")?
        .into())
}

/// As `fuseblk`, the kernel holds the device against other mounts, and passes `sync` on.
fn attach(claim: &Claim, directory: &Path, read_only: bool) -> Result<OwnedFd> {
    let fuse = open_fuse()?;
    let (kind, block_size) = if claim.is_block_device() {
        ("fuseblk.nwfs", format!(",blksize={BLOCK}"))
    } else {
        ("fuse.nwfs", String::new())
    };
    let options = format!(
        "fd={},rootmode=40000,user_id=0,group_id=0,default_permissions,allow_other{block_size}",
        fuse.as_raw_fd()
    );
    let flags = if read_only {
        MountFlags::RDONLY
    } else {
        MountFlags::empty()
    };
    mount(
        claim.path(),
        directory,
        kind,
        flags,
        &*CString::new(options)?,
    )
    .with_context(|| format!("cannot mount it on {}", directory.display()))?;
    Ok(fuse)
}

fn detach() -> io::Result<()> {
    // It fails only for the leader of a process group, which a shell has set apart already.
    let _ = rustix::process::setsid();
    std::env::set_current_dir("/")?;
    eprintln!("mounted");
    Ok(rustix::stdio::dup2_stderr(io::stdout())?)
}

/// Unmounts, even if files are open. Does nothing if `directory` no longer leads to the mount `id`.
fn force_unmount(directory: &Path, id: u64) -> Result<()> {
    if directory
        .metadata()
        .is_ok_and(|metadata| metadata.dev() == id)
    {
        unmount(directory, UnmountFlags::empty())
            .or_else(|_| unmount(directory, UnmountFlags::FORCE | UnmountFlags::DETACH))?;
    }
    Ok(())
}

/// Serves `shared` until it is unmounted, or `stop` is readable. `on_timer` is called
/// after each pause, and returns the next.
fn run<V: Files + Send + 'static>(
    shared: &Arc<Shared<V>>,
    claim: &Claim,
    directory: &Path,
    options: Options,
    mut stop: UnixStream,
    mut on_timer: impl FnMut() -> Duration,
) -> Result<()> {
    let fuse = attach(claim, directory, options.volume.read_only)?;
    let session = Session::from_fd(
        Adapter(shared.clone()),
        fuse,
        SessionACL::All,
        Config::default(),
    )?;
    let (events, next) = mpsc::channel();
    let signals = events.clone();
    thread::spawn(move || {
        stop.read_exact(&mut [0])
            .map(|()| signals.send(Event::Signal).is_ok())
    });
    thread::spawn(move || events.send(Event::Unmounted(session.run())).is_ok());

    let id = directory.metadata()?.dev();
    shared.log(json!({"kind": "mounted"}));
    if options.detach {
        detach()?;
    }
    let mut pause = IDLE;
    loop {
        match next.recv_timeout(pause) {
            Ok(Event::Unmounted(result)) => return Ok(result?),
            Ok(Event::Signal) => return force_unmount(directory, id),
            Err(_) => {
                // A failure is logged, and reaches the next caller.
                let _ = shared.with(V::tick);
                pause = on_timer();
            }
        }
    }
}

fn configure(volume: &mut Volume, options: &MountOptions) -> Result<()> {
    if options.devirtualize_above.is_some() {
        volume.map_bytes()?;
    }
    volume.set_saw(options.saw);
    Ok(volume.set_allocator(options.allocator, options.logical_block)?)
}

pub(crate) fn serve(
    device: &Path,
    directory: &Path,
    options: Options,
    stop: UnixStream,
) -> Result<()> {
    ensure!(
        directory.is_dir(),
        "{} is not a directory",
        directory.display()
    );
    ensure!(
        !options.volume.read_only || options.volume.devirtualize_above.is_none(),
        "a read-only mount cannot have devirtualize_above"
    );
    let access = if options.volume.read_only {
        Access::ReadOnly
    } else {
        Access::ReadWrite
    };
    let claim = Claim::new(device, access)?;
    let channel = claim.channel()?;
    if ObjectVolume::suits(&*channel) {
        let mut plain = MountOptions::default();
        plain.read_only = options.volume.read_only;
        ensure!(
            options.volume == plain,
            "the drive places the data of objects, so the only option is ro"
        );
        let shared = Arc::new(Shared::new(
            ObjectVolume::open(channel, access).map_err(with_advice)?,
            device,
        ));
        return end(
            &shared,
            run(&shared, &claim, directory, options, stop, || IDLE),
        );
    }
    let mut volume = Volume::open(channel, access).map_err(with_advice)?;
    let configured = configure(&mut volume, &options.volume);
    let shared = Arc::new(Shared::new(volume, device));
    let served = configured.and_then(|()| {
        let _lender = (access == Access::ReadWrite)
            .then(|| Lender::start(&shared, &claim))
            .transpose()?;
        let mut monitor = MapMonitor::new(options.volume);
        run(&shared, &claim, directory, options, stop, || {
            monitor.tick(&shared);
            monitor.pause()
        })
    });
    end(&shared, served)
}

fn with_advice(error: Error) -> anyhow::Error {
    match error {
        Error::Damaged(_) => anyhow!("{error}; see `nwfs fsck`"),
        _ => error.into(),
    }
}

fn end<V: Files>(shared: &Shared<V>, served: Result<()>) -> Result<()> {
    shared
        .take()
        .context("it has crashed; the next mount recovers the volume")?
        .unmount()?;
    served.map(|()| shared.log(json!({"kind": "unmounted"})))
}
