// SPDX-License-Identifier: GPL-2.0 OR MIT

/*
 * Makes the tracepoints, and a function for each. tracepoints.rs declares them.
 * Without CONFIG_TRACEPOINTS none is ever on.
 */

#define CREATE_TRACE_POINTS
#include "tracepoints.h"

/* Only Rust calls these, so no C header declares them. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

bool flashbed_traces_commands(void)
{
	return trace_flashbed_command_enabled();
}

bool flashbed_traces_events(void)
{
	return trace_flashbed_gc_enabled() || trace_flashbed_wear_levelling_enabled() ||
	       trace_flashbed_events_missed_enabled();
}

bool flashbed_traces_migrations(void)
{
	return trace_flashbed_migration_enabled();
}

void flashbed_trace_command(const char *device, const char *name, size_t name_len,
			    const struct flashbed_command *command)
{
	trace_flashbed_command(device, name, name_len, command);
}

void flashbed_trace_gc(const char *device, u64 sequence, u64 time_ns, u64 units)
{
	trace_flashbed_gc(device, sequence, time_ns, units);
}

void flashbed_trace_wear_levelling(const char *device, u64 sequence, u64 time_ns, u64 units)
{
	trace_flashbed_wear_levelling(device, sequence, time_ns, units);
}

void flashbed_trace_events_missed(const char *device, u64 count)
{
	trace_flashbed_events_missed(device, count);
}

void flashbed_trace_migration(const char *device, u64 ticket, u64 stamp, u64 old_address,
			      u64 new_address)
{
	trace_flashbed_migration(device, ticket, stamp, old_address, new_address);
}
