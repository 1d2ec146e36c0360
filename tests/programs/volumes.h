/* SPDX-License-Identifier: GPL-2.0 OR MIT */

/* For the programs that forge nwfs volumes of 1 MiB, and have the kernel mount them. */
#include "lib.h"

#include <dirent.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>

#define BLOCKS 256
/* Where the superblock has the volume's identity, and a block of metadata its kind. */
#define IDENTITY 24
#define KIND 15
#define MAX_DEPTH 6

static _Alignas(UNIT) uint8_t buffer[32 * UNIT];
static int errors;

static uint32_t crc32(uint32_t sum, const uint8_t *bytes, size_t count)
{
	for (sum = ~sum; count--; ) {
		sum ^= *bytes++;
		for (int bit = 0; bit < 8; bit++)
			sum = sum >> 1 ^ (sum & 1 ? 0xedb88320 : 0);
	}
	return ~sum;
}

static uint32_t checksum(const uint8_t *superblock, const uint8_t *bytes)
{
	return crc32(crc32(0, superblock + IDENTITY, 8), bytes + 4, UNIT - 4);
}

/* Counts a call that fails as damage does. */
static long note(long result)
{
	errors += result < 0 && (errno == EIO || errno == EUCLEAN);
	return result;
}

static void exercise_file(int folder, const char *name)
{
	int file = note(openat(folder, name, O_RDWR | O_NOFOLLOW));

	if (file < 0)
		return;
	for (int index = 0; index <= 300; index += index ? 140 : 20)
		note(pread(file, buffer, 3 * UNIT, index * UNIT));
	note(lseek(file, note(lseek(file, 0, SEEK_HOLE)), SEEK_DATA));
	note(pwrite(file, buffer, 2 * UNIT, 4000));
	note(fsync(file));
	note(fcntl(file, F_SETFL, O_DIRECT));
	note(pread(file, buffer, sizeof(buffer), 0));
	note(pwrite(file, buffer, 2 * UNIT, 21 * UNIT));
	note(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 100, 3 * UNIT));
	note(ftruncate(file, 5000));
	close(file);
}

static void exercise(int root, int folder, int depth)
{
	char entries[2048];
	long length = note(getdents64(folder, entries, sizeof(entries)));
	struct dirent64 *entry;
	struct stat status;

	for (long offset = 0; offset < length; offset += entry->d_reclen) {
		const char *name = (entry = (void *)(entries + offset))->d_name;
		int inner;

		if (!strcmp(name, ".") || !strcmp(name, "..") || note(fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW)))
			continue;
		if (S_ISREG(status.st_mode))
			exercise_file(folder, name);
		if (S_ISLNK(status.st_mode))
			note(readlinkat(folder, name, (char *)buffer, UNIT));
		if (S_ISDIR(status.st_mode) && depth < MAX_DEPTH && (inner = note(openat(folder, name, O_DIRECTORY))) >= 0) {
			exercise(root, inner, depth + 1);
			close(inner);
		}
		if (!note(linkat(folder, name, folder, "another", 0)))
			note(unlinkat(folder, "another", 0));
		if (note(renameat(folder, name, root, "moved")))
			note(unlinkat(folder, name, S_ISDIR(status.st_mode) ? AT_REMOVEDIR : 0));
		else
			note(unlinkat(root, "moved", S_ISDIR(status.st_mode) ? AT_REMOVEDIR : 0));
	}
	if (!note(mkdirat(folder, "new", 0755)))
		note(unlinkat(folder, "new", AT_REMOVEDIR));
}

static const char *outcome_of(const char *path, const char *place)
{
	struct statfs usage;
	int root;

	if (mount(path, place, "nwfs", MS_NODEV, NULL)) {
		if (errno != EUCLEAN && errno != EINVAL && errno != EIO)
			err(1, "mount");
		return "refused";
	}
	errors = 0;
	note(statfs(place, &usage));
	root = note(open(place, O_DIRECTORY));
	if (root >= 0) {
		exercise(root, root, 0);
		note(syncfs(root));
		close(root);
	}
	same(umount(place), 0);
	return errors ? "damaged" : "sound";
}

/*
 * Mounts the device `path` on `place`, and reads, changes and deletes all that it finds.
 * Prints `name`, and "refused", "damaged" or "sound".
 */
static void try_volume(const char *name, const char *path, const char *place)
{
	int log = open("/dev/kmsg", O_WRONLY);

	/* A report of the kernel's then follows the name. */
	dprintf(log, "<7>mounting the volume %s\n", name);
	close(log);
	printf("%s %s\n", name, outcome_of(path, place));
}
