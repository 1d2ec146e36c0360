// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stopping a workload in each call that makes files durable, through seccomp's notifications.

use super::process::{self, open_pid, owned, Running};
use anyhow::{anyhow, Context, Result};
use libc::{c_long, seccomp_notif, seccomp_notif_resp, sock_filter};
use std::{
    fs::File,
    io,
    os::fd::{AsRawFd, OwnedFd},
    process::Command,
};

const TRAPPED: [c_long; 5] = [
    libc::SYS_fsync,
    libc::SYS_fdatasync,
    libc::SYS_syncfs,
    libc::SYS_sync,
    libc::SYS_umount2,
];
/// The `AUDIT_ARCH` of the programs whose calls have those numbers. On other machines, none is taken.
const ARCH: u32 = if cfg!(target_arch = "x86_64") {
    0xc000_003e
} else if cfg!(target_arch = "aarch64") {
    0xc000_00b7
} else {
    0
};

/// A call that waits for its answer.
pub(super) struct Call(seccomp_notif);

impl Call {
    pub(super) fn number(&self) -> c_long {
        self.0.data.nr.into()
    }

    /// The open file that is its first argument.
    pub(super) fn file(&self) -> io::Result<File> {
        const PIDFD_THREAD: i32 = libc::O_EXCL;
        let (thread, fd) = (
            open_pid(self.0.pid, PIDFD_THREAD)?,
            self.0.data.args[0] as i32,
        );
        // SAFETY: It takes no memory, and returns a new descriptor.
        unsafe {
            owned(libc::syscall(
                libc::SYS_pidfd_getfd,
                thread.as_raw_fd(),
                fd,
                0,
            ))
        }
        .map(File::from)
    }

    /// Makes the call in the caller's place, with `file` for its argument.
    pub(super) fn make(&self, file: Option<&File>) -> io::Result<()> {
        // SAFETY: Those that it is used for take a descriptor, or nothing.
        match unsafe { libc::syscall(self.number(), file.map_or(-1, File::as_raw_fd)) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// Where the calls of one command and all its descendants arrive.
pub(super) struct Listener(OwnedFd);

impl Listener {
    /// Filters this thread.
    fn install() -> io::Result<Self> {
        use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
        let step = |code: u32, k, jt: usize| sock_filter {
            code: code as u16,
            jt: jt as u8,
            jf: 0,
            k,
        };
        let allow = step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0);
        let load = |offset: usize| step(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0);
        let mut program = vec![
            load(std::mem::offset_of!(libc::seccomp_data, arch)),
            step(BPF_JMP | BPF_JEQ, ARCH, 1),
            allow,
            load(std::mem::offset_of!(libc::seccomp_data, nr)),
        ];
        let tests = TRAPPED.iter().enumerate();
        program.extend(
            tests.map(|(at, &number)| step(BPF_JMP | BPF_JEQ, number as u32, TRAPPED.len() - at)),
        );
        program.extend([allow, step(BPF_RET, libc::SECCOMP_RET_USER_NOTIF, 0)]);
        let program = libc::sock_fprog {
            len: program.len() as u16,
            filter: program.as_mut_ptr(),
        };
        // These calls are not interrupted by signals otherwise either.
        let flags =
            libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
        // SAFETY: It reads the program, and returns a new descriptor.
        unsafe {
            owned(libc::syscall(
                libc::SYS_seccomp,
                libc::SECCOMP_SET_MODE_FILTER,
                flags,
                &program,
            ))
        }
        .map(Self)
    }

    /// Starts `command` from a thread of its own, since a filter cannot be taken off again.
    pub(super) fn start(command: Command) -> Result<(Self, Running)> {
        let thread = std::thread::spawn(|| {
            let listener = Self::install().context("cannot follow the workload's fsync calls, which needs root and CONFIG_SECCOMP_FILTER")?;
            Ok((listener, Running::start(command)?))
        });
        thread
            .join()
            .map_err(|_| anyhow!("cannot start the workload"))?
    }

    /// Waits a moment for the next call.
    pub(super) fn next(&self) -> Option<Call> {
        match process::poll([self.0.as_raw_fd()]) {
            [events] if events & libc::POLLIN != 0 => {}
            [0] => return None,
            // No process has the filter any more.
            _ => {
                std::thread::sleep(std::time::Duration::from_millis(10));
                return None;
            }
        }
        // SAFETY: Zeros are valid in it, and the ioctl fills it in.
        unsafe {
            let mut call: seccomp_notif = std::mem::zeroed();
            (libc::ioctl(
                self.0.as_raw_fd(),
                libc::SECCOMP_IOCTL_NOTIF_RECV,
                &mut call,
            ) == 0)
                .then_some(Call(call))
        }
    }

    /// Ends `call` with the `outcome` of [`Call::make`], or without one lets the caller make it.
    pub(super) fn answer(&self, call: Call, outcome: Option<io::Result<()>>) {
        let mut answer = seccomp_notif_resp {
            id: call.0.id,
            val: 0,
            flags: u32::from(outcome.is_none()) * libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
            error: outcome
                .and_then(Result::err)
                .map_or(0, |error| -error.raw_os_error().unwrap_or(libc::EIO)),
        };
        // SAFETY: The ioctl reads the answer. It fails if the caller has been killed.
        unsafe {
            libc::ioctl(
                self.0.as_raw_fd(),
                libc::SECCOMP_IOCTL_NOTIF_SEND,
                &mut answer,
            )
        };
    }
}
