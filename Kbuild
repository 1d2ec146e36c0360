# SPDX-License-Identifier: GPL-2.0 OR MIT

obj-m := flashbed.o
flashbed-y := drivers/flashbed_main.o rust/helpers.o
obj-m += samples/flashbed_sample.o
