// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * nameless_writes DEVICE RESET   fills 28 MiB with nameless writes, ages it, clears the counters through the
 *				  file RESET, prints the IOPS of random overwrites at depth 32, and verifies all
 */

#include "lib.h"

#include <stdbool.h>

#include "seconds.h"

#define UNITS (28 * 256)
#define DEPTH 32

static struct flashbed_unit names[UNITS];
/* The number of each unit's last write, and whether that is still in flight. */
static uint64_t written[UNITS];
static bool busy[UNITS];
static uint64_t buffers[DEPTH][UNIT / 8] __attribute__((aligned(UNIT)));

static void make_data(uint64_t *words, uint64_t write)
{
	for (int i = 0; i < UNIT / 8; i++)
		words[i] = write << 16 | i;
}

static int idle_unit(void)
{
	int unit;

	do
		unit = rand() % UNITS;
	while (busy[unit]);
	return unit;
}

static void submit(int channel, uint32_t subtype, int unit, int slot)
{
	static uint64_t writes;
	struct flashbed_command command = on_unit(subtype, &names[unit], buffers[slot]);

	busy[unit] = true;
	written[unit] = ++writes;
	make_data(buffers[slot], written[unit]);
	command.tag = unit * DEPTH + slot;
	same(batch(channel, FLASHBED_IOC_SUBMIT, &command, 1, 0), 1);
}

/* Waits for a write, and returns the slot of its buffer. The device has put its name in names. */
static int reap(int channel)
{
	struct flashbed_command command;

	same(batch(channel, FLASHBED_IOC_REAP, &command, 1, FLASHBED_WAIT), 1);
	same(command.status, 0);
	busy[command.tag / DEPTH] = false;
	return command.tag % DEPTH;
}

static void write_units(int channel, uint32_t subtype)
{
	for (int i = 0; i < UNITS; i++) {
		int slot = i < DEPTH ? i : reap(channel);

		submit(channel, subtype, subtype == FLASHBED_NAMELESS_WRITE ? i : idle_unit(), slot);
	}
	for (int i = 0; i < DEPTH; i++)
		reap(channel);
}

static void verify(int channel)
{
	for (int unit = 0; unit < UNITS; unit++) {
		same(execute(channel, on_unit(FLASHBED_PHYSICAL_READ, &names[unit], buffers[0])), 0);
		make_data(buffers[1], written[unit]);
		if (memcmp(buffers[0], buffers[1], UNIT))
			errx(1, "unit %d does not hold the data of its last write", unit);
	}
}

int main(int argc, char **argv)
{
	same(argc, 3);
	int channel = open_channel(argv[1], O_RDWR);

	write_units(channel, FLASHBED_NAMELESS_WRITE);
	write_units(channel, FLASHBED_NAMELESS_OVERWRITE);
	same(write(open(argv[2], O_WRONLY), "1", 1), 1);
	double start = seconds();

	write_units(channel, FLASHBED_NAMELESS_OVERWRITE);
	printf("%.0f\n", UNITS / (seconds() - start));
	verify(channel);
}
