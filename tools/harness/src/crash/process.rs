// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The user's commands, each in a process group of its own, which ends with it.

use crate::signals;
use anyhow::{Context, Result};
use std::{
    ffi::OsStr,
    fmt,
    fs::File,
    io::{self, Read},
    os::{
        fd::{AsRawFd, FromRawFd, OwnedFd},
        unix::process::{CommandExt, ExitStatusExt},
    },
    process::{Child, Command, ExitStatus, Stdio},
    time::{Duration, Instant},
};

/// How much of the end of a command's output is kept.
const MAX_OUTPUT: usize = 8 << 10;
/// How long a process that has been told to end is waited for. One that hangs in the kernel never does.
const GRACE: Duration = Duration::from_secs(2);

/// Takes the result of a system call that returns a new descriptor.
///
/// # Safety
///
/// `fd` is negative, or open and not owned.
pub(super) unsafe fn owned(fd: libc::c_long) -> io::Result<OwnedFd> {
    match fd {
        // SAFETY: By this function's requirements.
        0.. => Ok(unsafe { OwnedFd::from_raw_fd(fd as i32) }),
        _ => Err(io::Error::last_os_error()),
    }
}

pub(super) fn open_pid(pid: u32, flags: i32) -> io::Result<OwnedFd> {
    // SAFETY: It takes no memory, and returns a new descriptor.
    unsafe { owned(libc::syscall(libc::SYS_pidfd_open, pid, flags)) }
}

/// Waits up to a tenth of a second for any of `fds`, and returns the events of each. One of -1 has none.
pub(super) fn poll<const N: usize>(fds: [i32; N]) -> [i16; N] {
    let mut fds = fds.map(|fd| libc::pollfd {
        fd,
        events: libc::POLLIN,
        revents: 0,
    });
    // SAFETY: It fills in so many.
    unsafe { libc::poll(fds.as_mut_ptr(), N as libc::nfds_t, 100) };
    fds.map(|fd| fd.revents)
}

pub(super) fn shell(script: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(script);
    command
}

/// A command that has been started. Dropping it ends all that is left of its process group.
pub(super) struct Running {
    child: Child,
    pidfd: OwnedFd,
}

impl Running {
    pub(super) fn start(mut command: Command) -> Result<Self> {
        let child = command.stdin(Stdio::null()).process_group(0).spawn();
        let child = child.with_context(|| format!("cannot run {:?}", command.get_program()))?;
        Ok(Self {
            pidfd: open_pid(child.id(), 0)?,
            child,
        })
    }

    /// Waits a moment. Returns its status, if it has ended.
    pub(super) fn poll(&mut self) -> Result<Option<ExitStatus>> {
        poll([self.pidfd.as_raw_fd()]);
        Ok(self.child.try_wait()?)
    }

    /// Returns whether the group has any process.
    fn signal(&mut self, signal: i32) -> bool {
        let _ = self.child.try_wait();
        // SAFETY: It takes no memory.
        unsafe { libc::killpg(self.child.id() as i32, signal) == 0 }
    }

    /// Ends the group, by force if need be.
    pub(super) fn end(&mut self) {
        for signal in [libc::SIGTERM, libc::SIGKILL] {
            let (start, mut is_alive) = (Instant::now(), self.signal(signal));
            while is_alive && start.elapsed() < GRACE {
                std::thread::sleep(Duration::from_millis(5));
                is_alive = self.signal(0);
            }
            if !is_alive {
                return;
            }
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.end();
    }
}

/// How a command has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// By itself, or by another's signal.
    Status(ExitStatus),
    /// It had not after so long.
    Hung(Duration),
}

impl Ending {
    pub(super) fn is_success(self) -> bool {
        matches!(self, Self::Status(status) if status.success())
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Hung(time) => write!(
                f,
                "hung: it had not ended after {} s (--timeout)",
                time.as_secs_f64()
            ),
            Self::Status(status) => match status.code() {
                Some(code) => write!(f, "exited with status {code}"),
                None => write!(f, "was killed by signal {}", status.signal().unwrap_or(0)),
            },
        }
    }
}

/// What became of a command.
#[derive(Clone, Debug)]
pub struct Verdict {
    /// How it has ended.
    pub ending: Ending,
    /// The end of what it has written to both outputs.
    pub output: String,
}

fn pipe() -> io::Result<(File, OwnedFd)> {
    let mut fds = [-1; 2];
    // SAFETY: It fills in two new descriptors, or leaves both negative.
    unsafe {
        libc::pipe2(fds.as_mut_ptr(), libc::O_CLOEXEC);
        Ok((owned(fds[0].into())?.into(), owned(fds[1].into())?))
    }
}

/// Runs `command` for at most `timeout`. With `is_interruptible`, a signal that has been caught is an error.
pub(super) fn run(
    mut command: Command,
    timeout: Duration,
    is_interruptible: bool,
) -> Result<Verdict> {
    let (mut reader, writer) = pipe()?;
    command.stdout(writer.try_clone()?).stderr(writer);
    let (mut running, start) = (Running::start(command)?, Instant::now());
    let (mut output, mut piece, mut pipe) = (Vec::new(), vec![0; 64 << 10], reader.as_raw_fd());
    let ending = loop {
        if is_interruptible {
            signals::check()?;
        }
        // A daemon may keep the pipe open, so its end is not waited for. One read takes all that it can hold.
        let [has_ended, has_output] = poll([running.pidfd.as_raw_fd(), pipe]);
        if has_output != 0 {
            match reader.read(&mut piece)? {
                0 => pipe = -1,
                len => output.extend(&piece[..len]),
            }
            output.drain(..output.len().saturating_sub(MAX_OUTPUT));
        }
        if has_ended != 0 {
            break Ending::Status(running.child.wait()?);
        } else if start.elapsed() > timeout {
            break Ending::Hung(timeout);
        }
    };
    let output = String::from_utf8_lossy(&output).trim_end().into();
    Ok(Verdict { ending, output })
}
