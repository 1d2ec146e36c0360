/* SPDX-License-Identifier: GPL-2.0 OR MIT */

/*
 * flashbed for a file system in the kernel: sub-typed commands on its own bios,
 * and a callback for upcalls. Both belong to a channel from flashbed_open().
 * Documentation/reference/kernel-api.md is the reference.
 */
#ifndef _FLASHBED_BIO_H
#define _FLASHBED_BIO_H

#include <linux/bio.h>

#include "flashbed.h"

/* A command for a bio. The fields mean what they do in a struct flashbed_command. */
struct flashbed_io {
	u32 subtype;
	u32 flags;
	u64 address;
	u64 argument;
	struct flashbed_unit *units;	/* NULL, or count of them. */
	u32 count;

	/* The device fills these in, before it calls bi_end_io. */
	int status;
	u32 done;
	u64 result;
	u64 latency_ns;

	u64 driver[10];			/* Its own, from submission to completion. */
};

/**
 * flashbed_submit_bio() - Start a command whose data is that of a bio.
 * @channel: A channel to the bio's block device.
 * @bio: A REQ_OP_READ if the command brings data back, and a REQ_OP_WRITE if it
 *	takes data along. Without data it is empty. Its sector is ignored.
 * @io: The command. It and its units are the driver's until the bio ends.
 *
 * Call it in place of submit_bio(). It sleeps for a tag, unless the bio has
 * REQ_NOWAIT. The bio always ends, in any context and perhaps before this
 * returns, with the errno in @io->status and the nearest status in bi_status.
 *
 * flashbed_close() waits until the bi_end_io of each bio has returned.
 */
void flashbed_submit_bio(struct flashbed_channel *channel, struct bio *bio, struct flashbed_io *io);

/* The same, but it takes over bi_end_io and bi_private, waits, and returns @io->status. */
int flashbed_submit_bio_wait(struct flashbed_channel *channel, struct bio *bio,
			     struct flashbed_io *io);

/* The most upcalls in one call of a listener. */
#define FLASHBED_LISTEN_BATCH	32

typedef void flashbed_listener_t(void *context, const struct flashbed_upcall *upcalls,
				 unsigned int count);

/**
 * flashbed_listen() - Subscribe to upcalls, and have them delivered to a function.
 * @channel: A channel to the whole disk, open for writing.
 * @kinds: Any of FLASHBED_MIGRATION, FLASHBED_EVENT and FLASHBED_FLUSH_REQUEST.
 * @listener: Called in a workqueue of the channel's own, one call at a time. It
 *	may sleep and send commands, but must not end the listening or the channel.
 * @context: Its first argument.
 *
 * Each pending migration is delivered once, from the oldest on. It stays pending
 * until a FLASHBED_ACKNOWLEDGE, which may be sent later and from anywhere.
 *
 * Return: 0, -EBUSY if the channel has a listener, or another negative errno.
 */
int flashbed_listen(struct flashbed_channel *channel, u32 kinds, flashbed_listener_t *listener,
		    void *context);

/* Waits for the listener to return, and calls it no more. flashbed_close() does this too. */
void flashbed_unlisten(struct flashbed_channel *channel);

#endif /* _FLASHBED_BIO_H */
