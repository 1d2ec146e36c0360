// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A new block command: fill `count` units from `address` with the byte in `argument`.

use flashbed_client::{abi::FLASHBED_USER_FIRST, Channel, Command, Emulator, KernelChannel, Reply};
use std::io;

const FILL: u32 = FLASHBED_USER_FIRST;

fn fill(device: &mut dyn Channel, request: &Command) -> io::Result<Reply> {
    let unit = vec![request.argument as u8; device.info().unit_bytes];
    for offset in 0..u64::from(request.count) {
        let address = request.address.saturating_add(offset);
        device.run(Command::virtual_write(device.info(), address, unit.clone()))?;
    }
    Ok(Reply::default())
}

fn main() -> io::Result<()> {
    if let Some(path) = std::env::args_os().nth(1) {
        return KernelChannel::open(path)?.serve(FILL..=FILL, fill);
    }
    // Without a device, try it in this process.
    let emulator = Emulator::with_settings("capacity=64MiB")?;
    emulator.install(FILL..=FILL, fill);
    let mut channel = emulator.channel();
    let filled = channel.run(Command::new(FILL, 10, 2).with_argument(0xab))?;
    let read = channel.run(Command::virtual_read(channel.info(), 11, 1))?;
    println!("{:#x} after {:?}", read.command.data[0], filled.latency);
    Ok(())
}
