// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * Usage: crash_states refusals DEVICE TARGET OTHER | crash_states random|faults DEVICE TARGET
 *
 * The ioctls of forks and crash logs. TARGET has the settings of DEVICE, and OTHER has not.
 */
#include "lib.h"

#define WRITES 4

static _Alignas(UNIT) char data[2 * UNIT];

static int control_log(int channel, unsigned long flags)
{
	return call(channel, FLASHBED_IOC_LOG, (void *)flags);
}

static int fork_into(int channel, int target)
{
	return call(channel, FLASHBED_IOC_FORK, &(struct flashbed_fork){ .target = target });
}

static int crash_into(int channel, int target, uint64_t point, struct flashbed_loss *losses, uint32_t count)
{
	return call(channel, FLASHBED_IOC_FORK,
		    &(struct flashbed_fork){ target, FLASHBED_CRASH_STATE, point, AT(losses), count, 0 });
}

/* Write n has two units of the byte n + 1, from the unit 2n on. A flush follows the last. */
static void write_all(const char *path)
{
	int device = open(path, O_WRONLY | O_DIRECT);

	for (int n = 0; n < WRITES; n++) {
		memset(data, n + 1, sizeof(data));
		same(pwrite(device, data, sizeof(data), n * sizeof(data)), sizeof(data));
	}
	same(fsync(device), 0);
	close(device);
}

/* Through the page cache, which a fork must have dropped. */
static int byte_at(int device, off_t offset)
{
	char byte = -1;

	same(pread(device, &byte, 1, offset), 1);
	return byte;
}

static void refuses_targets(char **paths, int channel)
{
	int target = open(paths[1], O_RDONLY), second;

	same(fork_into(channel, target), -EBADF);
	second = open(paths[1], O_RDWR);
	same(fork_into(channel, second), -EBUSY);
	close(target);
	same(fork_into(open_channel(paths[0], O_WRONLY), second), -EBADF);
	same(call(channel, FLASHBED_IOC_FORK, &(struct flashbed_fork){ .target = second, .point = 1 }), -EINVAL);
	same(call(channel, FLASHBED_IOC_FORK, &(struct flashbed_fork){ .target = second, .flags = 2 }), -EINVAL);
	same(call(channel, FLASHBED_IOC_FORK, NULL), -EFAULT);
	close(second);
	same(fork_into(channel, second), -EBADF);
	same(fork_into(channel, channel), -ENOTTY);
	same(fork_into(channel, open(paths[0], O_RDWR)), -EBUSY);
	same(fork_into(channel, open(paths[2], O_RDWR)), -EXDEV);
}

static void refusals(char **paths)
{
	int channel = open_channel(paths[0], O_RDONLY), rival = open_channel(paths[0], O_RDONLY), target;
	struct flashbed_logged logged = { .number = 1, .data = AT(data), .data_len = UNIT };
	struct flashbed_loss wrong[][2] = {
		{ { 1, 0, UNIT } }, { { 0, 0, 3 * UNIT } }, { { 0, 1, 512 } }, { { 0, 512, -512 } },
		{ { WRITES, 0, 0 } }, { { -1, 0, 512 } }, { { 3, 6 * UNIT, UNIT } },
	};
	struct flashbed_loss torn[] = { { 0, 512, 512 }, { 1, 2 * UNIT, 2 * UNIT } };

	refuses_targets(paths, channel);
	target = open(paths[1], O_RDWR);
	same(control_log(channel, FLASHBED_STOP), -ENOENT);
	same(control_log(channel, 1), -EINVAL);
	same(crash_into(channel, target, 0, NULL, 0), -ENOENT);
	/* A log goes with its channel. */
	same(control_log(rival, FLASHBED_START), 0);
	same(control_log(channel, FLASHBED_START), -EBUSY);
	close(rival);
	same(control_log(channel, FLASHBED_START), 0);
	write_all(paths[0]);
	same(control_log(channel, 0), WRITES + 1);
	same(call(channel, FLASHBED_IOC_READ_LOG, &logged), -EBUSY);
	same(control_log(channel, FLASHBED_STOP), 0);

	same(call(channel, FLASHBED_IOC_READ_LOG, &logged), -EMSGSIZE);
	logged.data_len = sizeof(data);
	same(call(channel, FLASHBED_IOC_READ_LOG, &logged), 1);
	same(logged.kind == FLASHBED_LOGGED_WRITE && logged.offset == 2 * UNIT && data[UNIT] == 2, 1);
	logged.data = 1;
	same(call(channel, FLASHBED_IOC_READ_LOG, &logged), -EFAULT);
	logged.number = WRITES + 1;
	same(call(channel, FLASHBED_IOC_READ_LOG, &logged), 0);

	same(fork_into(channel, target), 0);
	for (size_t i = 0; i < sizeof(wrong) / sizeof(wrong[0]); i++)
		same(crash_into(channel, target, 3, wrong[i], 1), -EINVAL);
	same(crash_into(channel, target, 3, (struct flashbed_loss[]){ torn[1], torn[0] }, 2), -EINVAL);
	same(crash_into(channel, target, WRITES + 2, NULL, 0), -ERANGE);
	same(crash_into(channel, target, 3, NULL, 1), -EFAULT);
	same(crash_into(channel, target, 3, torn, FLASHBED_MAX_LOSSES + 1), -EMSGSIZE);
	same(byte_at(target, 512) + byte_at(target, 2 * UNIT) + byte_at(target, 6 * UNIT), 1 + 2 + 4);

	same(crash_into(channel, target, 3, torn, 2), 0);
	same(byte_at(target, 0) + byte_at(target, 1024) + byte_at(target, 4 * UNIT), 1 + 1 + 3);
	same(byte_at(target, 512) + byte_at(target, 2 * UNIT) + byte_at(target, 6 * UNIT), 0);
}

static uint64_t mostly(uint64_t right)
{
	const uint64_t edges[] = { 0, 1, 512, UNIT, INT64_MAX, UINT64_MAX, -512ULL, random() };

	return random() % 12 ? right : edges[random() % 8];
}

/* Prints how many states were made. */
static void random_states(char **paths)
{
	int channel = open_channel(paths[0], O_RDONLY), target = open(paths[1], O_RDWR), made = 0;

	same(control_log(channel, FLASHBED_START), 0);
	write_all(paths[0]);
	same(control_log(channel, FLASHBED_STOP), 0);
	for (int left = 300; left; left--) {
		struct flashbed_loss losses[WRITES];
		int count = 0, result;

		for (int n = 0; n < WRITES; n++)
			if (random() % 2)
				losses[count++] = (struct flashbed_loss){
					mostly(n), mostly(n * sizeof(data) + random() % 8 * 512), mostly(random() % 9 * 512),
				};
		result = crash_into(channel, target, mostly(WRITES), losses, count);
		same(!result || result == -EINVAL || result == -ERANGE, 1);
		made += !result;
	}
	printf("%d\n", made);
}

/* Fails each allocation of a log's life in turn, and prints how often that failed a call. */
static void faults(char **paths)
{
	int fail_nth = open("/proc/thread-self/fail-nth", O_RDWR), target = open(paths[1], O_RDWR), failures = 0, came = 1;
	struct flashbed_loss loss = { 1, 2 * UNIT, 512 };

	write_all(paths[0]);
	for (int nth = 1; came; nth += 1 + nth / 24) {
		int channel = open_channel(paths[0], O_RDWR), result;
		struct flashbed_command write = {
			.subtype = FLASHBED_VIRTUAL_WRITE, .address = 2, .count = 2, .data = AT(data), .data_len = sizeof(data),
		};
		char text[16];

		memset(data, 2, sizeof(data));
		same(pwrite(fail_nth, text, sprintf(text, "%d", nth), 0) > 0, 1);
		result = control_log(channel, FLASHBED_START) ?: execute(channel, write) ?: execute(channel, write) ?:
			 control_log(channel, FLASHBED_STOP) ?: crash_into(channel, target, 2, &loss, 1);
		came = pread(fail_nth, text, sizeof(text), 0) > 0 && text[0] == '0';
		while (pwrite(fail_nth, "0", 1, 0) != 1)
			;
		failures += result < 0;
		if (!result)
			same(byte_at(target, 2 * UNIT) + byte_at(target, 6 * UNIT), 2 + 4);
		close(channel);
	}
	printf("%d\n", failures);
}

int main(int argc, char **argv)
{
	same(argc >= 4, 1);
	(!strcmp(argv[1], "refusals") ? refusals : !strcmp(argv[1], "random") ? random_states : faults)(argv + 2);
	return 0;
}
