/* SPDX-License-Identifier: GPL-2.0 OR MIT */

/* Failing one allocation of this thread, on the debug kernel. */
#include "lib.h"

static int fail_nth;

static inline void open_fail_nth(void)
{
	fail_nth = open("/proc/thread-self/fail-nth", O_RDWR);
	same(fail_nth >= 0, 1);
}

/* Arms the fault for the nth allocation or copy from now. */
static inline void arm(int nth)
{
	char text[16];

	same(pwrite(fail_nth, text, sprintf(text, "%d", nth), 0) > 0, 1);
}

/* Returns whether the fault came, and leaves none armed. */
static inline int disarm(void)
{
	char text[16] = "";
	int came = pread(fail_nth, text, sizeof(text), 0) > 0 && text[0] == '0';

	while (pwrite(fail_nth, "0", 1, 0) != 1)
		;
	return came;
}
