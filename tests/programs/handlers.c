// SPDX-License-Identifier: GPL-2.0 OR MIT

/* Handlers that are slow, dead or wrong. It takes a device with a short forward_timeout_ms. */
#include "lib.h"

#define SUBTYPE FLASHBED_USER_FIRST

static char data[UNIT] = "question";
static const struct flashbed_command question = { .subtype = SUBTYPE, .argument = 7 };

static struct flashbed_command receive(int handler)
{
	struct flashbed_upcall upcall;

	same(ready(handler, 0), POLLIN);
	same(batch(handler, FLASHBED_IOC_RECEIVE, &upcall, 1, 0), 1);
	same(upcall.kind, FLASHBED_FORWARDED);
	same(upcall.command.argument, 7);
	return upcall.command;
}

static struct flashbed_command outcome(int sender)
{
	struct flashbed_command done;

	same(ready(sender, -1), POLLIN);
	same(batch(sender, FLASHBED_IOC_REAP, &done, 1, 0), 1);
	return done;
}

static void ask(int sender)
{
	struct flashbed_command command = question;

	command.data = AT(data);
	command.data_len = 16;
	same(batch(sender, FLASHBED_IOC_SUBMIT, &command, 1, 0), 1);
}

static void wrong_answers(int sender, int handler)
{
	struct flashbed_command request, writes[2];
	char buffer[32];

	ask(sender);
	request = receive(handler);
	same(request.data, 0);
	request.data = AT(buffer);
	same(call(sender, FLASHBED_IOC_FETCH, &request), -ESRCH);
	request.data_len = 15;
	same(call(handler, FLASHBED_IOC_FETCH, &request), -EMSGSIZE);
	request.data_len = 17;
	same(call(handler, FLASHBED_IOC_FETCH, &request), 0);
	same(strcmp(buffer, "question"), 0);
	same(call(handler, FLASHBED_IOC_REPLY, &request), -EMSGSIZE);
	request.data_len = 0;
	request.status = -512;
	same(call(handler, FLASHBED_IOC_REPLY, &request), -EINVAL);

	/* Two slow writes on two planes overlap, and are charged less than their sum. */
	writes[0] = writes[1] = on_unit(FLASHBED_VIRTUAL_WRITE, NULL, data);
	writes[0].parent = writes[1].parent = request.parent;
	same(batch(handler, FLASHBED_IOC_SUBMIT, writes, 2, FLASHBED_WAIT), 2);
	request.status = -EDOM;
	same(call(handler, FLASHBED_IOC_REPLY, &request), 0);
	same(call(handler, FLASHBED_IOC_REPLY, &request), -ESRCH);
	request = outcome(sender);
	same(request.status, -EDOM);
	same(request.latency_ns >= writes[0].latency_ns, 1);
	same(request.latency_ns < writes[0].latency_ns + writes[1].latency_ns, 1);
}

static void slow(int sender, int handler)
{
	struct flashbed_command request, write = on_unit(FLASHBED_VIRTUAL_WRITE, NULL, data);

	same(execute(sender, question), -ETIMEDOUT);
	same(ready(handler, 0), 0);

	ask(sender);
	request = receive(handler);
	same(outcome(sender).status, -ETIMEDOUT);
	/* The sender has been told that it failed, so the handler may not go on. */
	write.parent = request.parent;
	same(execute(handler, write), -ESRCH);
	same(call(handler, FLASHBED_IOC_REPLY, &request), -ESRCH);
}

static void swamped_and_dead(const char *path, int sender, int handler)
{
	static struct flashbed_command many[FLASHBED_MAX_COMMANDS];
	int other = open_channel(path, O_RDWR);

	for (int i = 0; i < FLASHBED_MAX_COMMANDS; i++)
		many[i] = question;
	same(batch(other, FLASHBED_IOC_SUBMIT, many, FLASHBED_MAX_COMMANDS, 0), FLASHBED_MAX_COMMANDS);
	same(execute(sender, question), -EAGAIN);
	close(handler);
	same(outcome(other).status, -ECONNRESET);
	same(execute(sender, question), -EOPNOTSUPP);
}

int main(int argc, char **argv)
{
	int sender = open_channel(argv[1], O_RDWR), handler = open_channel(argv[1], O_RDWR);

	same(argc, 2);
	same(subscribe(handler, FLASHBED_FORWARDED, SUBTYPE, SUBTYPE + 1), 0);
	same(subscribe(sender, FLASHBED_FORWARDED, SUBTYPE + 1, SUBTYPE + 2), -EADDRINUSE);
	wrong_answers(sender, handler);
	slow(sender, handler);
	swamped_and_dead(argv[1], sender, handler);
	return 0;
}
