# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
#
# Runs commands side by side, shows how long ones are doing, and leaves none behind when the script ends.
# A script that sets its own trap on EXIT calls stop_jobs in it.

job_ids=()

# start_job COMMAND...
start_job() {
	"$@" </dev/null &
	job_ids+=($!)
}

# Waits for every job, and fails if one has.
finish_jobs() {
	local id status=0
	for id in "${job_ids[@]}"; do
		wait "$id" || status=$?
	done
	job_ids=()
	return "$status"
}

# Stops each descendant of the process $1, so that it starts no other, and adds it to $frozen.
freeze_descendants() {
	local child
	for child in $(exec pgrep -P "$1"); do
		kill -STOP "$child" 2>/dev/null || continue
		frozen+=("$child")
		freeze_descendants "$child"
	done
}

# Ends all that this shell has started. Ctrl-C alone would not, since a script's jobs ignore it.
stop_jobs() {
	local frozen=() tries
	# Set-up installs it before it starts a job.
	command -v pgrep >/dev/null || return 0
	freeze_descendants $BASHPID
	((${#frozen[@]})) || return 0
	{
		kill -TERM "${frozen[@]}" || true
		kill -CONT "${frozen[@]}" || true
		# Zombies have ended: this shell may not reap its own during a trap.
		for ((tries = 0; tries < 100; tries++)); do
			[[ $(ps -o stat= -p "${frozen[*]}") =~ (^|$'\n')[^Z] ]] || return 0
			sleep 0.1
		done
		kill -KILL "${frozen[@]}" || true
	} 2>/dev/null
}

trap stop_jobs EXIT

# with_progress DOING LOG COMMAND...: sends the output to LOG, and shows its last line now and then.
# Do not call it in a condition, which would switch off `set -e` in COMMAND; $job_status has the result.
with_progress() {
	local id start=$SECONDS next=5 line
	"${@:3}" >"$2" 2>&1 </dev/null &
	id=$!
	while kill -0 $id 2>/dev/null; do
		sleep 0.2
		((SECONDS - start >= next)) || continue
		line=$(tail -n 1 "$2" | tr -s ' \r' ' ' | cut -c 1-60)
		say "$1, $((SECONDS - start)) s${line:+: ${line# }}"
		((next += next < 180 ? 20 : 60))
	done
	# shellcheck disable=SC2034  # The caller reads it.
	wait $id && job_status=0 || job_status=$?
}
