// SPDX-License-Identifier: GPL-2.0 OR MIT

/* What only a C program can get wrong. It takes an empty nameless device, and a partition of it. */
#include "lib.h"

#include <linux/fs.h>

static char data[UNIT];
static struct flashbed_unit unit;

#define WRITE on_unit(FLASHBED_NAMELESS_WRITE, &unit, data)
#define VIRTUAL(subtype) on_unit(FLASHBED_VIRTUAL_##subtype, NULL, data)
#define FORWARDED on_unit(FLASHBED_USER_FIRST, NULL, data)
#define with(command, change) ({ struct flashbed_command c = command; change; c; })

static void bad_fields(int channel)
{
	struct flashbed_command *read_only = mmap(NULL, UNIT, PROT_READ | PROT_WRITE,
						  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	struct flashbed_command done;
	long before = free_units(channel);

	*read_only = WRITE;
	mprotect(read_only, UNIT, PROT_READ);

	same(execute(channel, with(WRITE, c.subtype = 0)), -EOPNOTSUPP);
	same(execute(channel, with(WRITE, c.subtype = 0x10000)), -EOPNOTSUPP);
	same(execute(channel, with(WRITE, c.reserved[1] = 1)), -EINVAL);
	same(execute(channel, with(WRITE, c.flags = 2)), -EINVAL);
	same(execute(channel, with(WRITE, c.count = UINT32_MAX)), -EMSGSIZE);
	same(execute(channel, with(FORWARDED, c.data_len = FLASHBED_MAX_DATA + 1)), -EMSGSIZE);
	same(execute(channel, with(WRITE, c.parent = 1)), -ESRCH);
	same(execute(channel, with(WRITE, c.data = 0)), -EFAULT);
	same(execute(channel, with(WRITE, c.data = UINT64_MAX - 8)), -EFAULT);
	same(execute(channel, with(WRITE, c.units = 8)), -EFAULT);
	same(execute(channel, with(VIRTUAL(READ), c.data = AT(read_only))), -EFAULT);
	/* A write whose name could not be handed back is not done. */
	same(execute(channel, with(WRITE, c.units = AT(read_only))), -EFAULT);
	same(call(channel, FLASHBED_IOC_EXECUTE, read_only), -EFAULT);
	same(call(channel, FLASHBED_IOC_EXECUTE, NULL), -EFAULT);
	same(call(channel, FLASHBED_IOC_INFO, read_only), -EFAULT);
	same(call(channel, _IOWR(FLASHBED_IOC_MAGIC, 2, struct flashbed_unit), &done), -ENOTTY);

	same(batch(channel, FLASHBED_IOC_SUBMIT, NULL, 1, 0), -EFAULT);
	same(batch(channel, FLASHBED_IOC_SUBMIT, read_only, 1, 2), -EINVAL);
	same(batch(channel, FLASHBED_IOC_SUBMIT, read_only, FLASHBED_MAX_COMMANDS + 1, 0), -EMSGSIZE);
	same(batch(channel, FLASHBED_IOC_REAP, &done, 1, FLASHBED_WAIT), 0);
	same(subscribe(channel, 1u << 31, 0, 0), -EINVAL);
	same(subscribe(channel, FLASHBED_FORWARDED, 1, FLASHBED_USER_FIRST), -ERANGE);
	same(call(channel, FLASHBED_IOC_REPLY, &(struct flashbed_command){ .parent = 1 }), -ESRCH);
	same(free_units(channel), before);

	/* A bad array does not cost the completion. */
	same(batch(channel, FLASHBED_IOC_SUBMIT, read_only, 1, 0), 1);
	same(batch(channel, FLASHBED_IOC_REAP, read_only, 1, FLASHBED_WAIT), -EFAULT);
	same(ready(channel, -1), POLLIN);
	same(batch(channel, FLASHBED_IOC_REAP, &done, 1, 0), 1);
	same(done.status, 0);
	same(ready(channel, 0), 0);
}

static void batches(int channel)
{
	struct flashbed_command commands[32];
	struct flashbed_unit units[32] = {};

	for (int i = 0; i < 32; i++)
		commands[i] = with(WRITE, c.units = AT(&units[i]); c.tag = i; c.reserved[0] = i == 5);
	same(batch(channel, FLASHBED_IOC_SUBMIT, commands, 32, FLASHBED_WAIT), 32);
	for (int i = 0; i < 32; i++) {
		same(commands[i].tag, i);
		same(commands[i].status, i == 5 ? -EINVAL : 0);
		same(units[i].stamp != 0 && commands[i].latency_ns >= 214000, i != 5);
	}
}

static void rights(const char *path)
{
	int reader = open_channel(path, O_RDONLY), writer = open_channel(path, O_RDWR);
	int device = open(path, O_RDONLY);
	struct flashbed_upcall upcall;

	same(call(device, FLASHBED_IOC_EXECUTE, &upcall), -ENOTTY);
	same(call(device, FLASHBED_IOC_OPEN_FD, (void *)-1), -EBADF);
	same(call(device, FLASHBED_IOC_OPEN_FD, (void *)(long)reader), -EXDEV);
	same(execute(reader, on_unit(FLASHBED_PHYSICAL_READ, &unit, data)), 0);
	same(execute(reader, WRITE), -EBADF);
	same(execute(reader, VIRTUAL(WRITE)), -EBADF);
	same(execute(reader, FORWARDED), -EBADF);
	same(execute(reader, on_unit(FLASHBED_FREE, &unit, NULL)), -EBADF);
	same(execute(reader, on_unit(FLASHBED_ACKNOWLEDGE, &unit, NULL)), -EBADF);
	same(subscribe(reader, FLASHBED_EVENT, 0, 0), -EBADF);
	same(batch(reader, FLASHBED_IOC_RECEIVE, &upcall, 1, 0), -EBADF);

	same(call(device, BLKROSET, &(int){ 1 }), 0);
	same(execute(writer, VIRTUAL(WRITE)), -EROFS);
	same(execute(writer, WRITE), -EROFS);
	same(execute(writer, VIRTUAL(READ)), 0);
	same(call(device, BLKROSET, &(int){ 0 }), 0);
}

/* The partition is the second MiB. */
static void partition(int whole, const char *path)
{
	int channel = open_channel(path, O_RDWR);

	same(execute(channel, WRITE), -EPERM);
	same(execute(channel, on_unit(FLASHBED_PHYSICAL_READ, &unit, data)), -EPERM);
	same(execute(channel, FORWARDED), -EPERM);
	same(subscribe(channel, FLASHBED_MIGRATION, 0, 0), -EPERM);
	same(execute(channel, with(VIRTUAL(WRITE), c.address = 256)), -ERANGE);

	data[0] = 'p';
	same(execute(channel, with(VIRTUAL(WRITE), c.address = 255)), 0);
	data[0] = 0;
	same(execute(whole, with(VIRTUAL(READ), c.address = 511)), 0);
	same(data[0], 'p');
}

static void page_cache(int channel, const char *path)
{
	int device = open(path, O_RDWR);
	char byte;

	same(pwrite(device, "c", 1, 600 * UNIT), 1);
	same(execute(channel, with(VIRTUAL(READ), c.address = 600)), 0);
	same(data[0], 'c');

	data[0] = 'd';
	same(execute(channel, with(VIRTUAL(WRITE), c.address = 600)), 0);
	same(pread(device, &byte, 1, 600 * UNIT), 1);
	same(byte, 'd');

	same(execute(channel, with(on_unit(FLASHBED_VIRTUAL_FREE, NULL, NULL), c.address = 600)), 0);
	same(pread(device, &byte, 1, 600 * UNIT), 1);
	same(byte, 0);
}

int main(int argc, char **argv)
{
	int channel = open_channel(argv[1], O_RDWR);

	same(argc, 3);
	bad_fields(channel);
	batches(channel);
	rights(argv[1]);
	partition(channel, argv[2]);
	page_cache(channel, argv[1]);
	return 0;
}
