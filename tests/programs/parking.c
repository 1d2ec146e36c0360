// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * What waits for a de-virtualizer's turn holds up nobody else. It takes an fsdv device and the name of a check.
 * Each ends the turn by its ticket, which fails if something has waited until the turn ran out.
 */
#include "lib.h"

#include <linux/aio_abi.h>
#include <sched.h>
#include <sys/syscall.h>

static char data[UNIT] __attribute__((aligned(UNIT)));
static const char *path;
static int channel, device;
static uint64_t ticket;

static void block_first_unit(void)
{
	struct flashbed_command command = on_unit(FLASHBED_BLOCK, &(struct flashbed_unit){}, NULL);

	same(call(channel, FLASHBED_IOC_EXECUTE, &command), 0);
	ticket = command.result;
}

static int with_ticket(struct flashbed_command command)
{
	command.argument = ticket;
	return execute(channel, command);
}

static void unblock(void)
{
	same(with_ticket(on_unit(FLASHBED_UNBLOCK, NULL, NULL)), 0);
}

/* Forks a process that runs `work`, and waits until that sleeps. */
static pid_t start(int (*work)(void))
{
	pid_t child = fork();

	if (!child)
		exit(work());
	wait_until_asleep(child);
	return child;
}

static int sync_device(void)
{
	return fsync(open(path, O_RDONLY));
}

static int write_directly(void)
{
	return pwrite(device, data, UNIT, 0) != UNIT;
}

/* The task that dispatches a write need not be the one that made it. */
static void killed_syncer(void)
{
	int writer = open(path, O_RDWR);
	pid_t syncer;

	block_first_unit();
	strcpy(data, "kept");
	same(pwrite(writer, data, UNIT, 0), UNIT);
	data[0] = 0;
	syncer = start(sync_device);
	kill(syncer, SIGKILL);
	usleep(300 * 1000);
	unblock();
	same(status_of(syncer), SIGKILL);
	same(fsync(writer), 0);
	same(pread(device, data, UNIT, 0), UNIT);
	same(strcmp(data, "kept"), 0);
}

static void nowait(void)
{
	struct iocb read = {
		.aio_rw_flags = RWF_NOWAIT, .aio_lio_opcode = IOCB_CMD_PREAD,
		.aio_fildes = device, .aio_buf = AT(data), .aio_nbytes = UNIT,
	};
	struct io_event done;
	aio_context_t context = 0;

	same(syscall(SYS_io_setup, 1, &context), 0);
	block_first_unit();
	same(syscall(SYS_io_submit, context, 1, &(struct iocb *){ &read }), 1);
	same(syscall(SYS_io_getevents, context, 1, 1, &done, &(struct timespec){ 0, 200000000 }), 0);
	unblock();
	same(syscall(SYS_io_getevents, context, 1, 1, &done, NULL), 1);
	same(done.res, UNIT);
}

static void submitted_command(void)
{
	struct flashbed_command write = on_unit(FLASHBED_VIRTUAL_WRITE, NULL, data);

	block_first_unit();
	same(batch(channel, FLASHBED_IOC_SUBMIT, &write, 1, 0), 1);
	same(ready(channel, 200), 0);
	unblock();
	same(batch(channel, FLASHBED_IOC_REAP, &write, 1, FLASHBED_WAIT), 1);
	same(write.status, 0);
	same(write.latency_ns >= 200000000, 1);
}

/* All on one CPU, and so in one hardware queue. */
static void full_queue(void)
{
	pid_t writers[3];
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(0, &cpus);
	same(sched_setaffinity(0, sizeof(cpus), &cpus), 0);
	block_first_unit();
	for (int i = 0; i < 3; i++)
		writers[i] = start(write_directly);
	same(with_ticket(on_unit(FLASHBED_MAP_SIZE, NULL, NULL)), 0);
	same(with_ticket(on_unit(FLASHBED_FILE_READ, &(struct flashbed_unit){ .address = 9 }, data)), 0);
	unblock();
	for (int i = 0; i < 3; i++)
		same(status_of(writers[i]), 0);
}

int main(int argc, char **argv)
{
	same(argc, 3);
	path = argv[1];
	channel = open_channel(path, O_RDWR);
	device = open(path, O_RDWR | O_DIRECT);
	RUN_IF_NAMED(killed_syncer);
	RUN_IF_NAMED(nowait);
	RUN_IF_NAMED(submitted_command);
	RUN_IF_NAMED(full_queue);
	errx(2, "there is no check %s", argv[2]);
}
