#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck source=tests/lib.sh
. "${0%/*}/../lib.sh"

create ssd ftl=nameless capacity=8m
echo 2048,2048 | sfdisk -q /dev/ssd
refusals /dev/ssd /dev/ssd1
consistent ssd
