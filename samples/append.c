// SPDX-License-Identifier: GPL-2.0 OR MIT

/* A new block command: add units to the end of a log, all or none, and say where they went. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/ioctl.h>

#include "flashbed.h"

#define APPEND FLASHBED_USER_FIRST
/* What the firmware would need for one. */
#define FIRMWARE_NS 5000

static int channel;
static struct flashbed_info info;
/* Unit 0, whose first word says how many units follow it. */
static uint64_t header[4096 / 8];
static int has_header;
static char data[FLASHBED_MAX_DATA];

/* Runs a command for the sender of @request. Returns its result, or a negative errno. */
static int64_t run(const struct flashbed_command *request, uint32_t subtype, uint32_t flags,
		   uint64_t address, void *buffer, uint32_t len)
{
	struct flashbed_command command = {
		.subtype = subtype, .flags = flags, .parent = request->parent, .address = address,
		.count = len / info.unit_bytes, .data = (uintptr_t)buffer, .data_len = len,
	};

	return ioctl(channel, FLASHBED_IOC_EXECUTE, &command) ? -errno : (int64_t)command.result;
}

static int append(struct flashbed_command *request)
{
	int64_t status, number;
	uint32_t in;

	status = has_header ? 0 : run(request, FLASHBED_VIRTUAL_READ, 0, 0, header, info.unit_bytes);
	number = status ?: run(request, FLASHBED_DELAY, 0, FIRMWARE_NS, 0, 0) ?:
			   run(request, FLASHBED_BEGIN, 0, 0, 0, 0);
	if (number < 0)
		return number;

	/* A command that fails aborts the transaction. */
	in = FLASHBED_TRANSACTION(number);
	request->result = header[0] + 1;
	header[0] += request->data_len / info.unit_bytes;
	status = run(request, FLASHBED_VIRTUAL_WRITE, in, request->result, data, request->data_len) ?:
		 run(request, FLASHBED_VIRTUAL_WRITE, in, 0, header, info.unit_bytes) ?:
		 run(request, FLASHBED_COMMIT, in, 0, 0, 0);
	has_header = !status;
	return status;
}

int main(int argc, char **argv)
{
	struct flashbed_subscription wanted = { FLASHBED_FORWARDED | FLASHBED_EVENT, APPEND, APPEND, 0 };
	struct flashbed_upcall upcall;
	struct flashbed_batch one = { (uintptr_t)&upcall, 1, FLASHBED_WAIT };
	struct flashbed_command *request = &upcall.command;
	int device = open(argv[argc - 1], O_RDWR);

	channel = device < 0 ? -1 : ioctl(device, FLASHBED_IOC_OPEN_FD, device);
	if (channel < 0 || ioctl(channel, FLASHBED_IOC_INFO, &info) ||
	    ioctl(channel, FLASHBED_IOC_SUBSCRIBE, &wanted))
		err(1, "%s", argv[argc - 1]);
	while (ioctl(channel, FLASHBED_IOC_RECEIVE, &one) == 1) {
		if (upcall.event == FLASHBED_EVENT_POWER_ON)
			has_header = 0;
		if (upcall.kind != FLASHBED_FORWARDED)
			continue;
		request->data = (uintptr_t)data;
		request->status = ioctl(channel, FLASHBED_IOC_FETCH, request) ? -errno : append(request);
		request->data_len = 0;
		ioctl(channel, FLASHBED_IOC_REPLY, request);
	}
	err(1, "no more commands");
}
