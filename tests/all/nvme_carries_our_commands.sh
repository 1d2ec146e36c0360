#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create_nvme ssd ftl=nameless capacity=16m
module_case names ssd
module_case odd_segments ssd
nvme_commands "$generic" names "$block"
consistent ssd

create_nvme slow capacity=16m nvme_controller=1 forward_timeout_ms=5000
nvme_commands "$generic" handlers "$block"
# The event names its namespace, which is the second.
create_nvme wearing "${small_nameless[@]}" nvme_controller=1
nvme_commands "$generic" upcalls "$block"
consistent wearing

create_nvme keys ftl=muninn capacity=8m delay=0
nvme_commands "$(flashbed list --json | jq -r '.[] | .nvme.key_value.generic // empty')" keys
same "$(flashbed kv get keys colour)" red
consistent keys
