/* SPDX-License-Identifier: GPL-2.0 OR MIT */

/* NVMe passthrough, by ioctl and through io_uring. The numbers are those of the specifications. */
#include "lib.h"

#include <linux/io_uring.h>
#include <linux/nvme_ioctl.h>
#include <stddef.h>
#include <sys/syscall.h>

enum { GET_LOG = 0x02, IDENTIFY = 0x06, SET_FEATURES = 0x09, GET_FEATURES = 0x0a, FORMAT = 0x80 };
enum {
	FLUSH = 0x00, WRITE = 0x01, READ = 0x02, COMPARE = 0x05, WRITE_ZEROES = 0x08, DSM = 0x09,
	COPY = 0x19, ZONE_SEND = 0x79, ZONE_RECEIVE = 0x7a, APPEND = 0x7d,
	KV_STORE = 0x01, KV_RETRIEVE = 0x02, KV_DELETE = 0x10, KV_EXIST = 0x14,
};

/* Each has the do-not-retry bit. */
enum {
	DNR = 0x4000, INVALID_OPCODE, INVALID_FIELD,
	POWER_LOSS = DNR | 0x05, ABORTED = DNR | 0x07, INVALID_NAMESPACE = DNR | 0x0b, DATA_LENGTH = DNR | 0x0f,
	OUT_OF_RANGE = DNR | 0x80, INVALID_VALUE_SIZE = DNR | 0x85, INVALID_KEY_SIZE, NO_SUCH_KEY,
	KEY_EXISTS = DNR | 0x89, INVALID_LOG = DNR | 0x109, INVALID_FORMAT,
	ZONE_BOUNDARY = DNR | 0x1b8, ZONE_FULL, ZONE_READ_ONLY, ZONE_OFFLINE, ZONE_INVALID_WRITE,
	TOO_MANY_ACTIVE, TOO_MANY_OPEN, ZONE_TRANSITION,
	MISCOMPARE = DNR | 0x285,
	/* With an errno as its code. */
	VENDOR = DNR | 0x700,
};

typedef struct nvme_passthru_cmd64 command;

/* The namespace that open_namespace() has opened, and the result of the last command. */
static int namespace;
static uint32_t nsid;
static uint64_t result;

#define BUFFER(pointer, len) .addr = AT(pointer), .data_len = (len)
/* These return the status, or a negative errno. */
#define io(...) pass(NVME_IOCTL_IO64_CMD, (command){ .nsid = nsid, .opcode = __VA_ARGS__ })
#define admin(...) pass(NVME_IOCTL_ADMIN64_CMD, (command){ .opcode = __VA_ARGS__ })

static inline int open_namespace(const char *path)
{
	namespace = open(path, O_RDWR);
	if (namespace >= 0)
		nsid = ioctl(namespace, NVME_IOCTL_ID);
	return namespace;
}

static inline int pass(unsigned long request, command sent)
{
	int status = call(namespace, request, &sent);

	result = sent.result;
	return status;
}

/* Sends up to 32 at once through io_uring, and waits for them. Each gets its result. */
static inline void ring(command *commands, int *statuses, unsigned int count)
{
	static struct io_uring_params params = { .flags = IORING_SETUP_SQE128 | IORING_SETUP_CQE32 };
	static struct io_uring_sqe *entries;
	static char *rings;
	static int fd;

	if (!rings) {
		fd = syscall(SYS_io_uring_setup, 32, &params);
		rings = mmap(NULL, params.sq_off.array + 32 * 4, PROT_READ | PROT_WRITE, MAP_SHARED, fd, IORING_OFF_SQ_RING);
		entries = mmap(NULL, 32 * 128, PROT_READ | PROT_WRITE, MAP_SHARED, fd, IORING_OFF_SQES);
		same(rings == MAP_FAILED || entries == MAP_FAILED, 0);
	}
	uint32_t *tail = (void *)(rings + params.sq_off.tail), *order = (void *)(rings + params.sq_off.array);
	uint32_t *head = (void *)(rings + params.cq_off.head);
	struct io_uring_cqe *completions = (void *)(rings + params.cq_off.cqes);

	for (unsigned int i = 0; i < count; i++) {
		entries[2 * i] = (struct io_uring_sqe){
			.opcode = IORING_OP_URING_CMD, .fd = namespace, .cmd_op = NVME_URING_CMD_IO, .user_data = i,
		};
		/* It is the same up to its result. */
		memcpy((char *)&entries[2 * i] + offsetof(struct io_uring_sqe, cmd), &commands[i], sizeof(struct nvme_uring_cmd));
		order[(*tail)++ % 32] = i;
	}
	same(syscall(SYS_io_uring_enter, fd, count, count, IORING_ENTER_GETEVENTS, NULL, 0), count);
	while (count--) {
		struct io_uring_cqe *done = &completions[2 * ((*head)++ % params.cq_entries)];

		statuses[done->user_data] = done->res;
		commands[done->user_data].result = done->big_cqe[0];
	}
}
