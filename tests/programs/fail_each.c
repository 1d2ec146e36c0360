// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * Usage: fail_each power FILE | fail_each io DEVICE | fail_each on FILE | fail_each save DEVICE
 *
 * Fails each allocation of one system call in turn, and prints how often the call failed.
 */
#include "fail_nth.h"

/* Each of the first allocations, which are the module's own, and every seventh after them. */
static int power(const char *path)
{
	int file = open(path, O_WRONLY), failures = 0, came = 1;

	for (int nth = 1; came; nth += nth < 100 ? 1 : 7) {
		arm(nth);
		failures += pwrite(file, "1", 1, 0) != 1;
		came = disarm();
		same(pwrite(file, "0", 1, 0), 1);
	}
	return failures;
}

/* Each write goes to a new part of the device, so it needs tables as well as pages. */
static int io(const char *path)
{
	static _Alignas(UNIT) char data[6 * UNIT], back[6 * UNIT];
	int device = open(path, O_RDWR | O_DIRECT), failures = 0, came = 1;

	for (int nth = 1; came; nth++) {
		off_t offset = ((off_t)nth << 28) + 512;
		int written, error;

		memset(data, nth, sizeof(data));
		arm(nth);
		written = pwrite(device, data, sizeof(data), offset);
		came = disarm();
		if (written < 0) {
			failures++;
			same(pwrite(device, data, sizeof(data), offset), sizeof(data));
		}
		/* A read needs no memory of the module's, whose errors are ENOSPC and EIO. */
		memset(back, 0, sizeof(back));
		arm(nth);
		error = pread(device, back, sizeof(back), offset) < 0 ? errno : 0;
		disarm();
		if (error == ENOMEM || error == EFAULT)
			continue;
		same(error, 0);
		same(memcmp(data, back, sizeof(data)), 0);
	}
	return failures;
}

/* A power-on that fails leaves the power off, so the next one starts over. */
static int on(const char *path)
{
	int file = open(path, O_WRONLY), failures = 0, came = 1;

	for (int nth = 1; came; nth++) {
		same(pwrite(file, "power-cut", 9, 0), 9);
		arm(nth);
		failures += pwrite(file, "power-on", 8, 0) != 8;
		came = disarm();
	}
	return failures;
}

static int save(const char *path)
{
	static char piece[FLASHBED_IMAGE_PIECE];
	struct flashbed_batch batch = { AT(piece), sizeof(piece), FLASHBED_START };
	int channel = open_channel(path, O_RDONLY), failures = 0, came = 1;

	for (int nth = 1; came; nth++) {
		arm(nth);
		failures += call(channel, FLASHBED_IOC_SAVE, &batch) < 0;
		came = disarm();
	}
	return failures;
}

int main(int argc, char **argv)
{
	same(argc, 3);
	open_fail_nth();
	int (*call_of)(const char *) = !strcmp(argv[1], "power") ? power : !strcmp(argv[1], "io") ? io :
				       !strcmp(argv[1], "on") ? on : save;

	printf("%d\n", call_of(argv[2]));
	return 0;
}
