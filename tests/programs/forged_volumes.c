// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * Usage: forged_volumes SAMPLE DEVICE DIR FIRST COUNT
 *
 * For each seed from FIRST on, makes DEVICE a fork of SAMPLE and changes fields of its nwfs metadata,
 * mostly with the right checksums. Then mounts it on DIR, and reads, changes and deletes all that it finds.
 * Prints the seed, and "refused", "damaged" or "sound".
 */
#include "lib.h"

#include <dirent.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>

#define BLOCKS 256
#define IDENTITY 24
#define KIND 15
#define MAX_DEPTH 6

static _Alignas(UNIT) uint8_t sample[BLOCKS][UNIT], block[UNIT], buffer[32 * UNIT];
static int metadata[BLOCKS], metadata_blocks, errors;

/* Counts a call that fails as damage does. */
static long note(long result)
{
	errors += result < 0 && (errno == EIO || errno == EUCLEAN);
	return result;
}

static uint32_t crc32(uint32_t sum, const uint8_t *bytes, size_t count)
{
	for (sum = ~sum; count--; ) {
		sum ^= *bytes++;
		for (int bit = 0; bit < 8; bit++)
			sum = sum >> 1 ^ (sum & 1 ? 0xedb88320 : 0);
	}
	return ~sum;
}

static uint32_t checksum(const uint8_t *bytes)
{
	return crc32(crc32(0, sample[0] + IDENTITY, 8), bytes + 4, UNIT - 4);
}

/* Most of a block is zeros, so this is mostly the offset of a field that is in use. */
static size_t some_field(const uint8_t *bytes, size_t width)
{
	static const uint8_t zeros[16];
	size_t offset = 0;

	for (int tries = random() % 8 ? 5000 : 1; tries--; ) {
		offset = 16 + random() % (UNIT - 32) / 4 * 4;
		if (memcmp(bytes + offset, zeros, width < 4 ? 4 : width))
			break;
	}
	return offset + (width < 4 ? random() % 4 : 0);
}

static void forge(int device)
{
	static const uint64_t extremes[] = { 0, 1, -1, INT32_MAX, INT64_MAX, 1ULL << 63, 1ULL << 43, 65000,
					     S_IFDIR, S_IFLNK, S_IFREG };
	off_t place = (off_t)metadata[random() % metadata_blocks] * UNIT;
	size_t width = 1 << random() % 4, offset;
	uint64_t value = 0;
	uint32_t sum;

	same(pread(device, block, UNIT, place), UNIT);
	offset = some_field(block, width);
	memcpy(&value, block + offset, width);
	switch (random() % 5) {
	case 0:
		value = extremes[random() % (sizeof(extremes) / sizeof(extremes[0]))];
		break;
	case 1:
		value += random() % 5 - 2;
		break;
	case 2:
		value ^= 1ULL << random() % (8 * width);
		break;
	case 3:
		/* The number of an inode, or an address. */
		value = random() % (random() % 2 ? 12 : BLOCKS);
		break;
	default:
		/* Another field of the block, which makes cycles and shares blocks. */
		memcpy(&value, sample[place / UNIT] + some_field(block, width), width);
	}
	memcpy(block + offset, &value, width);
	sum = checksum(block);
	if (random() % 16)
		memcpy(block, &sum, 4);
	same(pwrite(device, block, UNIT, place), UNIT);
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

static const char *try_volume(const char *path, const char *place)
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

int main(int argc, char **argv)
{
	same(argc, 6);
	int source = open(argv[1], O_RDONLY | O_DIRECT), channel = open_channel(argv[1], O_RDONLY), first = atoi(argv[4]);

	same(read(source, sample, sizeof(sample)), sizeof(sample));
	for (int index = 0; index < BLOCKS; index++) {
		if (sample[index][KIND] && *(uint32_t *)sample[index] == checksum(sample[index]))
			metadata[metadata_blocks++] = index;
	}
	same(metadata_blocks > 0, 1);

	for (int seed = first; seed < first + atoi(argv[5]); seed++) {
		int device = open(argv[2], O_RDWR | O_DIRECT);

		same(call(channel, FLASHBED_IOC_FORK, &(struct flashbed_fork){ .target = device }), 0);
		srandom(seed + 1);
		for (int patches = 1 + random() % 4; patches--; )
			forge(device);
		close(device);
		/* A report of the kernel's then follows its seed. */
		device = open("/dev/kmsg", O_WRONLY);
		dprintf(device, "<7>forged_volumes: seed %d\n", seed);
		close(device);
		printf("%d %s\n", seed, try_volume(argv[2], argv[3]));
	}
	return 0;
}
