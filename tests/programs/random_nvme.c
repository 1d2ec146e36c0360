// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * Usage: random_nvme NAMESPACE SEED COUNT [faults]
 *
 * Sends admin and I/O commands that are nearly right to a /dev/ng* node, with fields made wrong at random.
 * With "faults", one allocation or copy in each fails as well. Prints how many succeeded.
 */
#include "nvme.h"

#define any(array) (array)[random() % (sizeof(array) / sizeof((array)[0]))]
#define one_of(...) any(((const uint32_t[]){ __VA_ARGS__ }))
#define ROOM (64 * 1024)
#define GUARD 0x5a

static _Alignas(UNIT) char buffer[ROOM + UNIT];
/* Those of the namespace, as Identify last gave them. */
static uint32_t block_bytes = 512, blocks = 1;
/* Names that commands have given, and the latest transaction. */
static struct flashbed_unit names[16];
static uint32_t transaction;

static uint32_t mostly(uint32_t right)
{
	return random() % 40 ? right : one_of(0, 1, 255, 256, UNIT, 65535, INT32_MAX, UINT32_MAX, random(), right + 1, right ^ 1u << random() % 32);
}

static command admin_command(void)
{
	uint32_t dwords = one_of(1, 16, 128, 128, 1024, 1024, 2048);

	switch (random() % 8) {
	case 0 ... 1:
		return (command){ .opcode = IDENTIFY, .data_len = UNIT, .cdw10 = random() % 32, .cdw11 = random() % 3 << 24 };
	case 2 ... 4:
		return (command){
			.opcode = GET_LOG, .data_len = 4 * dwords, .cdw11 = nsid << 16, .cdw12 = one_of(0, 0, 0, 4, 512),
			.cdw10 = (dwords - 1) << 16 | one_of(0, 0, 1 << 8, 1 << 15) | one_of(0, 1, 2, 3, 4, 5, 9, 0x12, 0x20, 0x21, 0x22, 0x23, 0xc0, 0xd0),
		};
	case 5:
		return (command){ .opcode = GET_FEATURES, .data_len = one_of(0, UNIT), .cdw10 = random() % 4 << 8 | random() % 33, .cdw11 = nsid };
	case 6:
		return (command){ .opcode = SET_FEATURES, .data_len = one_of(0, 8), .cdw10 = one_of(6, 6, random() % 33), .cdw11 = random() % 2 };
	default:
		return (command){ .opcode = random() % 16 ? random() % 256 : FORMAT, .data_len = one_of(0, UNIT), .cdw10 = random() % 2 };
	}
}

static command vendor_command(void)
{
	uint32_t subtype = one_of(1 + random() % 12, 1 + random() % 12, 16 + random() % 6, 16, 32 + random() % 3, 48 + random() % 18,
				  80 + random() % 10, 96 + random() % 9, FLASHBED_USER_FIRST);
	uint32_t count = (subtype >= FLASHBED_BEGIN && subtype <= FLASHBED_BARRIER) || subtype == FLASHBED_FLUSH ? 0 : one_of(1, 1, 2);
	uint32_t data_len = random() % 3 ? count * UNIT : 0, units = subtype >= 16 && random() % 4 ? count : 0;

	for (uint32_t i = 0; i < units; i++)
		memcpy(buffer + data_len + i * sizeof(names[0]), &any(names), sizeof(names[0]));
	return (command){
		.opcode = one_of(0x80, 0x81, 0x82, 0x82, 0x82, 0x82, 0x82, 0xc0 + random() % 8), .cdw2 = subtype, .cdw3 = data_len,
		.data_len = data_len + units * sizeof(names[0]) + one_of(0, 0, 16), .cdw10 = one_of(0, random() % 200), .cdw12 = count,
		.cdw13 = subtype < 16 ? one_of(0, FLASHBED_TRANSACTION(transaction)) : 0, .cdw14 = one_of(0, 0, random() % 200),
	};
}

static command io_command(void)
{
	uint32_t count = 1 + random() % 8, start = one_of(random() % blocks, random() % blocks & ~255);
	command sent = { .cdw10 = start, .cdw12 = (count - 1) | one_of(0, 0, 1 << 30, 2 << 20), .cdw13 = random() % 3 << 16 };
	uint64_t *words = (void *)buffer;

	switch (random() % 12) {
	case 0 ... 3:
		sent.opcode = one_of(WRITE, WRITE, READ, COMPARE, APPEND);
		sent.data_len = count * block_bytes;
		return sent;
	case 4:
		sent.opcode = one_of(FLUSH, WRITE_ZEROES, 0x0c, random() % 256);
		return sent;
	case 5:
		for (uint32_t i = 0; i < 4 * count; i++)
			words[i] = i % 2 ? mostly(random() % blocks) : (uint64_t)mostly(random() % 16) << 32;
		if (random() % 2)
			return (command){ .opcode = DSM, .data_len = 16 * count, .cdw10 = count - 1, .cdw11 = 4 };
		for (uint32_t i = 0; i < count; i++)
			words[4 * i] = words[4 * i + 3] = 0, words[4 * i + 2] >>= 32;
		return (command){ .opcode = COPY, .data_len = 32 * count, .cdw10 = start, .cdw12 = count - 1 };
	case 6:
		switch (random() % 4) {
		case 0:
			return (command){ .opcode = ZONE_SEND, .cdw10 = start, .cdw13 = random() % 6 | one_of(0, 0, 256) };
		case 1:
			return (command){ .opcode = ZONE_RECEIVE, .data_len = 64 * count, .cdw10 = start, .cdw12 = 16 * count - 1, .cdw13 = random() % 8 << 8 };
		case 2:
			/* I/O Management Receive and Send. */
			return (command){ .opcode = one_of(0x12, 0x1d), .data_len = 16 * count, .cdw10 = 1, .cdw11 = 4 * count - 1 };
		}
		/* fallthrough */
	case 7:
		sent = (command){ .opcode = one_of(KV_STORE, KV_STORE, KV_RETRIEVE, KV_DELETE, KV_EXIST, 0x06), .cdw2 = random() % 16, .cdw11 = count };
		sent.data_len = sent.cdw10 = sent.opcode & 3 ? random() % UNIT : 0;
		return sent;
	default:
		return vendor_command();
	}
}

static void identify(void)
{
	if (!admin(IDENTIFY, BUFFER(buffer, UNIT), .nsid = nsid) && *(uint32_t *)buffer) {
		blocks = *(uint32_t *)buffer;
		block_bytes = 1 << buffer[128 + 4 * (buffer[26] & 15) + 2];
	}
}

int main(int argc, char **argv)
{
	int fail_nth = argc > 4 ? open("/proc/thread-self/fail-nth", O_WRONLY) : -1, successes = 0;

	if (argc < 4 || open_namespace(argv[1]) < 0)
		err(1, "%s", argv[1]);
	srandom(atoi(argv[2]));
	identify();
	for (int i = 0; i < atoi(argv[3]); i++) {
		int is_admin = random() % 4 == 0, status;
		command sent = is_admin ? admin_command() : io_command();
		uint32_t *fields[] = { &sent.cdw2, &sent.cdw3, &sent.cdw10, &sent.cdw11, &sent.cdw12, &sent.cdw13, &sent.cdw14, &sent.cdw15, &sent.data_len };
		char *start = buffer + (random() % 20 ? 0 : one_of(1, 4, UNIT - 4));

		for (size_t field = 0; field < sizeof(fields) / sizeof(fields[0]); field++)
			*fields[field] = mostly(*fields[field]);
		sent.nsid = is_admin ? mostly(one_of(nsid, nsid, nsid, 0, -1, 2)) : nsid;
		sent.data_len %= ROOM;
		sent.addr = AT(start);
		start[sent.data_len] = GUARD;

		if (fail_nth >= 0)
			dprintf(fail_nth, "%ld", 1 + random() % 12);
		if (is_admin || fail_nth >= 0 || random() % 4) {
			status = pass(is_admin ? NVME_IOCTL_ADMIN64_CMD : NVME_IOCTL_IO64_CMD, sent);
		} else {
			ring(&sent, &status, 1);
			result = sent.result;
		}
		while (fail_nth >= 0 && write(fail_nth, "0", 1) != 1)
			;

		if (start[sent.data_len] != GUARD || (status > 0 && !(status & DNR)))
			errx(1, "command %d, opcode %#x: status %#x, guard %#x", i, sent.opcode, status, start[sent.data_len]);
		if (status)
			continue;
		successes++;
		if (is_admin && sent.opcode == FORMAT)
			identify();
		else if (!is_admin && sent.opcode >= FLASHBED_NVME_CALL && sent.cdw2 == FLASHBED_BEGIN)
			transaction = result;
		else if (!is_admin && sent.opcode == FLASHBED_NVME_CALL_BOTH_WAYS && sent.cdw3 + sizeof(names[0]) <= sent.data_len)
			memcpy(&any(names), start + sent.cdw3, sizeof(names[0]));
	}
	printf("%d\n", successes);
}
