// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * nwfs_faults files DIR           makes files, and fails each allocation of each call in turn
 * nwfs_faults mounts DIR DEVICE   the same for a mount and its unmount
 * nwfs_faults check DIR           checks what the first has made, and prints its rounds
 *
 * The first two print how many calls failed.
 */
#include "fail_nth.h"

#include <dirent.h>
#include <sys/mount.h>
#include <sys/stat.h>

/* The file reaches past an inode's direct pointers, and ends within a block. */
#define START (20 * UNIT)
#define SIZE (START + 3 * UNIT + 100)

static _Alignas(UNIT) char data[START + 5 * UNIT], back[sizeof(data)];
static int nth, came, failures;

/* It may fail for want of memory, and must then succeed at the next try. A read can only say EIO. */
#define TRY_ALLOWING(error, succeeds) do {						\
	arm(nth);									\
	errno = ENOMEM;									\
	int has_failed = !(succeeds), cause = errno, has_come = disarm();		\
	came |= has_come;								\
	if (!has_failed)								\
		break;									\
	failures++;									\
	if (!has_come || (cause != ENOMEM && cause != EFAULT && cause != (error)))	\
		errx(1, "fault %d: %s: %s", nth, #succeeds, strerror(cause));		\
	if (!(succeeds))								\
		err(1, "after fault %d: %s", nth, #succeeds);				\
} while (0)
#define TRY(succeeds) TRY_ALLOWING(ENOMEM, succeeds)

static void next_fault(void)
{
	nth += nth < 40 ? 1 : 1 + nth / 8;
}

static void fill(int round)
{
	memset(data, 0, START);
	for (size_t i = START; i < sizeof(data); i++)
		data[i] = 1 + (round + i / 1000) % 255;
}

static void punch_data(void)
{
	memset(data + START + 100, 0, 2 * UNIT);
}

static void check_round(int round)
{
	char path[32];
	int file;

	sprintf(path, "%d/link", round);
	file = open(path, O_RDONLY);
	fill(round);
	punch_data();
	same(read(file, back, sizeof(back)), SIZE);
	same(memcmp(data, back, SIZE), 0);
	close(file);
}

static void make_round(int round)
{
	int file, direct, folder;
	char name[16];

	sprintf(name, "%d", round);
	fill(round);
	TRY(!mkdir(name, 0755));
	TRY((folder = open(name, O_RDONLY)) >= 0);
	TRY((file = openat(folder, "new", O_RDWR | O_CREAT, 0644)) >= 0);
	TRY(pwrite(file, data + START, 3 * UNIT, START) == 3 * UNIT);
	TRY(!fsync(file));
	TRY((direct = openat(folder, "new", O_RDWR | O_DIRECT)) >= 0);
	TRY(pwrite(direct, data + START + 2 * UNIT, 3 * UNIT, START + 2 * UNIT) == 3 * UNIT);
	TRY_ALLOWING(EIO, pread(direct, back, sizeof(back), 0) == sizeof(back));
	same(memcmp(data, back, sizeof(data)), 0);
	TRY_ALLOWING(EIO, !fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, START + 100, 2 * UNIT));
	TRY_ALLOWING(EIO, !ftruncate(file, SIZE));
	TRY(!linkat(folder, "new", folder, "hard", 0));
	TRY(!mknodat(folder, "file", S_IFREG | 0644, 0));
	TRY(!renameat(folder, "hard", folder, "file"));
	TRY(!symlinkat("file", folder, "link"));
	TRY(!unlinkat(folder, "new", 0));
	TRY(!fchmod(file, 0600));
	TRY(!syncfs(file));
	same(posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED), 0);
	TRY_ALLOWING(EIO, pread(file, back, sizeof(back), 0) == SIZE);
	punch_data();
	same(memcmp(data, back, SIZE), 0);
	TRY(!lseek(folder, 0, SEEK_SET) && getdents64(folder, back, sizeof(back)) > 0);
	close(direct);
	/* The last close of a file without a name deletes it. */
	same((direct = openat(folder, "gone", O_RDWR | O_CREAT, 0644)) >= 0, 1);
	same(write(direct, data + START, UNIT), UNIT);
	TRY(!unlinkat(folder, "gone", 0));
	TRY(!close(direct));
	close(file);
	close(folder);
}

int main(int argc, char **argv)
{
	int round = 0;

	same(argc, argc > 1 && !strcmp(argv[1], "mounts") ? 4 : 3);
	open_fail_nth();
	if (argc == 4) {
		for (nth = came = 1; came; next_fault()) {
			came = 0;
			TRY(!mount(argv[3], argv[2], "nwfs", 0, NULL));
			TRY(!umount(argv[2]));
		}
		return printf("%d\n", failures) < 0;
	}
	same(chdir(argv[2]), 0);
	if (!strcmp(argv[1], "files")) {
		for (nth = came = 1; came; next_fault()) {
			came = 0;
			make_round(round++);
		}
		return printf("%d\n", failures) < 0;
	}
	for (char name[16] = "0"; !access(name, F_OK); sprintf(name, "%d", ++round))
		check_round(round);
	return printf("%d\n", round) < 0;
}
