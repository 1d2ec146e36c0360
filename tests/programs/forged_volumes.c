// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * Usage: forged_volumes SAMPLE DEVICE DIR FIRST COUNT
 *
 * For each seed from FIRST on, makes DEVICE a fork of SAMPLE and changes fields of its nwfs metadata,
 * mostly with the right checksums. Then tries it on DIR, under the name of its seed.
 */
#include "volumes.h"

static _Alignas(UNIT) uint8_t sample[BLOCKS][UNIT], block[UNIT];
static int metadata[BLOCKS], metadata_blocks;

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
	sum = checksum(sample[0], block);
	if (random() % 16)
		memcpy(block, &sum, 4);
	same(pwrite(device, block, UNIT, place), UNIT);
}

int main(int argc, char **argv)
{
	same(argc, 6);
	int source = open(argv[1], O_RDONLY | O_DIRECT), channel = open_channel(argv[1], O_RDONLY), first = atoi(argv[4]);

	same(read(source, sample, sizeof(sample)), sizeof(sample));
	for (int index = 0; index < BLOCKS; index++) {
		if (sample[index][KIND] && *(uint32_t *)sample[index] == checksum(sample[0], sample[index]))
			metadata[metadata_blocks++] = index;
	}
	same(metadata_blocks > 0, 1);

	for (int seed = first; seed < first + atoi(argv[5]); seed++) {
		int device = open(argv[2], O_RDWR | O_DIRECT);
		char name[16];

		same(call(channel, FLASHBED_IOC_FORK, &(struct flashbed_fork){ .target = device }), 0);
		srandom(seed + 1);
		for (int patches = 1 + random() % 4; patches--; )
			forge(device);
		close(device);
		sprintf(name, "%d", seed);
		try_volume(name, argv[2], argv[3]);
	}
	return 0;
}
