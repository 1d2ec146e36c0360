// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * nowait FILE idle   makes FILE, and checks which calls with RWF_NOWAIT work and which give EAGAIN
 * nowait FILE busy   checks that direct ones give EAGAIN, while its volume commits
 */
#include "lib.h"

#include <sys/uio.h>

#define BLOCKS 300

static _Alignas(UNIT) char data[BLOCKS * UNIT];

/* Each returns the count of bytes, or a negative errno. */
static long get(int file, off_t offset, size_t bytes)
{
	long count = preadv2(file, &(struct iovec){ data, bytes }, 1, offset, RWF_NOWAIT);

	return count < 0 ? -errno : count;
}

static long put(int file, off_t offset, size_t bytes, int flags)
{
	long count = pwritev2(file, &(struct iovec){ data, bytes }, 1, offset, RWF_NOWAIT | flags);

	return count < 0 ? -errno : count;
}

static void idle(const char *path)
{
	int direct = open(path, O_RDWR | O_CREAT | O_DIRECT, 0644), cached = open(path, O_RDWR);

	/* Block 0 is a hole. */
	same(pwrite(direct, data, sizeof(data), UNIT), sizeof(data));
	memset(data, 'a', sizeof(data));
	same(put(direct, UNIT, 2 * UNIT, 0), 2 * UNIT);
	same(get(direct, 0, 4 * UNIT), 4 * UNIT);
	for (int index = 0; index < 4 * UNIT; index++)
		same(data[index], index / UNIT == 1 || index / UNIT == 2 ? 'a' : 0);

	memset(data, 'b', sizeof(data));
	same(put(direct, 0, 2 * UNIT, 0), -EAGAIN);
	same(put(direct, BLOCKS * UNIT, 2 * UNIT, 0), -EAGAIN);
	same(put(direct, UNIT, UNIT, RWF_APPEND), -EAGAIN);
	same(put(direct, UNIT, UNIT, RWF_DSYNC), -EAGAIN);
	same(put(direct, UNIT, 512, 0), -EAGAIN);
	same(put(direct, UNIT, 257 * UNIT, 0), -EAGAIN);
	same(get(direct, UNIT, 257 * UNIT), -EAGAIN);
	same(put(cached, UNIT, UNIT, 0), -EINVAL);
	same(lseek(direct, 0, SEEK_END), (BLOCKS + 1) * UNIT);

	same(get(cached, UNIT, 1), -EAGAIN);
	same(pread(cached, data, 1, UNIT), 1);
	data[0] = 0;
	same(get(cached, UNIT, 1), 1);
	same(data[0], 'a');
	same(put(direct, UNIT, UNIT, 0), -EAGAIN);
	same(get(direct, UNIT, UNIT), UNIT);
	same(pwrite(cached, "c", 1, UNIT), 1);
	same(get(direct, UNIT, UNIT), -EAGAIN);

	same(fsync(cached), 0);
	same(posix_fadvise(cached, 0, 0, POSIX_FADV_DONTNEED), 0);
	same(put(direct, UNIT, 256 * UNIT, 0), 256 * UNIT);
}

static void busy(const char *path)
{
	int direct = open(path, O_RDWR | O_DIRECT);

	same(get(direct, UNIT, UNIT), -EAGAIN);
	same(put(direct, UNIT, UNIT, 0), -EAGAIN);
	same(get(open(path, O_RDONLY), UNIT, UNIT), -EAGAIN);
}

int main(int argc, char **argv)
{
	same(argc, 3);
	RUN_IF_NAMED(idle, argv[1]);
	RUN_IF_NAMED(busy, argv[1]);
	return 1;
}
