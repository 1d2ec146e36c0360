/* SPDX-License-Identifier: GPL-2.0 OR MIT */

/* Documentation/reference/tracing.md describes these. */

#undef TRACE_SYSTEM
#define TRACE_SYSTEM flashbed

#if !defined(_FLASHBED_TRACEPOINTS_H) || defined(TRACE_HEADER_MULTI_READ)
#define _FLASHBED_TRACEPOINTS_H

#include <linux/tracepoint.h>

#include "flashbed.h"

TRACE_EVENT(flashbed_command,
	TP_PROTO(const char *device, const char *name, size_t name_len,
		 const struct flashbed_command *command),
	TP_ARGS(device, name, name_len, command),
	TP_STRUCT__entry(
		__field(u64, address)
		__field(u64, argument)
		__field(u64, result)
		__field(u64, latency_ns)
		__field(u32, subtype)
		__field(u32, count)
		__field(u32, transaction)
		__field(int, status)
		__field(u32, done)
		__string(device, device)
		__string_len(name, name, name_len)
	),
	TP_fast_assign(
		__entry->address = command->address;
		__entry->argument = command->argument;
		__entry->result = command->result;
		__entry->latency_ns = command->latency_ns;
		__entry->subtype = command->subtype;
		__entry->count = command->count;
		__entry->transaction = command->flags >> FLASHBED_TRANSACTION_SHIFT;
		__entry->status = command->status;
		__entry->done = command->done;
		__assign_str(device);
		__assign_str(name);
	),
	TP_printk("device=%s name=%s subtype=%u address=%llu argument=%llu count=%u transaction=%u status=%d done=%u result=%llu latency_ns=%llu",
		  __get_str(device), __get_str(name), __entry->subtype, __entry->address,
		  __entry->argument, __entry->count, __entry->transaction, __entry->status,
		  __entry->done, __entry->result, __entry->latency_ns)
);

DECLARE_EVENT_CLASS(flashbed_block,
	TP_PROTO(const char *device, u64 sequence, u64 time_ns, u64 units),
	TP_ARGS(device, sequence, time_ns, units),
	TP_STRUCT__entry(
		__field(u64, sequence)
		__field(u64, time_ns)
		__field(u64, units)
		__string(device, device)
	),
	TP_fast_assign(
		__entry->sequence = sequence;
		__entry->time_ns = time_ns;
		__entry->units = units;
		__assign_str(device);
	),
	TP_printk("device=%s sequence=%llu time_ns=%llu units=%llu",
		  __get_str(device), __entry->sequence, __entry->time_ns, __entry->units)
);

DEFINE_EVENT(flashbed_block, flashbed_gc,
	TP_PROTO(const char *device, u64 sequence, u64 time_ns, u64 units),
	TP_ARGS(device, sequence, time_ns, units)
);

DEFINE_EVENT(flashbed_block, flashbed_wear_levelling,
	TP_PROTO(const char *device, u64 sequence, u64 time_ns, u64 units),
	TP_ARGS(device, sequence, time_ns, units)
);

TRACE_EVENT(flashbed_events_missed,
	TP_PROTO(const char *device, u64 count),
	TP_ARGS(device, count),
	TP_STRUCT__entry(
		__field(u64, count)
		__string(device, device)
	),
	TP_fast_assign(
		__entry->count = count;
		__assign_str(device);
	),
	TP_printk("device=%s count=%llu", __get_str(device), __entry->count)
);

TRACE_EVENT(flashbed_migration,
	TP_PROTO(const char *device, u64 ticket, u64 stamp, u64 old_address, u64 new_address),
	TP_ARGS(device, ticket, stamp, old_address, new_address),
	TP_STRUCT__entry(
		__field(u64, ticket)
		__field(u64, stamp)
		__field(u64, old_address)
		__field(u64, new_address)
		__string(device, device)
	),
	TP_fast_assign(
		__entry->ticket = ticket;
		__entry->stamp = stamp;
		__entry->old_address = old_address;
		__entry->new_address = new_address;
		__assign_str(device);
	),
	TP_printk("device=%s ticket=%llu stamp=%llu old_address=%llu new_address=%llu",
		  __get_str(device), __entry->ticket, __entry->stamp, __entry->old_address,
		  __entry->new_address)
);

#endif /* _FLASHBED_TRACEPOINTS_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE tracepoints
#include <trace/define_trace.h>
