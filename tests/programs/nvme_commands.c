// SPDX-License-Identifier: GPL-2.0 OR MIT

/* Usage: nvme_commands NAMESPACE CHECK [BLOCK_DEVICE], where the namespace is a /dev/ng* node. */
#include "nvme.h"

#include <linux/netlink.h>
#include <sys/socket.h>

static _Alignas(UNIT) char data[8 * UNIT], back[8 * UNIT];

/* On 16 MiB of 512-byte blocks. */
static void refusals(void)
{
	const uint32_t end = 32768;
	struct { uint32_t attributes, count; uint64_t start; } ranges[] = { { 0, 8, 0 }, { 0, 2, end - 1 } };
	struct { uint64_t reserved, start, last, rest; } sources[] = { { 0, 8, 7, 0 }, { 0, end - 1, 1, 0 } };

	memset(data, 'a', UNIT);
	same(io(WRITE, BUFFER(data, UNIT), .cdw12 = 7), 0);
	memset(data, 'b', sizeof(data));

	same(io(0x7f), INVALID_OPCODE);
	same(io(APPEND, BUFFER(data, UNIT), .cdw12 = 7), INVALID_OPCODE);
	same(io(FLASHBED_NVME_USER_FIRST), INVALID_OPCODE);
	same(io(FLASHBED_NVME_USER_FIRST + 3, BUFFER(data, UNIT)), INVALID_OPCODE);
	same(admin(0x7e), INVALID_OPCODE);

	same(io(WRITE, BUFFER(data, UNIT), .cdw10 = end - 7, .cdw12 = 7), OUT_OF_RANGE);
	same(io(READ, BUFFER(back, UNIT), .cdw10 = -1, .cdw11 = -1, .cdw12 = 7), OUT_OF_RANGE);
	same(io(WRITE_ZEROES, .cdw10 = end - 1, .cdw12 = 1), OUT_OF_RANGE);
	same(io(DSM, BUFFER(ranges, sizeof(ranges)), .cdw10 = 1, .cdw11 = 4), OUT_OF_RANGE);
	same(io(COPY, BUFFER(sources, sizeof(sources)), .cdw12 = 1), OUT_OF_RANGE);
	same(io(FLASHBED_NVME_CALL, .cdw2 = FLASHBED_VIRTUAL_FREE, .cdw12 = end / 8 + 1), OUT_OF_RANGE);

	for (uint32_t len = 0; len <= 2 * UNIT; len += 2 * UNIT / 4) {
		if (len == UNIT)
			continue;
		same(io(WRITE, BUFFER(data, len), .cdw12 = 7), DATA_LENGTH);
		same(io(READ, BUFFER(back, len), .cdw12 = 7), DATA_LENGTH);
		same(io(COMPARE, BUFFER(data, len), .cdw12 = 7), DATA_LENGTH);
		same(admin(IDENTIFY, BUFFER(back, len), .cdw10 = 1), DATA_LENGTH);
		same(admin(GET_LOG, BUFFER(back, len), .nsid = -1, .cdw10 = 1023 << 16 | 5), DATA_LENGTH);
		same(io(FLASHBED_NVME_CALL_TO_DRIVE, BUFFER(data, len), .cdw2 = FLASHBED_VIRTUAL_WRITE,
			.cdw3 = UNIT, .cdw12 = 1), DATA_LENGTH);
	}
	same(io(DSM, BUFFER(ranges, 16), .cdw10 = 1, .cdw11 = 4), DATA_LENGTH);

	same(admin(IDENTIFY, BUFFER(back, UNIT), .cdw10 = 0xee), INVALID_FIELD);
	same(admin(GET_FEATURES, .cdw10 = 0x77), INVALID_FIELD);
	same(admin(SET_FEATURES, .cdw10 = 0x77), INVALID_FIELD);
	same(io(COPY, BUFFER(sources, sizeof(sources)), .cdw12 = 7 << 8), INVALID_FIELD);
	same(io(FLASHBED_NVME_CALL, .cdw2 = FLASHBED_RAW_ERASE, .cdw12 = 1), INVALID_FIELD);
	same(io(FLASHBED_NVME_CALL, .cdw2 = FLASHBED_VIRTUAL_FREE, .cdw12 = 1, .cdw13 = 2), INVALID_FIELD);
	same(io(FLASHBED_NVME_CALL_TO_DRIVE, BUFFER(data, UNIT), .cdw2 = FLASHBED_VIRTUAL_READ,
		.cdw3 = UNIT, .cdw12 = 1), INVALID_FIELD);
	same(admin(GET_LOG, BUFFER(back, 512), .nsid = -1, .cdw10 = 127 << 16 | 0x6f), INVALID_LOG);
	same(admin(FORMAT, .nsid = nsid, .cdw10 = 9), INVALID_FORMAT);
	same(admin(IDENTIFY, BUFFER(back, UNIT), .nsid = 1000), INVALID_NAMESPACE);
	same(admin(FORMAT, .nsid = 1000), INVALID_NAMESPACE);
	same(io(COMPARE, BUFFER(data, UNIT), .cdw12 = 7), MISCOMPARE);

	memset(data, 'a', UNIT);
	same(io(READ, BUFFER(back, UNIT), .cdw12 = 7), 0);
	same(memcmp(data, back, UNIT), 0);
}

/* On zones of 256 blocks that hold 4, of which one can be open and two active. */
static void zones(void)
{
	enum { CLOSE = 1, FINISH, OPEN, RESET };

	same(io(WRITE, BUFFER(data, UNIT), .cdw10 = 1), ZONE_INVALID_WRITE);
	same(io(APPEND, BUFFER(data, UNIT), .cdw10 = 1), INVALID_FIELD);
	same(io(APPEND, BUFFER(data, 2 * UNIT)), DATA_LENGTH);
	same(io(WRITE, BUFFER(data, 5 * UNIT), .cdw12 = 4), ZONE_BOUNDARY);
	same(io(ZONE_SEND, .cdw13 = CLOSE), ZONE_TRANSITION);
	same(io(ZONE_SEND, .cdw13 = 0x0f), INVALID_FIELD);
	same(io(ZONE_SEND, .cdw10 = 1 << 30, .cdw13 = RESET), OUT_OF_RANGE);
	same(io(ZONE_RECEIVE, BUFFER(back, UNIT), .cdw12 = 31), DATA_LENGTH);

	for (int i = 0; i < 2; i++) {
		same(io(APPEND, BUFFER(data, UNIT), .cdw10 = 256), 0);
		same(result, 256 + i);
	}
	same(io(ZONE_SEND, .cdw10 = 256, .cdw13 = OPEN), 0);
	same(io(WRITE, BUFFER(data, UNIT)), TOO_MANY_OPEN);
	same(io(ZONE_SEND, .cdw10 = 256, .cdw13 = CLOSE), 0);
	same(io(WRITE, BUFFER(data, UNIT)), 0);
	same(io(WRITE, BUFFER(data, UNIT), .cdw10 = 512), TOO_MANY_ACTIVE);
	same(io(ZONE_SEND, .cdw13 = FINISH), 0);
	same(io(APPEND, BUFFER(data, UNIT)), ZONE_FULL);
}

static void keys(void)
{
	enum { IF_PRESENT = 1 << 8, IF_ABSENT = 1 << 9 };
#define KEY .cdw2 = 0x6f6c6f63, .cdw3 = 0x7275 /* "colour" */

	same(io(KV_EXIST, KEY, .cdw11 = 6), NO_SUCH_KEY);
	strcpy(data, "redgreen");
	same(io(KV_STORE, KEY, BUFFER(data, 3), .cdw10 = 3, .cdw11 = 6 | IF_PRESENT), NO_SUCH_KEY);
	same(io(KV_STORE, KEY, BUFFER(data, 3), .cdw10 = 3, .cdw11 = 6), 0);
	same(io(KV_STORE, KEY, BUFFER(data, 8), .cdw10 = 8, .cdw11 = 6 | IF_ABSENT), KEY_EXISTS);
	same(io(KV_STORE, KEY, BUFFER(data, 8), .cdw10 = 8, .cdw11 = 17), INVALID_FIELD);
	same(io(KV_STORE, KEY, BUFFER(data, 8), .cdw10 = 8), INVALID_KEY_SIZE);
	same(io(KV_STORE, KEY, BUFFER(data, 2 * UNIT), .cdw10 = 2 * UNIT, .cdw11 = 6), INVALID_VALUE_SIZE);
	same(io(KV_RETRIEVE, KEY, BUFFER(back, UNIT), .cdw10 = UNIT, .cdw11 = 6), 0);
	same(result, 3);
	same(memcmp(back, "red", 3), 0);

	/* "col" is another key. */
	same(io(KV_STORE, KEY, BUFFER(data, 8), .cdw10 = 8, .cdw11 = 3), 0);
	same(io(KV_DELETE, KEY, .cdw11 = 3), 0);
	same(io(KV_RETRIEVE, KEY, BUFFER(back, UNIT), .cdw10 = UNIT, .cdw11 = 3), NO_SUCH_KEY);
	same(io(KV_EXIST, KEY, .cdw11 = 6), 0);
}

/* The buffer of a nameless command on one unit. */
struct named {
	_Alignas(8) char data[UNIT];
	struct flashbed_unit unit;
	struct flashbed_nvme_trailer trailer;
};

static command on_name(uint32_t subtype, struct named *buffer)
{
	return (command){
		.opcode = FLASHBED_NVME_CALL_BOTH_WAYS, .nsid = nsid, BUFFER(buffer, sizeof(*buffer)),
		.cdw2 = subtype, .cdw3 = UNIT, .cdw12 = 1,
	};
}

static int with_unit(uint32_t subtype, struct flashbed_unit unit)
{
	return io(FLASHBED_NVME_CALL_TO_DRIVE, BUFFER(&unit, sizeof(unit)), .cdw2 = subtype, .cdw12 = 1);
}

/* Nameless writes through io_uring, whose names work through a channel too. */
static void names(const char *block)
{
	enum { COUNT = 32 };
	static struct named written[COUNT], read[COUNT];
	int channel = open_channel(block, O_RDWR), statuses[COUNT];
	long before = free_units(channel);
	command commands[COUNT];

	for (int i = 0; i < COUNT; i++) {
		memset(written[i].data, i + 1, UNIT);
		written[i].unit.metadata[0] = i;
		commands[i] = on_name(FLASHBED_NAMELESS_WRITE, &written[i]);
	}
	ring(commands, statuses, COUNT);
	for (int i = 0; i < COUNT; i++) {
		same(statuses[i], 0);
		same(written[i].trailer.done, 1);
		same(written[i].trailer.latency_ns >= 214000, 1);
		same(before - commands[i].result - 1 < COUNT, 1);
		read[i].unit = (struct flashbed_unit){ .address = written[i].unit.address, .stamp = written[i].unit.stamp };
		commands[i] = on_name(FLASHBED_PHYSICAL_READ, &read[i]);
	}
	same(free_units(channel), before - COUNT);
	same(execute(channel, on_unit(FLASHBED_PHYSICAL_READ, &written[7].unit, back)), 0);
	same(back[UNIT - 1], 8);

	same(with_unit(FLASHBED_FREE, written[0].unit), 0);
	ring(commands, statuses, COUNT);
	same(statuses[0], VENDOR | ESTALE);
	same(read[0].trailer.status, -ESTALE);
	for (int i = 1; i < COUNT; i++) {
		same(statuses[i], 0);
		same(memcmp(&read[i], &written[i], offsetof(struct named, trailer)), 0);
	}

	/* The names would be lost, or the data. */
	same(io(FLASHBED_NVME_CALL_TO_DRIVE, BUFFER(written, offsetof(struct named, trailer)),
		.cdw2 = FLASHBED_NAMELESS_WRITE, .cdw3 = UNIT, .cdw12 = 1), INVALID_FIELD);
	same(pass(NVME_IOCTL_IO64_CMD, on_name(FLASHBED_NAMELESS_WRITE, (void *)(data + 1))), INVALID_FIELD);
	same(free_units(channel), before - COUNT + 1);
}

/* Whether the kernel announces the upcalls of this namespace within so long. */
static int is_announced(int uevents, int timeout_ms)
{
	char text[2048], wanted[32];

	sprintf(wanted, "NVME_AEN=%#08x", FLASHBED_NVME_UPCALL_LOG << 16 | nsid << 8 | 7);
	while (ready(uevents, timeout_ms)) {
		if (memmem(text, recv(uevents, text, sizeof(text), 0), wanted, strlen(wanted) + 1))
			return 1;
	}
	return 0;
}

/* Reads the log to its end. Returns how many migrations it had, and gives the first. */
static int migrations(uint32_t flags, struct flashbed_upcall *first)
{
	static struct flashbed_nvme_upcalls log;
	int count = 0;

	do {
		same(admin(GET_LOG, BUFFER(&log, sizeof(log)), .nsid = nsid, .cdw10 = 1023 << 16 | flags | FLASHBED_NVME_UPCALL_LOG), 0);
		for (uint32_t i = 0; i < log.count; i++) {
			if (log.upcalls[i].kind == FLASHBED_MIGRATION && !count++)
				*first = log.upcalls[i];
		}
		flags = 0;
	} while (log.more);
	return count;
}

/* On a nameless drive that wears fast. */
static void upcalls(const char *block)
{
	enum { REWIND = 1 << 8, COLD = 200 };
	struct sockaddr_nl kernel = { .nl_family = AF_NETLINK, .nl_groups = 1 };
	int uevents = socket(AF_NETLINK, SOCK_DGRAM, NETLINK_KOBJECT_UEVENT), channel = open_channel(block, O_RDWR), count;
	struct flashbed_upcall by_channel, by_log;
	static struct named buffer;

	same(bind(uevents, (void *)&kernel, sizeof(kernel)), 0);
	same(subscribe(channel, FLASHBED_MIGRATION, 0, 0), 0);
	for (int i = 0; !ready(channel, 0); i++) {
		buffer.data[0] = buffer.unit.metadata[0] = i < COLD ? i : COLD;
		same(pass(NVME_IOCTL_IO64_CMD, on_name(i <= COLD ? FLASHBED_NAMELESS_WRITE : FLASHBED_NAMELESS_OVERWRITE, &buffer)), 0);
	}
	same(is_announced(uevents, 60000), 1);
	/* Masked until the log is read. */
	same(is_announced(uevents, 300), 0);

	same(batch(channel, FLASHBED_IOC_RECEIVE, &by_channel, 1, 0), 1);
	count = migrations(0, &by_log);
	same(count > 0, 1);
	same(memcmp(&by_log, &by_channel, sizeof(by_log)), 0);
	same(migrations(0, &by_log), 0);
	same(migrations(REWIND, &by_log), count);
	same(with_unit(FLASHBED_ACKNOWLEDGE, by_log.unit), 0);
	same(with_unit(FLASHBED_ACKNOWLEDGE, by_log.unit), VENDOR | ENOENT);
	same(migrations(REWIND, &by_channel), count - 1);

	while (is_announced(uevents, 300))
		migrations(0, &by_channel);
	for (int i = 0; i < 100; i++)
		same(pass(NVME_IOCTL_IO64_CMD, on_name(FLASHBED_NAMELESS_OVERWRITE, &buffer)), 0);
	same(is_announced(uevents, 60000), 1);

	buffer.unit = by_log.unit;
	same(pass(NVME_IOCTL_IO64_CMD, on_name(FLASHBED_PHYSICAL_READ, &buffer)), 0);
	same(buffer.data[0], (char)by_log.unit.metadata[0]);
}

/* Starts a handler of the second user sub-type. It takes one command, and then answers, dies or sleeps. */
static pid_t handler(const char *block, char way)
{
	int channel = open_channel(block, O_RDWR);
	struct flashbed_upcall upcall;
	pid_t child;

	same(subscribe(channel, FLASHBED_FORWARDED, FLASHBED_USER_FIRST + 1, FLASHBED_USER_FIRST + 1), 0);
	child = fork();
	if (child) {
		close(channel);
		return child;
	}
	same(batch(channel, FLASHBED_IOC_RECEIVE, &upcall, 1, FLASHBED_WAIT), 1);
	if (way == 's')
		pause();
	if (way == 'd')
		raise(SIGKILL);
	upcall.command.data = AT(back);
	same(call(channel, FLASHBED_IOC_FETCH, &upcall.command), 0);
	upcall.command.result = upcall.command.argument + upcall.command.address + back[0];
	memset(back, 'r', upcall.command.data_len);
	same(call(channel, FLASHBED_IOC_REPLY, &upcall.command), 0);
	exit(0);
}

static void handlers(const char *block)
{
	enum { PLAIN = FLASHBED_NVME_USER_FIRST + 4, TO_DRIVE, FROM_DRIVE };
	command sent = { .opcode = TO_DRIVE, .nsid = nsid, BUFFER(data, 100), .cdw10 = 20, .cdw15 = 1 };
	pid_t child = handler(block, 'a');
	int status;

	data[0] = 3;
	ring(&sent, &status, 1);
	same(status | status_of(child), 0);
	same(sent.result, (1ull << 32) + 23);
	same(data[0], 3);

	child = handler(block, 'a');
	same(io(FROM_DRIVE, BUFFER(data, 100)) | status_of(child), 0);
	same(result, 0);
	same(data[99] == 'r' && !data[100], 1);

	child = handler(block, 'd');
	same(io(PLAIN), VENDOR | ECONNRESET);
	status_of(child);

	child = handler(block, 's');
	same(io(PLAIN), VENDOR | ETIMEDOUT);
	kill(child, SIGKILL);
	status_of(child);
	same(io(PLAIN), INVALID_OPCODE);
}

/* A command's own time-out holds, on a drive that would take minutes for these, or wait as long for a handler. */
static void time_out(const char *block)
{
	static _Alignas(UNIT) char many[128 * UNIT];
	pid_t child = handler(block, 's');

	alarm(60);
	same(io(FLASHBED_NVME_USER_FIRST + 4, .timeout_ms = 200), VENDOR | ETIMEDOUT);
	kill(child, SIGKILL);
	status_of(child);
	same(io(WRITE, BUFFER(many, sizeof(many)), .cdw12 = 1023, .timeout_ms = 200), ABORTED);
}

/* Writes and reads back, with admin commands between, until the node is gone. It opens the node anew each time, so that rmmod has a chance. */
static void load(const char *path)
{
	for (int round = 1; ; round++) {
		int status;

		memset(data, round, UNIT);
		status = io(WRITE, BUFFER(data, UNIT), .cdw12 = 7) ?: io(READ, BUFFER(back, UNIT), .cdw12 = 7) ?:
			admin(GET_LOG, BUFFER(back + UNIT, 512), .nsid = -1, .cdw10 = 127 << 16 | 2);
		if (!status)
			same(memcmp(data, back, UNIT), 0);
		close(namespace);
		usleep(round % 8 * 2000);
		if (open_namespace(path) < 0)
			return;
	}
}

int main(int argc, char **argv)
{
	if (argc < 3 || open_namespace(argv[1]) < 0)
		err(1, "%s", argv[1]);
	RUN_IF_NAMED(refusals);
	RUN_IF_NAMED(zones);
	RUN_IF_NAMED(keys);
	RUN_IF_NAMED(names, argv[3]);
	RUN_IF_NAMED(upcalls, argv[3]);
	RUN_IF_NAMED(handlers, argv[3]);
	RUN_IF_NAMED(time_out, argv[3]);
	RUN_IF_NAMED(load, argv[1]);
	errx(1, "there is no check %s", argv[2]);
}
