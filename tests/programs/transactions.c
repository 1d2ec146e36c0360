// SPDX-License-Identifier: GPL-2.0 OR MIT

/* Usage: transactions DEVICE CHECK. It changes only unit 2000. */
#include "lib.h"

#define ADDRESS 2000

static char data[UNIT];

/* Writes @value in a new transaction, and returns the flags of that. */
static uint32_t stage(int channel, char value)
{
	struct flashbed_command begin = { .subtype = FLASHBED_BEGIN };
	struct flashbed_command write = on_unit(FLASHBED_VIRTUAL_WRITE, NULL, data);

	same(call(channel, FLASHBED_IOC_EXECUTE, &begin), 0);
	memset(data, value, UNIT);
	write.address = ADDRESS;
	write.flags = FLASHBED_TRANSACTION(begin.result);
	same(execute(channel, write), 0);
	return write.flags;
}

static char cached(int device)
{
	same(pread(device, data, UNIT, ADDRESS * UNIT), UNIT);
	return data[0];
}

static void commit_drops_cached_pages(const char *path)
{
	int channel = open_channel(path, O_RDWR), device = open(path, O_RDONLY);
	struct flashbed_command commit = { .subtype = FLASHBED_COMMIT, .flags = stage(channel, 7) };

	same(cached(device), 0);
	same(execute(channel, commit), 0);
	same(cached(device), 7);
	same(execute(open_channel(path, O_RDONLY), (struct flashbed_command){ .subtype = FLASHBED_BEGIN }), -EBADF);
}

static void killed_owner_changes_nothing(const char *path)
{
	static struct flashbed_command begins[32];
	int device = open(path, O_RDONLY);
	char before = cached(device);
	pid_t child = fork();

	if (!child) {
		int channel = open_channel(path, O_RDWR);

		stage(channel, before + 1);
		for (int i = 0; i < 32; i++)
			begins[i].subtype = FLASHBED_BEGIN;
		same(batch(channel, FLASHBED_IOC_SUBMIT, begins, 32, 0), 32);
		raise(SIGKILL);
	}
	same(status_of(child), SIGKILL);
	same(cached(device), before);
}

int main(int argc, char **argv)
{
	same(argc, 3);
	RUN_IF_NAMED(commit_drops_cached_pages, argv[1]);
	RUN_IF_NAMED(killed_owner_changes_nothing, argv[1]);
	return 1;
}
