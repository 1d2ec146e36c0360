// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sub-typed commands in the vendor's opcodes.

use super::rig::{bytes_of, entry, field, sectors, Memory, Rig};
use flashbed_ftl::{
    nvme::{Entry, Io},
    stats::Stat,
    types::Nanos,
};

fn call(opcode: u8, subtype: u32, data_len: u32, count: u32, flags: u32) -> Entry {
    entry(
        opcode,
        1,
        &[(2, subtype), (3, data_len), (12, count), (13, flags)],
    )
}

/// The status, `done` and the latency.
fn trailer(buffer: &[u8]) -> (i32, u64, u64) {
    let end = &buffer[buffer.len() - 16..];
    (field(end, 0, 4) as i32, field(end, 4, 4), field(end, 8, 8))
}

#[test]
fn a_nameless_write_gives_names_that_read_and_free_its_data() {
    let rig = Rig::new("ftl=nameless");
    let mut written = [sectors(1..17), vec![0; 2 * 72 + 16]].concat();
    written[8192 + 72 + 24] = 0x5a;
    rig.io(call(0x82, 16, 8192, 2, 0), &mut written).unwrap();
    assert_eq!(trailer(&written), (0, 2, rig.now(1).0));

    let second = &written[8192 + 72..][..72];
    let mut read = [&[0xee; 4096], &second[..16], &[0; 56 + 16]].concat();
    rig.io(call(0x82, 18, 4096, 1, 0), &mut read).unwrap();
    assert_eq!(
        (&read[..4096], &read[4096..][..72]),
        (&written[4096..8192], second)
    );
    rig.io(call(0x81, 19, 0, 1, 0), &mut second.to_vec())
        .unwrap();
    assert_eq!(rig.io(call(0x82, 18, 4096, 1, 0), &mut read), Err(0x774));
    assert_eq!(trailer(&read), (-116, 0, 0));

    // The names would be lost, or the data has been.
    let before = rig.drive(1).stats();
    assert_eq!(rig.io(call(0x81, 16, 4096, 1, 0), &mut [0; 4168]), Err(2));
    let mut bounced = Memory {
        bytes: &mut [0; 4168],
        opcode: 0x82,
        has_input: false,
    };
    assert_eq!(
        rig.send(&call(0x82, 16, 4096, 1, 0), &mut bounced).status.0,
        2
    );
    assert_eq!(rig.drive(1).stats(), before);
}

#[test]
fn data_of_any_length_is_padded_before_its_unit() {
    let rig = Rig::new("ftl=object capacity=64m");
    let object = bytes_of(&[42, 0, 0, 0, 0, 0, 0, 0, 0]);
    let mut written = [b"hello\0\0\0", &object[..]].concat();
    assert_eq!(rig.io(call(0x82, 84, 5, 1, 0), &mut written), Ok(5));
    let mut read = [&[b'.'; 16], &object[..]].concat();
    assert_eq!(rig.io(call(0x82, 83, 9, 1, 0), &mut read), Ok(5));
    assert_eq!((&read[..8], field(&read, 32, 8)), (&b"hello..."[..], 5));
    assert_eq!(rig.read(1, 0, 1), Err(0x80));
}

#[test]
fn bad_calls_get_their_status_and_errno() {
    let rig = Rig::new("");
    for (command, len, status, errno) in [
        (call(0x83, 4, 0, 0, 0), 0, 0x01, None),
        (call(0xc3, 0, 0, 0, 0), 0, 0x01, None),
        (call(0x82, 200, 0, 0, 0), 16, 0x02, Some(-95)),
        (call(0x82, 3, 0, 1, 2), 16, 0x02, Some(-22)),
        (call(0x82, 1, 8, 1, 0), 24, 0x02, Some(-90)),
        (call(0x82, 0x8000, 0, 0, 1), 16, 0x02, Some(-22)),
        (call(0x82, 3, 0, 2049, 0), 16, 0x80, Some(-34)),
        (call(0x82, 10, 0, 0, 5 << 8), 16, 0x77d, Some(-125)),
        (call(0x80, 4, 0, 0, 0), 16, 0x0f, None),
        (call(0x81, 2, 4096, 1, 0), 4112, 0x0f, None),
        (call(0x82, 1, 4096, 1, 0), 4104, 0x0f, None),
        (call(0x81, 0x8000, 9, 0, 0), 9, 0x0f, None),
        (call(0xc0, 0, 0, 0, 0), 8, 0x0f, None),
    ] {
        let mut buffer = vec![0; len];
        assert_eq!(rig.io(command, &mut buffer), Err(status), "{command:?}");
        assert!(
            errno.is_none_or(|errno| trailer(&buffer).0 == errno),
            "{command:?}"
        );
    }
    assert_eq!(rig.stat(Stat::HostCommands), 0);
}

#[test]
fn a_transaction_commits_unless_one_of_its_steps_was_refused() {
    let rig = Rig::new("");
    for (tag, is_spoiled, commit) in [(1, false, Ok(0)), (2, true, Err(0x77d))] {
        let flags = (rig.io(call(0x80, 9, 0, 0, 0), &mut []).unwrap() as u32) << 8;
        let write = call(0x81, 2, 4096, 1, flags);
        rig.io(write, &mut sectors([tag; 8])).unwrap();
        if is_spoiled {
            assert_eq!(rig.io(write, &mut [0; 8]), Err(0x0f));
        }
        assert_eq!(rig.io(call(0x80, 10, 0, 0, flags), &mut []), commit);
        assert_eq!(rig.read(1, 0, 1), Ok(vec![1]));
    }
}

#[test]
fn a_handler_gets_and_gives_data_as_its_opcode_says() {
    let namespace = Rig::new("").namespace(1);
    let fields = [(2, 0x8001), (3, 4), (10, 1), (11, 2), (12, 3), (15, 4)];
    let trailed = [
        &b"okcdefgh"[..],
        &bytes_of(&[(7 << 32) | u64::from(-95_i32 as u32), 9]),
    ]
    .concat();
    for (opcode, len, subtype, input, output, status) in [
        (0xc4, 0, 0x8101, &b""[..], &b""[..], 1),
        (0xfd, 4, 0x810f, b"abcd", b"abcd", 1),
        (0xc2, 4, 0x8100, &[0; 4], b"ok\0\0", 1),
        (0x81, 8, 0x8001, b"abcd", b"abcdefgh", 2),
        (0x82, 24, 0x8001, b"abcd", &trailed, 2),
    ] {
        let Ok(Io::Forwarded(command)) = namespace.decode(&entry(opcode, 1, &fields), len) else {
            panic!("{opcode:#x} is not forwarded");
        };
        let found = (
            command.subtype,
            command.address,
            command.count,
            command.argument,
        );
        assert_eq!(found, (subtype, (2 << 32) | 1, 3, 4 << 32));
        let bytes = &mut Vec::from_iter((b'a'..).take(len));
        let mut buffer = Memory {
            bytes,
            opcode,
            has_input: true,
        };
        let mut loaded = vec![0; command.data_len as usize];
        command.load(&mut buffer, &mut loaded).unwrap();
        assert_eq!(loaded, input);
        let statuses = [0, 28, 110, 524, 95]
            .map(|errno| command.unload(&mut buffer, errno, 7, Nanos(9), b"ok").0);
        assert_eq!(
            (statuses, &bytes[..]),
            ([0, 0x81, 0x76e, 6, status], output)
        );
    }
}
