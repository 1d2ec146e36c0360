/* SPDX-License-Identifier: GPL-2.0 OR MIT */

/* What the selftests' C programs share. Each takes the path of a device. */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "flashbed.h"

#define UNIT 4096
#define AT(pointer) ((uintptr_t)(pointer))

#define same(found, expected) do {							\
	long long found_ = (found), expected_ = (expected);				\
	if (found_ != expected_)							\
		errx(1, "line %d: %s is %lld, not %lld", __LINE__, #found, found_, expected_);	\
} while (0)

/* In main: runs this check and ends, if the second argument names it. */
#define RUN_IF_NAMED(name, ...) do {							\
	if (!strcmp(argv[2], #name)) {							\
		name(__VA_ARGS__);							\
		return 0;								\
	}										\
} while (0)

/* Returns what the ioctl does, or a negative errno. */
static inline int call(int fd, unsigned long request, void *argument)
{
	int result = ioctl(fd, request, argument);

	return result < 0 ? -errno : result;
}

static inline int open_channel(const char *path, int flags)
{
	int device = open(path, flags), channel = ioctl(device, FLASHBED_IOC_OPEN);

	if (channel < 0)
		err(1, "%s", path);
	close(device);
	return channel;
}

static inline int batch(int channel, unsigned long request, void *items, uint32_t count,
			uint32_t flags)
{
	return call(channel, request, &(struct flashbed_batch){ AT(items), count, flags });
}

static inline int execute(int channel, struct flashbed_command command)
{
	return call(channel, FLASHBED_IOC_EXECUTE, &command);
}

static inline int subscribe(int channel, uint32_t kinds, uint32_t first, uint32_t last)
{
	return call(channel, FLASHBED_IOC_SUBSCRIBE,
		    &(struct flashbed_subscription){ kinds, first, last, 0 });
}

/* A command on one unit. */
static inline struct flashbed_command on_unit(uint32_t subtype, struct flashbed_unit *unit,
					      void *data)
{
	return (struct flashbed_command){
		.subtype = subtype, .count = 1, .units = AT(unit),
		.data = AT(data), .data_len = data ? UNIT : 0,
	};
}

static inline long free_units(int channel)
{
	struct flashbed_info info;

	same(call(channel, FLASHBED_IOC_INFO, &info), 0);
	return info.free_units;
}

static inline int ready(int channel, int timeout_ms)
{
	struct pollfd fd = { channel, POLLIN, 0 };

	poll(&fd, 1, timeout_ms);
	return fd.revents;
}

static inline void wait_until_asleep(pid_t child)
{
	char name[32], state = 0;

	sprintf(name, "/proc/%d/stat", child);
	while (state != 'S' && state != 'D') {
		FILE *stat = fopen(name, "r");

		usleep(200 * 1000);
		same(fscanf(stat, "%*d %*s %c", &state), 1);
		same(state == 'Z', 0);
		fclose(stat);
	}
}

static inline int status_of(pid_t child)
{
	int status;

	waitpid(child, &status, 0);
	return status;
}
