// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A new block command: add units to the end of a log, all or none, and say where they went.

use flashbed_client::{
    abi::FLASHBED_USER_FIRST, Channel, Command, Control, Emulator, KernelChannel, Reply, Service,
    Transaction,
};
use std::{io, time::Duration};

const APPEND: u32 = FLASHBED_USER_FIRST;
/// What the firmware would need for one.
const FIRMWARE_TIME: Duration = Duration::from_micros(5);

/// Unit 0 says how many units follow it.
#[derive(Default)]
struct Log {
    len: u64,
}

impl Service for Log {
    fn power_on(&mut self, device: &mut dyn Channel) -> io::Result<()> {
        let header = device
            .run(Command::virtual_read(device.info(), 0, 1))?
            .command
            .data;
        self.len = header.first_chunk().copied().map_or(0, u64::from_le_bytes);
        Ok(())
    }

    fn answer(&mut self, device: &mut dyn Channel, request: &Command) -> io::Result<Reply> {
        let unit_bytes = device.info().unit_bytes;
        let address = self.len.saturating_add(1);
        let len = self
            .len
            .saturating_add((request.data.len() / unit_bytes) as u64);
        let mut header = len.to_le_bytes().to_vec();
        header.resize(unit_bytes, 0);

        device.run(Command::delay(FIRMWARE_TIME))?;
        let mut transaction = Transaction::begin(device)?;
        transaction.write(address, request.data.clone())?;
        transaction.write(0, header)?;
        transaction.commit()?;
        self.len = len;
        Ok(Reply {
            result: address,
            ..Reply::default()
        })
    }
}

fn main() -> io::Result<()> {
    if let Some(path) = std::env::args_os().nth(1) {
        return KernelChannel::open(path)?.serve_with(APPEND..=APPEND, Log::default());
    }
    // Without a device, try it in this process. The power fails in the second append's third program.
    let emulator = Emulator::with_settings("capacity=64MiB")?;
    emulator.install_service(APPEND..=APPEND, Log::default());
    emulator.control(Control::PowerCut(6 + 3))?;
    let mut channel = emulator.channel();
    for _ in 0..3 {
        match channel.run(Command::new(APPEND, 0, 4).with_data(vec![7; 4 * 4096])) {
            Ok(done) => println!("at unit {} after {:?}", done.result, done.latency),
            Err(error) => {
                println!("{error}");
                emulator.control(Control::PowerOn)?;
            }
        }
    }
    Ok(())
}
