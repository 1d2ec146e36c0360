// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ABI, generated from `flashbed.h` by `scripts/bindgen`. Do not edit.

#![allow(
    clippy::undocumented_unsafe_blocks,
    dead_code,
    missing_docs,
    non_camel_case_types,
    unreachable_pub
)]

pub const FLASHBED_ABI_VERSION: u32 = 6;
pub const FLASHBED_METADATA_BYTES: u32 = 48;
pub const FLASHBED_MAX_UNITS: u32 = 256;
pub const FLASHBED_MAX_DATA: u32 = 1048576;
pub const FLASHBED_MAX_COMMANDS: u32 = 256;
pub const FLASHBED_VIRTUAL_READ: u32 = 1;
pub const FLASHBED_VIRTUAL_WRITE: u32 = 2;
pub const FLASHBED_VIRTUAL_FREE: u32 = 3;
pub const FLASHBED_FLUSH: u32 = 4;
pub const FLASHBED_COUNT_MAPPED: u32 = 5;
pub const FLASHBED_INTERNAL_READ: u32 = 6;
pub const FLASHBED_REMAP: u32 = 7;
pub const FLASHBED_SHARE: u32 = 8;
pub const FLASHBED_BEGIN: u32 = 9;
pub const FLASHBED_COMMIT: u32 = 10;
pub const FLASHBED_ABORT: u32 = 11;
pub const FLASHBED_BARRIER: u32 = 12;
pub const FLASHBED_DELAY: u32 = 13;
pub const FLASHBED_MAX_DELAY_NS: u32 = 1000000000;
pub const FLASHBED_MAX_SHARERS: u32 = 255;
pub const FLASHBED_MAX_TRANSACTIONS: u32 = 64;
pub const FLASHBED_MAX_TRANSACTION_DATA: u32 = 16777216;
pub const FLASHBED_MAX_TRANSACTION_BYTES: u32 = 536870912;
pub const FLASHBED_NAMELESS_WRITE: u32 = 16;
pub const FLASHBED_NAMELESS_OVERWRITE: u32 = 17;
pub const FLASHBED_PHYSICAL_READ: u32 = 18;
pub const FLASHBED_FREE: u32 = 19;
pub const FLASHBED_ACKNOWLEDGE: u32 = 20;
pub const FLASHBED_LIST: u32 = 21;
pub const FLASHBED_RAW_READ: u32 = 32;
pub const FLASHBED_RAW_PROGRAM: u32 = 33;
pub const FLASHBED_RAW_ERASE: u32 = 34;
pub const FLASHBED_FILE_READ: u32 = 48;
pub const FLASHBED_FILE_WRITE: u32 = 49;
pub const FLASHBED_TRIM: u32 = 50;
pub const FLASHBED_GET_ADDRESS: u32 = 51;
pub const FLASHBED_REMOVE_MAPPING: u32 = 52;
pub const FLASHBED_MAP_SIZE: u32 = 53;
pub const FLASHBED_LIST_PHYSICAL: u32 = 54;
pub const FLASHBED_ADD_INODES: u32 = 55;
pub const FLASHBED_GET_INODES: u32 = 56;
pub const FLASHBED_FORGET_INODES: u32 = 57;
pub const FLASHBED_WRITE_LOG: u32 = 58;
pub const FLASHBED_READ_LOG: u32 = 59;
pub const FLASHBED_CLEAR_LOG: u32 = 60;
pub const FLASHBED_REQUEST_FLUSH: u32 = 61;
pub const FLASHBED_FLUSH_DONE: u32 = 62;
pub const FLASHBED_CHECK_FLUSH: u32 = 63;
pub const FLASHBED_BLOCK: u32 = 64;
pub const FLASHBED_UNBLOCK: u32 = 65;
pub const FLASHBED_LOG_UNITS: u32 = 16;
pub const FLASHBED_OBJECT_PUBLISH: u32 = 80;
pub const FLASHBED_OBJECT_SUBSCRIBE: u32 = 81;
pub const FLASHBED_OBJECT_LIST: u32 = 82;
pub const FLASHBED_OBJECT_READ: u32 = 83;
pub const FLASHBED_OBJECT_WRITE: u32 = 84;
pub const FLASHBED_OBJECT_EXECUTE: u32 = 85;
pub const FLASHBED_OBJECT_DELETE: u32 = 86;
pub const FLASHBED_OBJECT_GET_ATTRIBUTES: u32 = 87;
pub const FLASHBED_OBJECT_SET_ATTRIBUTES: u32 = 88;
pub const FLASHBED_OBJECT_INTERNAL_READ: u32 = 89;
pub const FLASHBED_TRUNCATE: u32 = 1;
pub const FLASHBED_SYNC: u32 = 2;
pub const FLASHBED_SCRUB: u32 = 1;
pub const FLASHBED_MAX_ATTRIBUTES: u32 = 256;
pub const FLASHBED_KV_PUT: u32 = 96;
pub const FLASHBED_KV_GET: u32 = 97;
pub const FLASHBED_KV_DELETE: u32 = 98;
pub const FLASHBED_KV_UNDO: u32 = 99;
pub const FLASHBED_KV_SNAPSHOT: u32 = 100;
pub const FLASHBED_KV_ROLL_BACK: u32 = 101;
pub const FLASHBED_KV_DROP_SNAPSHOT: u32 = 102;
pub const FLASHBED_KV_NEXT_SNAPSHOT: u32 = 103;
pub const FLASHBED_KV_MERGE: u32 = 104;
pub const FLASHBED_MAX_KEY: u32 = 48;
pub const FLASHBED_MAX_SNAPSHOTS: u32 = 192;
pub const FLASHBED_FORWARDED_FIRST: u32 = 32768;
pub const FLASHBED_COPY: u32 = 32768;
pub const FLASHBED_COMPARE_AND_WRITE: u32 = 32769;
pub const FLASHBED_TASKLET_LOAD: u32 = 32784;
pub const FLASHBED_TASKLET_EXECUTE: u32 = 32785;
pub const FLASHBED_TASKLET_POLL: u32 = 32786;
pub const FLASHBED_TASKLET_FETCH: u32 = 32787;
pub const FLASHBED_TASKLET_UNLOAD: u32 = 32788;
pub const FLASHBED_USER_FIRST: u32 = 33024;
pub const FLASHBED_FORWARDED_LAST: u32 = 65535;
pub const FLASHBED_TASKLET_PARAMETERS: u32 = 8;
pub const FLASHBED_CHECK_METADATA: u32 = 1;
pub const FLASHBED_TRANSACTION_SHIFT: u32 = 8;
pub const FLASHBED_MIGRATION: u32 = 1;
pub const FLASHBED_EVENT: u32 = 2;
pub const FLASHBED_FORWARDED: u32 = 4;
pub const FLASHBED_FLUSH_REQUEST: u32 = 8;
pub const FLASHBED_EVENT_CLEANING: u32 = 1;
pub const FLASHBED_EVENT_WEAR: u32 = 2;
pub const FLASHBED_EVENT_SPACE_LOW: u32 = 3;
pub const FLASHBED_EVENT_CREATED: u32 = 4;
pub const FLASHBED_EVENT_CHANGED: u32 = 5;
pub const FLASHBED_EVENT_DELETED: u32 = 6;
pub const FLASHBED_EVENT_REPAIRED: u32 = 7;
pub const FLASHBED_EVENT_LOST: u32 = 8;
pub const FLASHBED_EVENT_POWER_ON: u32 = 9;
pub const FLASHBED_WAIT: u32 = 1;
pub const FLASHBED_STOP: u32 = 2;
pub const FLASHBED_START: u32 = 4;
pub const FLASHBED_IMAGE_PIECE: u32 = 65536;
pub const FLASHBED_TAKES_TEMPERATURE: u32 = 1;
pub const FLASHBED_LOGGED_WRITE: u32 = 1;
pub const FLASHBED_LOGGED_FUA_WRITE: u32 = 2;
pub const FLASHBED_LOGGED_ATOMIC_WRITE: u32 = 3;
pub const FLASHBED_LOGGED_DISCARD: u32 = 4;
pub const FLASHBED_LOGGED_WRITE_ZEROES: u32 = 5;
pub const FLASHBED_LOGGED_FLUSH: u32 = 6;
pub const FLASHBED_LOGGED_MARK: u32 = 7;
pub const FLASHBED_LOGGED_ZONE_RESET: u32 = 8;
pub const FLASHBED_LOGGED_ZONE_RESET_ALL: u32 = 9;
pub const FLASHBED_LOGGED_ZONE_FINISH: u32 = 10;
pub const FLASHBED_LOGGED_COMMAND: u32 = 11;
pub const FLASHBED_MAX_LOSSES: u32 = 4194304;
pub const FLASHBED_CRASH_STATE: u32 = 1;
pub const FLASHBED_NVME_CALL: u32 = 128;
pub const FLASHBED_NVME_CALL_TO_DRIVE: u32 = 129;
pub const FLASHBED_NVME_CALL_BOTH_WAYS: u32 = 130;
pub const FLASHBED_NVME_USER_FIRST: u32 = 192;
pub const FLASHBED_NVME_UPCALL_LOG: u32 = 208;
pub const FLASHBED_NVME_MAX_UPCALLS: u32 = 18;
pub const FLASHBED_IOC_MAGIC: u32 = 251;
pub const FLASHBED_IOC_INFO: u32 = 2155936512;
pub const FLASHBED_IOC_OPEN_FD: u32 = 64267;
pub const FLASHBED_IOC_OPEN: u32 = 64257;
pub const FLASHBED_IOC_EXECUTE: u32 = 3228105474;
pub const FLASHBED_IOC_SUBMIT: u32 = 1074854659;
pub const FLASHBED_IOC_REAP: u32 = 1074854660;
pub const FLASHBED_IOC_RECEIVE: u32 = 1074854661;
pub const FLASHBED_IOC_SUBSCRIBE: u32 = 1074854662;
pub const FLASHBED_IOC_FETCH: u32 = 1080621831;
pub const FLASHBED_IOC_REPLY: u32 = 1080621832;
pub const FLASHBED_IOC_RECORD: u32 = 1074854665;
pub const FLASHBED_IOC_SAVE: u32 = 1074854666;
pub const FLASHBED_IOC_FORK: u32 = 1075903244;
pub const FLASHBED_IOC_LOG: u32 = 64269;
pub const FLASHBED_IOC_READ_LOG: u32 = 3224959758;
pub type __u8 = ::core::ffi::c_uchar;
pub type __s32 = ::core::ffi::c_int;
pub type __u32 = ::core::ffi::c_uint;
pub type __u64 = ::core::ffi::c_ulonglong;
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_object {
    pub id_low: __u64,
    pub id_high: __u64,
    pub size: __u64,
    pub modified_ns: __u64,
    pub accessed_ns: __u64,
    pub mask_low: __u64,
    pub mask_high: __u64,
    pub match_low: __u64,
    pub match_high: __u64,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_properties {
    pub capacity: __u64,
    pub free_bytes: __u64,
    pub max_size: __u64,
    pub max_attributes: __u64,
    pub operations: __u64,
    pub events: __u64,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct flashbed_key {
    pub version: __u64,
    pub key_len: __u64,
    pub size: __u64,
    pub key: [__u8; 48usize],
}
impl Default for flashbed_key {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_tasklet_input {
    pub is_object: __u64,
    pub first: __u64,
    pub second: __u64,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct flashbed_tasklet_status {
    pub is_running: __u32,
    pub status: __s32,
    pub input_bytes: __u64,
    pub result_bytes: __u64,
    pub instructions: __u64,
    pub dram_accesses: __u64,
    pub read_ns: __u64,
    pub cpu_ns: __u64,
    pub dram_ns: __u64,
    pub link_ns: __u64,
    pub drive_uj: __u64,
    pub host_uj: __u64,
    pub cause: [__u8; 168usize],
}
impl Default for flashbed_tasklet_status {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct flashbed_unit {
    pub address: __u64,
    pub stamp: __u64,
    pub ticket: __u64,
    pub metadata: [__u8; 48usize],
}
impl Default for flashbed_unit {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_command {
    pub subtype: __u32,
    pub flags: __u32,
    pub tag: __u64,
    pub address: __u64,
    pub argument: __u64,
    pub count: __u32,
    pub data_len: __u32,
    pub data: __u64,
    pub units: __u64,
    pub parent: __u64,
    pub status: __s32,
    pub done: __u32,
    pub result: __u64,
    pub latency_ns: __u64,
    pub reserved: [__u64; 2usize],
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct flashbed_upcall {
    pub kind: __u32,
    pub event: __u32,
    pub sequence: __u64,
    pub time_ns: __u64,
    pub value: __u64,
    pub dropped: __u64,
    pub old_address: __u64,
    pub unit: flashbed_unit,
    pub command: flashbed_command,
}
impl Default for flashbed_upcall {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_subscription {
    pub kinds: __u32,
    pub first_subtype: __u32,
    pub last_subtype: __u32,
    pub reserved: __u32,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_batch {
    pub items: __u64,
    pub count: __u32,
    pub flags: __u32,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_info {
    pub abi_version: __u32,
    pub unit_bytes: __u32,
    pub logical_units: __u64,
    pub physical_units: __u64,
    pub free_units: __u64,
    pub channels: __u32,
    pub planes: __u32,
    pub pages_per_block: __u32,
    pub units_per_page: __u32,
    pub supported: [__u64; 4usize],
    pub ftl: [__u8; 16usize],
    pub features: __u64,
    pub reserved: [__u64; 3usize],
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_logged {
    pub number: __u64,
    pub data: __u64,
    pub data_len: __u32,
    pub kind: __u32,
    pub subtype: __u32,
    pub transaction: __u32,
    pub offset: __u64,
    pub len: __u64,
    pub source: __u64,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_loss {
    pub entry: __u64,
    pub offset: __u64,
    pub len: __u64,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_fork {
    pub target: __u32,
    pub flags: __u32,
    pub point: __u64,
    pub losses: __u64,
    pub count: __u32,
    pub reserved: __u32,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct flashbed_nvme_trailer {
    pub status: __s32,
    pub done: __u32,
    pub latency_ns: __u64,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct flashbed_nvme_upcalls {
    pub count: __u32,
    pub more: __u32,
    pub reserved: [__u64; 7usize],
    pub upcalls: [flashbed_upcall; 18usize],
}
impl Default for flashbed_nvme_upcalls {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
