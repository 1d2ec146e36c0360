// SPDX-License-Identifier: GPL-2.0 OR MIT

/* A new block command: fill count units from address with the byte in argument. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/ioctl.h>

#include "flashbed.h"

#define FILL FLASHBED_USER_FIRST

int main(int argc, char **argv)
{
	struct flashbed_subscription wanted = { FLASHBED_FORWARDED, FILL, FILL, 0 };
	struct flashbed_upcall upcall;
	struct flashbed_batch one = { (uintptr_t)&upcall, 1, FLASHBED_WAIT };
	struct flashbed_command *request = &upcall.command;
	struct flashbed_info info;
	char unit[4096];
	int device = open(argv[argc - 1], O_RDWR);
	int channel = device < 0 ? -1 : ioctl(device, FLASHBED_IOC_OPEN_FD, device);

	if (channel < 0 || ioctl(channel, FLASHBED_IOC_INFO, &info) ||
	    ioctl(channel, FLASHBED_IOC_SUBSCRIBE, &wanted))
		err(1, "%s", argv[argc - 1]);
	while (ioctl(channel, FLASHBED_IOC_RECEIVE, &one) == 1) {
		memset(unit, request->argument, sizeof(unit));
		for (uint32_t i = 0; i < request->count && !request->status; i++) {
			struct flashbed_command write = {
				.subtype = FLASHBED_VIRTUAL_WRITE, .parent = request->parent,
				.address = request->address + i, .count = 1,
				.data = (uintptr_t)unit, .data_len = info.unit_bytes,
			};
			request->status = ioctl(channel, FLASHBED_IOC_EXECUTE, &write) ? -errno : 0;
		}
		request->data_len = 0;
		ioctl(channel, FLASHBED_IOC_REPLY, request);
	}
	err(1, "no more commands");
}
