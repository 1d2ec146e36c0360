// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * Usage: random_ioctls DEVICE SEED COUNT [faults]
 *
 * Sends ioctls that are nearly right, so that they get deep, with fields made wrong at random.
 * With "faults", one allocation or copy in each fails as well. Prints how many succeeded.
 */
#include "lib.h"

#define CHANNELS 3

static const uint32_t subtypes[] = {
	1, 2, 2, 3, 4, 5, 16, 16, 17, 17, 17, 18, 19, 20, 32, 33, 33, 34, 0x8100, 0x8101,
};
static int is_fsdv, has_objects, has_keys, has_transactions;
static const unsigned long requests[] = {
	FLASHBED_IOC_EXECUTE, FLASHBED_IOC_EXECUTE, FLASHBED_IOC_SUBMIT, FLASHBED_IOC_SUBMIT,
	FLASHBED_IOC_REAP, FLASHBED_IOC_RECEIVE, FLASHBED_IOC_FETCH, FLASHBED_IOC_REPLY,
	FLASHBED_IOC_SUBSCRIBE, FLASHBED_IOC_INFO, FLASHBED_IOC_OPEN, FLASHBED_IOC_OPEN_FD,
	FLASHBED_IOC_RECORD, FLASHBED_IOC_SAVE,
};
#define any(array) (array)[random() % (sizeof(array) / sizeof((array)[0]))]

/* The kernel writes only here, however wrong a count or a length is. */
static char data[2 << 20];
static struct flashbed_unit units[64 + FLASHBED_MAX_UNITS];
static union {
	struct flashbed_command commands[FLASHBED_MAX_COMMANDS];
	struct flashbed_upcall upcalls[FLASHBED_MAX_COMMANDS];
	struct flashbed_subscription subscription;
} items;
static uint64_t parent;
/* The latest that each channel has begun, and the channel of the present ioctl. */
static uint32_t transactions[CHANNELS], *transaction;

static uint64_t mostly(uint64_t right)
{
	const uint64_t edges[] = {
		0, 1, 255, 256, 257, UNIT, INT32_MAX, UINT32_MAX, INT64_MAX, UINT64_MAX, random(),
	};

	return random() % 40 ? right : any(edges);
}

static uint64_t pointer(void *right)
{
	const uint64_t wrong[] = { 0, 1, AT(subtypes), 0xffffffff81000000, UINT64_MAX };

	return random() % 40 ? AT(right) : any(wrong);
}

/* The units serve as ids, and as keys. The kernel writes some back, so they are made anew. */
static struct flashbed_command store_command(void)
{
	uint32_t subtype = has_keys ? FLASHBED_KV_PUT + random() % 9 : FLASHBED_OBJECT_PUBLISH + random() % 10;
	struct flashbed_unit *unit = &units[random() % 64];
	int has_data;

	if (random() % 3 == 0)
		subtype = has_keys ? FLASHBED_KV_PUT : FLASHBED_OBJECT_WRITE;
	has_data = subtype == 80 || subtype == 83 || subtype == 84 || (subtype >= 87 && subtype <= 97);
	*unit = (struct flashbed_unit){ mostly(random() % 4), mostly(1), mostly(0), { random() % 4 } };
	return (struct flashbed_command){
		.subtype = subtype, .count = mostly(subtype == FLASHBED_OBJECT_LIST ? 3 : 1),
		.address = mostly(random() % 2 * (random() % (has_keys ? 300 : 30000))),
		.argument = mostly(random() % 4 == 0), .data = pointer(data), .units = pointer(unit),
		.data_len = mostly(has_data * (random() % (random() % 2 ? 256 : 5000))),
	};
}

/* A remap, a share, a barrier, or a part of a transaction. */
static struct flashbed_command atomic_command(void)
{
	static const uint32_t atomic[] = {
		FLASHBED_VIRTUAL_READ, FLASHBED_VIRTUAL_WRITE, FLASHBED_VIRTUAL_WRITE, FLASHBED_VIRTUAL_FREE,
		FLASHBED_REMAP, FLASHBED_SHARE, FLASHBED_SHARE, FLASHBED_BEGIN, FLASHBED_BEGIN,
		FLASHBED_COMMIT, FLASHBED_COMMIT, FLASHBED_ABORT, FLASHBED_BARRIER, FLASHBED_DELAY,
	};
	uint32_t subtype = any(atomic), count = subtype < FLASHBED_BEGIN ? 1 + random() % 8 : 0;
	int joins = subtype != FLASHBED_BEGIN && subtype != FLASHBED_BARRIER &&
		    (subtype > FLASHBED_BEGIN || random() % 2);

	return (struct flashbed_command){
		.subtype = subtype, .flags = mostly(FLASHBED_TRANSACTION(joins * *transaction)),
		.count = mostly(count), .address = mostly(random() % 250), .argument = mostly(random() % 250),
		.data = pointer(data), .data_len = mostly((subtype <= FLASHBED_VIRTUAL_WRITE) * count * UNIT),
	};
}

static struct flashbed_command command(void)
{
	if (has_transactions && random() % 8)
		return atomic_command();
	if ((has_objects || has_keys) && random() % 8)
		return store_command();

	uint32_t subtype = is_fsdv && random() % 4 ? FLASHBED_FILE_READ + random() % 18 : any(subtypes);
	uint32_t count = subtype == FLASHBED_FLUSH ? 0 : 1 + random() % 2;
	int has_data = subtype == 1 || subtype == 2 || (subtype >= 16 && subtype <= 18) ||
		       subtype == 32 || subtype == 33 || subtype == 48 || subtype == 49 ||
		       subtype == 58 || subtype == 59 || subtype == 0x8100;

	return (struct flashbed_command){
		.subtype = mostly(subtype), .flags = mostly(0), .count = mostly(count),
		.address = mostly(random() % (is_fsdv ? 8 : 64) * 2), .argument = mostly(0),
		.data = pointer(data), .data_len = mostly(has_data * count * UNIT),
		.units = pointer(&units[random() % 64]), .parent = random() % 8 ? mostly(0) : parent,
		.status = mostly(0), .reserved = { mostly(0), 0 },
	};
}

/* Fills in an argument for the request, and returns its address. */
static uint64_t argument(unsigned long request)
{
	static struct flashbed_batch batch;
	static char piece[FLASHBED_IMAGE_PIECE];

	for (int i = 0; i < 4; i++)
		items.commands[i] = command();
	switch (request) {
	case FLASHBED_IOC_SUBMIT:
		/* Never more than were filled in: the rest may hold any pointer. */
		batch = (struct flashbed_batch){ pointer(&items), random() % 5, mostly(random() % 2) };
		return pointer(&batch);
	case FLASHBED_IOC_REAP:
	case FLASHBED_IOC_RECEIVE:
		batch = (struct flashbed_batch){ pointer(&items), mostly(8), mostly(0) & ~FLASHBED_WAIT };
		return pointer(&batch);
	case FLASHBED_IOC_RECORD:
	case FLASHBED_IOC_SAVE:
		batch = (struct flashbed_batch){ pointer(piece), mostly(sizeof(piece)), mostly(2 * (random() % 3)) };
		return pointer(&batch);
	case FLASHBED_IOC_FETCH:
	case FLASHBED_IOC_REPLY:
		items.commands[0].parent = parent;
		break;
	case FLASHBED_IOC_SUBSCRIBE:
		items.subscription = (struct flashbed_subscription){
			mostly(random() % 16), mostly(0x8100), mostly(0x8101), mostly(0),
		};
	}
	return pointer(&items);
}

int main(int argc, char **argv)
{
	int fail_nth = argc > 4 ? open("/proc/thread-self/fail-nth", O_WRONLY) : -1;
	int channels[CHANNELS], successes = 0;
	struct flashbed_info info;

	same(argc == 4 || fail_nth >= 0, 1);
	srandom(atoi(argv[2]));
	for (int i = 0; i < CHANNELS; i++)
		channels[i] = open_channel(argv[1], O_RDWR);
	same(call(channels[0], FLASHBED_IOC_INFO, &info), 0);
	is_fsdv = !strcmp((char *)info.ftl, "fsdv");
	has_objects = (info.supported[1] >> (FLASHBED_OBJECT_READ - 64)) & 1;
	has_keys = (info.supported[1] >> (FLASHBED_KV_GET - 64)) & 1;
	has_transactions = (info.supported[0] >> FLASHBED_BEGIN) & 1;
	for (int i = 0; is_fsdv && i < 64; i++)
		units[i] = (struct flashbed_unit){ .address = i, .metadata = { i % 3 } };

	for (int left = atoi(argv[3]); left; left--) {
		int *channel = &any(channels), result;
		unsigned long request = any(requests);
		uint64_t address;

		transaction = &transactions[channel - channels];
		address = argument(request);
		if (fail_nth >= 0)
			dprintf(fail_nth, "%ld", 1 + random() % 24);
		result = call(*channel, request, (void *)address);
		/* If the fault is still to come, it may hit this write instead. */
		while (fail_nth >= 0 && write(fail_nth, "0", 1) != 1)
			;
		same(result >= -EHWPOISON && result != -EIO, 1);
		successes += result >= 0;

		for (int i = 0; request == FLASHBED_IOC_RECEIVE && i < result; i++) {
			if (items.upcalls[i].kind == FLASHBED_MIGRATION)
				units[random() % 64] = items.upcalls[i].unit;
			parent = items.upcalls[i].command.parent ?: parent;
		}
		if (request == FLASHBED_IOC_EXECUTE && !result && items.commands[0].subtype == FLASHBED_BEGIN)
			*transaction = items.commands[0].result;
		if (random() % 200 == 0) {
			close(*channel);
			*channel = open_channel(argv[1], random() % 8 ? O_RDWR : O_RDONLY);
		}
	}
	printf("%d\n", successes);
	return 0;
}
