// SPDX-License-Identifier: GPL-2.0 OR MIT

/* Clients that die, and a device that goes. It takes a slow nameless device and its folder. */
#include "lib.h"

static char data[UNIT];
static struct flashbed_unit units[64];
static struct flashbed_command writes[64];

/* Forks a process that has a channel of its own, and waits until that sleeps in `block`. */
static pid_t start(const char *path, void (*block)(int channel))
{
	char byte;
	int opened[2];
	pid_t child;

	same(pipe(opened), 0);
	child = fork();
	if (!child) {
		int channel = open_channel(path, O_RDWR);

		close(opened[1]);
		block(channel);
		exit(0);
	}
	close(opened[1]);
	same(read(opened[0], &byte, 1), 0);
	wait_until_asleep(child);
	return child;
}

static void in_flight(int channel)
{
	same(batch(channel, FLASHBED_IOC_SUBMIT, writes, 64, 0), 64);
	pause();
}

static void waiting(int channel)
{
	batch(channel, FLASHBED_IOC_SUBMIT, writes, 64, FLASHBED_WAIT);
	pause();
}

static void reading(int channel)
{
	struct flashbed_upcall upcall;

	same(subscribe(channel, FLASHBED_MIGRATION, 0, 0), 0);
	same(batch(channel, FLASHBED_IOC_RECEIVE, &upcall, 1, FLASHBED_WAIT), -ENODEV);
}

static void polling(int channel)
{
	same(ready(channel, -1), POLLHUP);
}

static void asking(int channel)
{
	same(execute(channel, on_unit(FLASHBED_USER_FIRST, NULL, NULL)), -ENODEV);
}

int main(int argc, char **argv)
{
	void (*killed[])(int) = { in_flight, waiting, reading, asking };
	int channel = open_channel(argv[1], O_RDWR);
	pid_t blocked[3];

	same(argc, 3);
	for (int i = 0; i < 64; i++)
		writes[i] = on_unit(FLASHBED_NAMELESS_WRITE, &units[i], data);
	same(subscribe(channel, FLASHBED_FORWARDED, FLASHBED_USER_FIRST, FLASHBED_USER_FIRST), 0);

	for (int i = 0; i < 4; i++) {
		pid_t child = start(argv[1], killed[i]);

		kill(child, SIGKILL);
		same(status_of(child), SIGKILL);
	}

	blocked[0] = start(argv[1], reading);
	blocked[1] = start(argv[1], polling);
	blocked[2] = start(argv[1], asking);
	same(batch(channel, FLASHBED_IOC_SUBMIT, writes, 1, 0), 1);
	same(rmdir(argv[2]), 0);
	for (int i = 0; i < 3; i++)
		same(status_of(blocked[i]), 0);

	/* What was in flight has failed, and can still be reaped. */
	same(batch(channel, FLASHBED_IOC_REAP, &writes[1], 1, 0), 1);
	same(writes[1].status, -ENODEV);
	same(execute(channel, writes[0]), -ENODEV);
	return 0;
}
