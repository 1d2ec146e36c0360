// SPDX-License-Identifier: GPL-2.0 OR MIT

/* Prints the write pointer that the kernel has cached for the first zone, in sectors. blkzone asks the drive. */
#include "lib.h"

#include <linux/blkzoned.h>

/* Of Linux 6.19, which is newer than the C library's headers. */
#define REPORT_ZONES_V2 _IOWR(0x12, 142, struct blk_zone_report)
#define REPORT_CACHED (1u << 31)

int main(int argc, char **argv)
{
	struct blk_zone_report *report = calloc(1, sizeof(*report) + sizeof(struct blk_zone));

	same(argc, 2);
	report->nr_zones = 1;
	report->flags = REPORT_CACHED;
	same(call(open(argv[1], O_RDONLY), REPORT_ZONES_V2, report), 0);
	printf("%llu\n", report->zones[0].wp);
	return 0;
}
