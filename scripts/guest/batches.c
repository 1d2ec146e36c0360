// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * batches DEVICE   prints the IOPS of random nameless overwrites of 128 MiB, each a command of one
 *		    unit, in batches of 32, once the device has been turned over
 */

#include "lib.h"

#include "seconds.h"

#define UNITS 32768
#define DEPTH 32

static struct flashbed_unit units[UNITS];
static char data[DEPTH][UNIT] __attribute__((aligned(UNIT)));

/* Each place in a batch has its own units, so that no batch has one twice. */
static void write_units(int channel, uint32_t subtype, int count)
{
	struct flashbed_command commands[DEPTH];

	for (int done = 0; done < count; done += DEPTH) {
		for (int i = 0; i < DEPTH; i++) {
			int row = subtype == FLASHBED_NAMELESS_WRITE ? done : rand() % (UNITS / DEPTH) * DEPTH;

			commands[i] = on_unit(subtype, &units[row + i], data[i]);
		}
		same(batch(channel, FLASHBED_IOC_SUBMIT, commands, DEPTH, FLASHBED_WAIT), DEPTH);
		for (int i = 0; i < DEPTH; i++)
			same(commands[i].status, 0);
	}
}

int main(int argc, char **argv)
{
	same(argc, 2);
	int channel = open_channel(argv[1], O_RDWR);

	write_units(channel, FLASHBED_NAMELESS_WRITE, UNITS);
	write_units(channel, FLASHBED_NAMELESS_OVERWRITE, 2 * UNITS);
	double start = seconds();

	write_units(channel, FLASHBED_NAMELESS_OVERWRITE, UNITS);
	printf("%.0f\n", UNITS / (seconds() - start));
}
