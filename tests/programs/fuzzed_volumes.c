// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * Usage: fuzzed_volumes SAMPLE CHOICE DEVICE DIR INPUT...
 *
 * Each INPUT is one of the fuzz target `volume`. For those that choose the sample CHOICE, which is on
 * the device SAMPLE, makes DEVICE a fork of that with the input's patches, and tries it on DIR.
 */
#include "volumes.h"

#define LAST_KIND 11

struct patch {
	uint8_t block, offset[2], length, bytes[8];
};

static _Alignas(UNIT) uint8_t sample[BLOCKS][UNIT], superblock[UNIT], block[UNIT];
static int metadata[BLOCKS], metadata_blocks;

static void apply(int device, const struct patch *patch)
{
	off_t place = (off_t)metadata[patch->block % metadata_blocks] * UNIT;
	size_t offset = (patch->offset[0] | patch->offset[1] << 8) % UNIT, length = 1 + patch->length % 8;
	uint32_t sum;

	same(pread(device, superblock, UNIT, 0), UNIT);
	same(pread(device, block, UNIT, place), UNIT);
	memcpy(block + offset, patch->bytes, length < UNIT - offset ? length : UNIT - offset);
	sum = checksum(superblock, block);
	memcpy(block, &sum, 4);
	same(pwrite(device, block, UNIT, place), UNIT);
}

int main(int argc, char **argv)
{
	same(argc > 5, 1);
	int source = open(argv[1], O_RDONLY | O_DIRECT), channel = open_channel(argv[1], O_RDONLY);

	same(read(source, sample, sizeof(sample)), sizeof(sample));
	for (int index = 0; index < BLOCKS; index++) {
		if (sample[index][KIND] && sample[index][KIND] <= LAST_KIND)
			metadata[metadata_blocks++] = index;
	}
	same(metadata_blocks > 0, 1);

	for (char **name = argv + 5; *name; name++) {
		FILE *input = fopen(*name, "r");
		struct patch patch;
		int choice;

		if (!input)
			err(1, "%s", *name);
		choice = fgetc(input);
		if (choice != EOF && choice % 4 == atoi(argv[2])) {
			int device = open(argv[3], O_RDWR | O_DIRECT);

			same(call(channel, FLASHBED_IOC_FORK, &(struct flashbed_fork){ .target = device }), 0);
			while (fread(&patch, sizeof(patch), 1, input))
				apply(device, &patch);
			close(device);
			try_volume(basename(*name), argv[3], argv[4]);
		}
		fclose(input);
	}
	return 0;
}
