/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */

/*
 * The ABI of flashbed: sub-typed commands and upcalls, for programs and for
 * kernel modules. Documentation/reference/abi.md is the reference.
 *
 * Reserved fields and unknown flags must be zero. Addresses in the caller's
 * memory are 64-bit numbers, so the layout is the same for 32-bit programs.
 */
#ifndef _FLASHBED_H
#define _FLASHBED_H

#include <linux/ioctl.h>
#include <linux/types.h>

/* Rises when something is added. Nothing is ever changed or removed. */
#define FLASHBED_ABI_VERSION		6

#define FLASHBED_METADATA_BYTES		48
/* In a command that has data or units. */
#define FLASHBED_MAX_UNITS		256
#define FLASHBED_MAX_DATA		(1 << 20)
/* In a batch; not yet reaped from a channel; and waiting for one handler. */
#define FLASHBED_MAX_COMMANDS		256

/* Sub-types on logical units. */
#define FLASHBED_VIRTUAL_READ		1
#define FLASHBED_VIRTUAL_WRITE		2
#define FLASHBED_VIRTUAL_FREE		3
#define FLASHBED_FLUSH			4
#define FLASHBED_COUNT_MAPPED		5
/* A read for a tasklet, which does not pay for the host link. */
#define FLASHBED_INTERNAL_READ		6

/*
 * Sub-types of ftl=page. The first two move or clone count units from the unit
 * at argument to that at address. The others have a count of 0.
 */
#define FLASHBED_REMAP			7
#define FLASHBED_SHARE			8
/* Its result is the number of the new transaction. */
#define FLASHBED_BEGIN			9
#define FLASHBED_COMMIT			10
#define FLASHBED_ABORT			11
#define FLASHBED_BARRIER		12

/* On any FTL, for a handler's own work: it takes address nanoseconds, and its count is 0. */
#define FLASHBED_DELAY			13
#define FLASHBED_MAX_DELAY_NS		1000000000

/* The most addresses that share one unit of flash. */
#define FLASHBED_MAX_SHARERS		255
/* Open on a device at a time. */
#define FLASHBED_MAX_TRANSACTIONS	64
/* The most that one transaction writes, and the most that it changes in all. */
#define FLASHBED_MAX_TRANSACTION_DATA	(16 << 20)
#define FLASHBED_MAX_TRANSACTION_BYTES	(512 << 20)

/* Sub-types of ftl=nameless. */
#define FLASHBED_NAMELESS_WRITE		16
#define FLASHBED_NAMELESS_OVERWRITE	17
#define FLASHBED_PHYSICAL_READ		18
#define FLASHBED_FREE			19
#define FLASHBED_ACKNOWLEDGE		20
#define FLASHBED_LIST			21

/* Sub-types of ftl=raw. */
#define FLASHBED_RAW_READ		32
#define FLASHBED_RAW_PROGRAM		33
#define FLASHBED_RAW_ERASE		34

/*
 * Sub-types of ftl=fsdv. A unit's address is logical or physical, and the first
 * 8 bytes of its metadata are its inode, little-endian. On this FTL the argument
 * of any built-in command is 0, or the ticket of a de-virtualizer's turn.
 */
#define FLASHBED_FILE_READ		48
#define FLASHBED_FILE_WRITE		49
#define FLASHBED_TRIM			50
#define FLASHBED_GET_ADDRESS		51
#define FLASHBED_REMOVE_MAPPING		52
#define FLASHBED_MAP_SIZE		53
#define FLASHBED_LIST_PHYSICAL		54
#define FLASHBED_ADD_INODES		55
#define FLASHBED_GET_INODES		56
#define FLASHBED_FORGET_INODES		57
#define FLASHBED_WRITE_LOG		58
#define FLASHBED_READ_LOG		59
#define FLASHBED_CLEAR_LOG		60
#define FLASHBED_REQUEST_FLUSH		61
#define FLASHBED_FLUSH_DONE		62
#define FLASHBED_CHECK_FLUSH		63
#define FLASHBED_BLOCK			64
#define FLASHBED_UNBLOCK		65

/* The size of its log. */
#define FLASHBED_LOG_UNITS		16

/*
 * Sub-types of ftl=object and ftl=nvram. Their units are struct flashbed_object,
 * and the count is 1 except in a list. Their data is any number of bytes, and
 * the result says how many were read or written. The address is the offset.
 */
#define FLASHBED_OBJECT_PUBLISH		80
#define FLASHBED_OBJECT_SUBSCRIBE	81
#define FLASHBED_OBJECT_LIST		82
#define FLASHBED_OBJECT_READ		83
#define FLASHBED_OBJECT_WRITE		84
#define FLASHBED_OBJECT_EXECUTE		85
#define FLASHBED_OBJECT_DELETE		86
#define FLASHBED_OBJECT_GET_ATTRIBUTES	87
#define FLASHBED_OBJECT_SET_ATTRIBUTES	88
#define FLASHBED_OBJECT_INTERNAL_READ	89

/* In the argument of a write: the object then ends where the data does. */
#define FLASHBED_TRUNCATE		(1 << 0)
/* In that of any change: a flush follows. */
#define FLASHBED_SYNC			(1 << 1)
/* The argument of an execute: check and repair. */
#define FLASHBED_SCRUB			1

#define FLASHBED_MAX_ATTRIBUTES		256

struct flashbed_object {
	__u64 id_low;
	__u64 id_high;

	/* The device fills these in. Times are on its own clock. */
	__u64 size;
	__u64 modified_ns;
	__u64 accessed_ns;

	/* For a list or a subscription: the ids whose bits in mask are as in match. */
	__u64 mask_low;
	__u64 mask_high;
	__u64 match_low;
	__u64 match_high;
};

/* The data of FLASHBED_OBJECT_PUBLISH. */
struct flashbed_properties {
	__u64 capacity;
	__u64 free_bytes;
	__u64 max_size;
	__u64 max_attributes;
	__u64 operations;	/* Bit n for the argument n of an execute. */
	__u64 events;		/* Bit n for the event n, as in a subscription's argument. */
};

/*
 * Sub-types of ftl=muninn, with a count of 1. The first four take a struct
 * flashbed_key. The address is a snapshot, or 0 for the present. The argument of
 * a get or an undo is the steps back. A value is at most one unit long.
 */
#define FLASHBED_KV_PUT			96
#define FLASHBED_KV_GET			97
#define FLASHBED_KV_DELETE		98
#define FLASHBED_KV_UNDO		99
#define FLASHBED_KV_SNAPSHOT		100
#define FLASHBED_KV_ROLL_BACK		101
#define FLASHBED_KV_DROP_SNAPSHOT	102
#define FLASHBED_KV_NEXT_SNAPSHOT	103
#define FLASHBED_KV_MERGE		104

#define FLASHBED_MAX_KEY		48
#define FLASHBED_MAX_SNAPSHOTS		192

struct flashbed_key {
	__u64 version;		/* The device fills it in. */
	__u64 key_len;
	__u64 size;		/* Of the value, from a get. */
	__u8 key[FLASHBED_MAX_KEY];
};

/* Sub-types that go to a handler. Those below FLASHBED_USER_FIRST are flashbedd's. */
#define FLASHBED_FORWARDED_FIRST	0x8000
#define FLASHBED_COPY			0x8000
#define FLASHBED_COMPARE_AND_WRITE	0x8001
/* A load gives the number that the other four take as their address. */
#define FLASHBED_TASKLET_LOAD		0x8010
#define FLASHBED_TASKLET_EXECUTE	0x8011
#define FLASHBED_TASKLET_POLL		0x8012
#define FLASHBED_TASKLET_FETCH		0x8013
#define FLASHBED_TASKLET_UNLOAD		0x8014
#define FLASHBED_USER_FIRST		0x8100
#define FLASHBED_FORWARDED_LAST		0xffff

#define FLASHBED_TASKLET_PARAMETERS	8

/* The data of an execute is that many __u64 parameters, and then these. */
struct flashbed_tasklet_input {
	__u64 is_object;
	__u64 first;		/* The id's low half, or a byte at the start of a unit. */
	__u64 second;		/* Its high half, or a length in bytes. */
};

/* The data of a poll. Times and energies are modelled. */
struct flashbed_tasklet_status {
	__u32 is_running;
	__s32 status;		/* 0, or a negative errno. */
	__u64 input_bytes;	/* So far. */
	__u64 result_bytes;
	__u64 instructions;
	__u64 dram_accesses;
	__u64 read_ns;
	__u64 cpu_ns;
	__u64 dram_ns;
	__u64 link_ns;
	__u64 drive_uj;
	__u64 host_uj;
	__u8 cause[168];	/* Of a failure, with zeros after it. */
};

/* One unit of a nameless or fsdv command, or the OOB of one of a raw command. */
struct flashbed_unit {
	__u64 address;		/* Address and stamp together are the name. */
	__u64 stamp;
	__u64 ticket;		/* Of a migration; or from FLASHBED_GET_ADDRESS. */
	__u8 metadata[FLASHBED_METADATA_BYTES];
};

/* For a physical read or a free: give ESTALE unless the metadata matches too. */
#define FLASHBED_CHECK_METADATA		(1 << 0)
/* The flags from this bit up are the number of the command's transaction, or 0. */
#define FLASHBED_TRANSACTION_SHIFT	8
#define FLASHBED_TRANSACTION(number)	((__u32)(number) << FLASHBED_TRANSACTION_SHIFT)

struct flashbed_command {
	__u32 subtype;
	__u32 flags;
	__u64 tag;		/* The caller's own; it comes back unchanged. */
	__u64 address;		/* The first unit, if logical or raw. */
	__u64 argument;		/* For the sub-type to define. */
	__u32 count;		/* How many units. */
	__u32 data_len;
	__u64 data;		/* Points to data_len bytes. */
	__u64 units;		/* Points to count of struct flashbed_unit. */
	__u64 parent;		/* From a handler: the forwarded command that this is for. */

	/* The device fills these in. */
	__s32 status;		/* 0, or a negative errno. */
	__u32 done;		/* The units dealt with. After a failure, those stand. */
	__u64 result;		/* For the sub-type to define. */
	__u64 latency_ns;	/* The modelled time. */

	__u64 reserved[2];
};

/* The kinds of upcall, and the bits that subscribe to them. */
#define FLASHBED_MIGRATION		(1 << 0)
#define FLASHBED_EVENT			(1 << 1)
#define FLASHBED_FORWARDED		(1 << 2)
#define FLASHBED_FLUSH_REQUEST		(1 << 3)

#define FLASHBED_EVENT_CLEANING		1
#define FLASHBED_EVENT_WEAR		2
#define FLASHBED_EVENT_SPACE_LOW	3
/* These have an object's id in the address and the stamp of the upcall's unit. */
#define FLASHBED_EVENT_CREATED		4
#define FLASHBED_EVENT_CHANGED		5
#define FLASHBED_EVENT_DELETED		6
#define FLASHBED_EVENT_REPAIRED		7
#define FLASHBED_EVENT_LOST		8
/* The power is back after a cut. It comes before any command that was forwarded since. */
#define FLASHBED_EVENT_POWER_ON		9

/* The fields of the other kinds are zero. */
struct flashbed_upcall {
	__u32 kind;
	__u32 event;		/* FLASHBED_EVENT: which. */
	__u64 sequence;		/* Rises within each kind. */

	/* FLASHBED_EVENT */
	__u64 time_ns;		/* On CLOCK_MONOTONIC. */
	__u64 value;
	__u64 dropped;		/* How many this channel missed just before it. */

	/* FLASHBED_MIGRATION. A FLASHBED_FLUSH_REQUEST has the unit too, and its ticket as its sequence. */
	__u64 old_address;
	struct flashbed_unit unit;	/* Store its address, then acknowledge it as it is. */

	/* FLASHBED_FORWARDED, with parent set. Point data at a buffer, fetch, and reply. */
	struct flashbed_command command;
};

struct flashbed_subscription {
	__u32 kinds;
	__u32 first_subtype;	/* With FLASHBED_FORWARDED: the range to handle. */
	__u32 last_subtype;
	__u32 reserved;
};

/* Submit: wait for all, and leave the results in the array. Else: wait for the first. */
#define FLASHBED_WAIT			(1 << 0)
/* Record: end the recording. Call on until it gives 0 bytes. Log: end the log. */
#define FLASHBED_STOP			(1 << 1)
/* Save: begin a new image. Log: begin a new log. */
#define FLASHBED_START			(1 << 2)
/* Save: the room that a piece needs. */
#define FLASHBED_IMAGE_PIECE		(1 << 16)

struct flashbed_batch {
	__u64 items;		/* Points to count commands, upcalls, or bytes. */
	__u32 count;
	__u32 flags;
};

/* In features: the argument of a VIRTUAL_WRITE is its temperature, from 1 to 255, or 0. */
#define FLASHBED_TAKES_TEMPERATURE	(1 << 0)

struct flashbed_info {
	__u32 abi_version;
	__u32 unit_bytes;
	__u64 logical_units;	/* Of the partition, on one. */
	__u64 physical_units;
	__u64 free_units;	/* Of ftl=nameless. */
	__u32 channels;
	__u32 planes;
	__u32 pages_per_block;
	__u32 units_per_page;
	__u64 supported[4];	/* Bit n % 64 of word n / 64, for the built-in sub-type n. */
	__u8 ftl[16];		/* Its name, with zeros after it. */
	__u64 features;
	__u64 reserved[3];
};

/* The kinds of entry in a crash log. A state can lack those of 1, 2, 4 and 5. */
#define FLASHBED_LOGGED_WRITE		1
#define FLASHBED_LOGGED_FUA_WRITE	2
#define FLASHBED_LOGGED_ATOMIC_WRITE	3
#define FLASHBED_LOGGED_DISCARD		4
#define FLASHBED_LOGGED_WRITE_ZEROES	5
#define FLASHBED_LOGGED_FLUSH		6
#define FLASHBED_LOGGED_MARK		7
#define FLASHBED_LOGGED_ZONE_RESET	8
#define FLASHBED_LOGGED_ZONE_RESET_ALL	9
#define FLASHBED_LOGGED_ZONE_FINISH	10
/* Any other sub-typed command that changes something, and any in a transaction. */
#define FLASHBED_LOGGED_COMMAND		11

struct flashbed_logged {
	__u64 number;		/* In: the least. Out: its own. */
	__u64 data;		/* Points to room for a write's data or a mark's text. */
	__u32 data_len;		/* In: that room. Out: how much of it is filled. */

	/* The device fills these in. */
	__u32 kind;
	__u32 subtype;		/* If it came as a command. */
	__u32 transaction;
	__u64 offset;		/* In bytes. For a zone append, where it went. */
	__u64 len;
	__u64 source;		/* The first byte of a command's second range. */
};

/* Whole sectors of a logged write, or a whole discard. */
struct flashbed_loss {
	__u64 entry;
	__u64 offset;
	__u64 len;
};

#define FLASHBED_MAX_LOSSES		(1 << 22)
/* Fork: not the device as it is now, but a crash state of the channel's log. */
#define FLASHBED_CRASH_STATE		(1 << 0)

struct flashbed_fork {
	__u32 target;		/* The only open descriptor of the device that is replaced. */
	__u32 flags;

	/* With FLASHBED_CRASH_STATE. */
	__u64 point;		/* The number of the first entry after the crash. */
	__u64 losses;		/* Points to count of struct flashbed_loss, sorted. */
	__u32 count;
	__u32 reserved;
};

/*
 * The vendor I/O opcodes of a device with interface=nvme, from ABI version 6.
 * A command has its address in CDW10-11, its count in CDW12, its flags in CDW13
 * and its argument in CDW14-15.
 *
 * The first three carry the sub-type in CDW2, with its data_len in CDW3. Their
 * buffer is the data, padded to 8 bytes, and then the units. That of the third
 * is read and then written, and may end with a trailer.
 */
#define FLASHBED_NVME_CALL		0x80
#define FLASHBED_NVME_CALL_TO_DRIVE	0x81
#define FLASHBED_NVME_CALL_BOTH_WAYS	0x82
/*
 * This + 4 * k is FLASHBED_USER_FIRST + k, for k up to 15. Add 1 to give the
 * handler the buffer as its data, or 2 to have its reply fill that.
 */
#define FLASHBED_NVME_USER_FIRST	0xc0

struct flashbed_nvme_trailer {
	__s32 status;		/* 0, or a negative errno. */
	__u32 done;
	__u64 latency_ns;
};

/* The log page that a vendor-specific asynchronous event announces. */
#define FLASHBED_NVME_UPCALL_LOG	0xd0
#define FLASHBED_NVME_MAX_UPCALLS	18

struct flashbed_nvme_upcalls {
	__u32 count;
	__u32 more;		/* 1 if others wait behind these. */
	__u64 reserved[7];
	struct flashbed_upcall upcalls[FLASHBED_NVME_MAX_UPCALLS];
};

#define FLASHBED_IOC_MAGIC		0xFB

/* On the block device or a channel. */
#define FLASHBED_IOC_INFO	_IOR(FLASHBED_IOC_MAGIC, 0, struct flashbed_info)
/*
 * On the block device, with its own descriptor as the argument. Returns that of
 * a new channel. Device-mapper passes ioctls on to the whole disk below one of
 * its volumes; this one then fails with EXDEV. It needs ABI version 3.
 */
#define FLASHBED_IOC_OPEN_FD	_IO(FLASHBED_IOC_MAGIC, 11)
/* The same without the argument and the check, so the channel may be another device's. */
#define FLASHBED_IOC_OPEN	_IO(FLASHBED_IOC_MAGIC, 1)

/* On a channel. Runs one command, and fails with its status. */
#define FLASHBED_IOC_EXECUTE	_IOWR(FLASHBED_IOC_MAGIC, 2, struct flashbed_command)
/* These three return how many items they took or gave. */
#define FLASHBED_IOC_SUBMIT	_IOW(FLASHBED_IOC_MAGIC, 3, struct flashbed_batch)
#define FLASHBED_IOC_REAP	_IOW(FLASHBED_IOC_MAGIC, 4, struct flashbed_batch)
#define FLASHBED_IOC_RECEIVE	_IOW(FLASHBED_IOC_MAGIC, 5, struct flashbed_batch)
#define FLASHBED_IOC_SUBSCRIBE	_IOW(FLASHBED_IOC_MAGIC, 6, struct flashbed_subscription)
/* For a handler: get the data of a forwarded command; give its status, result and data. */
#define FLASHBED_IOC_FETCH	_IOW(FLASHBED_IOC_MAGIC, 7, struct flashbed_command)
#define FLASHBED_IOC_REPLY	_IOW(FLASHBED_IOC_MAGIC, 8, struct flashbed_command)
/* Gives the next bytes of the device's recording, which the first call starts. Never waits. */
#define FLASHBED_IOC_RECORD	_IOW(FLASHBED_IOC_MAGIC, 9, struct flashbed_batch)
/* Gives the next piece of the device's image, and 0 bytes after the last. */
#define FLASHBED_IOC_SAVE	_IOW(FLASHBED_IOC_MAGIC, 10, struct flashbed_batch)
/* Makes another device a fork of this one. It and the next two need ABI version 5. */
#define FLASHBED_IOC_FORK	_IOW(FLASHBED_IOC_MAGIC, 12, struct flashbed_fork)
/* Its argument is FLASHBED_START, FLASHBED_STOP, or 0 to return the entries so far. */
#define FLASHBED_IOC_LOG	_IO(FLASHBED_IOC_MAGIC, 13)
/* Gives the next entry of a log that has ended, and returns 1; or 0 after the last. */
#define FLASHBED_IOC_READ_LOG	_IOWR(FLASHBED_IOC_MAGIC, 14, struct flashbed_logged)

#ifdef __KERNEL__

/* flashbed_bio.h has commands on bios, and a callback for upcalls that may sleep. */

struct file;
struct flashbed_channel;

/*
 * flashbed_open() - Open a channel to the device behind an open block device file.
 * @notify: NULL, or called with @context when there may be something to reap or
 *	receive. It runs in any context and must not sleep, so it schedules work.
 *
 * Return: the channel, or an ERR_PTR; -ENOTTY if the device is not flashbed's.
 */
struct flashbed_channel *flashbed_open(struct file *bdev_file, void (*notify)(void *context),
				       void *context);

/*
 * flashbed_call() - Do any ioctl of a channel, with kernel addresses throughout.
 *
 * It may sleep. A command's buffers must last until it is reaped or the channel
 * is closed, and have the lengths that it states. Return: what the ioctl returns, or a negative errno.
 */
long flashbed_call(struct flashbed_channel *channel, unsigned int ioctl, void *argument);

/* After it returns, @notify is not called again. No call may be running. */
void flashbed_close(struct flashbed_channel *channel);

#endif /* __KERNEL__ */
#endif /* _FLASHBED_H */
