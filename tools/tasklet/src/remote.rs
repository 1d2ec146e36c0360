// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The host's side of the tasklet commands.

use crate::{status::Status, Failure, Job, Outcome};
use flashbed_client::{abi::*, Channel, Command, Completion};
use std::{thread, time::Duration};
use zerocopy::FromBytes;

const LONGEST_PAUSE: Duration = Duration::from_millis(200);

fn send(
    channel: &mut dyn Channel,
    subtype: u32,
    (tasklet, argument): (u64, u64),
    data: Vec<u8>,
) -> Result<Completion, Failure> {
    channel
        .run(
            Command::new(subtype, tasklet, 0)
                .with_argument(argument)
                .with_data(data),
        )
        .map_err(|error| {
            let doing = match error.raw_os_error() {
                Some(libc::EOPNOTSUPP) => "no flashbedd serves the drive",
                Some(libc::ENOEXEC) => "the tasklet is malformed",
                Some(libc::EMSGSIZE) => "a tasklet, or the list of its inputs, is at most 1MiB",
                Some(libc::EMFILE) => "the drive has 64 tasklets loaded",
                Some(libc::EAGAIN) => "the drive runs 8 tasklets already",
                _ => "a tasklet command has failed",
            };
            Failure::of(doing, &error)
        })
}

fn execute(
    channel: &mut dyn Channel,
    tasklet: u64,
    job: &Job,
    goes_on: &dyn Fn() -> bool,
) -> Result<Outcome, Failure> {
    send(
        channel,
        FLASHBED_TASKLET_EXECUTE,
        (tasklet, 0),
        job.encode(),
    )?;
    let (mut status, mut pause) = (Status::running(), Duration::from_millis(1));
    while status.is_running != 0 {
        if !goes_on() {
            return Err(Failure::new(libc::EINTR, "interrupted"));
        }
        thread::sleep(pause);
        pause = LONGEST_PAUSE.min(pause * 3 / 2);
        let polled = send(
            channel,
            FLASHBED_TASKLET_POLL,
            (tasklet, 0),
            vec![0; size_of::<Status>()],
        )?;
        status = Status::read_from_bytes(&polled.command.data).unwrap_or(status);
    }
    status.failure().map_or(Ok(()), Err)?;
    let mut results = Vec::new();
    for offset in (0..status.result_bytes).step_by(FLASHBED_MAX_DATA as usize) {
        let room = vec![0; (status.result_bytes - offset).min(FLASHBED_MAX_DATA.into()) as usize];
        results.append(
            &mut send(channel, FLASHBED_TASKLET_FETCH, (tasklet, offset), room)?
                .command
                .data,
        );
    }
    Ok(status.with_results(results))
}

/// Loads a tasklet, executes it, polls while `goes_on` says so, fetches its results, and unloads it.
pub fn run_in_drive(
    channel: &mut dyn Channel,
    source: &[u8],
    job: &Job,
    goes_on: &dyn Fn() -> bool,
) -> Result<Outcome, Failure> {
    let tasklet = send(channel, FLASHBED_TASKLET_LOAD, (0, 0), source.into())?.result;
    let (outcome, unloaded) = (
        execute(channel, tasklet, job, goes_on),
        send(channel, FLASHBED_TASKLET_UNLOAD, (tasklet, 0), Vec::new()),
    );
    outcome.and_then(|outcome| unloaded.map(|_| outcome))
}
