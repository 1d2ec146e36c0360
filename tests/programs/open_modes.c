// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * A channel can do what its open mode allows, and no more. It takes a nameless device with a volatile
 * write buffer, and the name of a check.
 */
#include "lib.h"

static char data[UNIT], piece[FLASHBED_IMAGE_PIECE];
static struct flashbed_unit unit;

static int save(int channel)
{
	int len = batch(channel, FLASHBED_IOC_SAVE, piece, sizeof(piece), FLASHBED_START);

	return len > 0 ? 0 : len;
}

static void cannot_read(int channel)
{
	same(execute(channel, on_unit(FLASHBED_VIRTUAL_READ, NULL, data)), -EBADF);
	same(execute(channel, on_unit(FLASHBED_INTERNAL_READ, NULL, data)), -EBADF);
	same(execute(channel, on_unit(FLASHBED_PHYSICAL_READ, &unit, data)), -EBADF);
	same(execute(channel, on_unit(FLASHBED_LIST, &unit, NULL)), -EBADF);
	same(save(channel), -EBADF);
	same(batch(channel, FLASHBED_IOC_RECORD, piece, sizeof(piece), 0), -EBADF);
}

/* Returns the status that the sender sees, if the handler answers with so many bytes. */
static int answered_with(int sender, int handler, uint32_t len)
{
	struct flashbed_command command = on_unit(FLASHBED_USER_FIRST, NULL, data);
	struct flashbed_upcall upcall;

	same(batch(sender, FLASHBED_IOC_SUBMIT, &command, 1, 0), 1);
	same(batch(handler, FLASHBED_IOC_RECEIVE, &upcall, 1, FLASHBED_WAIT), 1);
	upcall.command.data = AT("secret");
	upcall.command.data_len = len;
	same(call(handler, FLASHBED_IOC_REPLY, &upcall.command), 0);
	same(batch(sender, FLASHBED_IOC_REAP, &command, 1, FLASHBED_WAIT), 1);
	return command.status;
}

static void write_only(const char *path)
{
	int channel = open_channel(path, O_WRONLY), handler = open_channel(path, O_RDWR);

	same(execute(channel, on_unit(FLASHBED_NAMELESS_WRITE, &unit, data)), 0);
	same(execute(channel, on_unit(FLASHBED_VIRTUAL_WRITE, NULL, data)), 0);
	cannot_read(channel);
	same(subscribe(handler, FLASHBED_FORWARDED, FLASHBED_USER_FIRST, FLASHBED_USER_FIRST), 0);
	same(answered_with(channel, handler, 0), 0);
	same(answered_with(channel, handler, 6), -EBADF);
	same(data[0], 0);

	/* This mode allows nothing but ioctls. */
	channel = open_channel(path, O_ACCMODE);
	cannot_read(channel);
	same(execute(channel, on_unit(FLASHBED_VIRTUAL_WRITE, NULL, data)), -EBADF);
}

static void read_only(const char *path)
{
	int reader = open_channel(path, O_RDONLY), writer = open_channel(path, O_RDWR);

	same(execute(writer, on_unit(FLASHBED_VIRTUAL_WRITE, NULL, data)), 0);
	same(save(reader), -EBADF);
	same(save(writer), 0);
	same(save(reader), 0);

	same(execute(writer, on_unit(FLASHBED_VIRTUAL_WRITE, NULL, data)), 0);
	same(fsync(open(path, O_RDONLY)), 0);
	same(save(reader), 0);
}

/* This one takes ftl=object. */
static void read_only_objects(const char *path)
{
	int reader = open_channel(path, O_RDONLY), writer = open_channel(path, O_RDWR);

	same(execute(writer, on_unit(FLASHBED_OBJECT_WRITE, &(struct flashbed_unit){ .address = 1 }, data)), 0);
	same(save(reader), -EBADF);
	same(fsync(open(path, O_RDONLY)), 0);
	same(save(reader), 0);
}

int main(int argc, char **argv)
{
	same(argc, 3);
	RUN_IF_NAMED(write_only, argv[1]);
	RUN_IF_NAMED(read_only, argv[1]);
	RUN_IF_NAMED(read_only_objects, argv[1]);
	errx(2, "there is no check %s", argv[2]);
}
