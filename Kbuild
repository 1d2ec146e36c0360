# SPDX-License-Identifier: GPL-2.0 OR MIT

flashbed-needs := flashbed needs a 64-bit Linux 7.2 or 7.3 with CONFIG_RUST and CONFIG_CONFIGFS_FS

# `make clean` reads this file without a configuration.
ifdef CONFIG_CC_VERSION_TEXT
flashbed-lacks := $(strip $(foreach option,64BIT BLOCK RUST CONFIGFS_FS,$(if $(CONFIG_$(option)),,CONFIG_$(option))))
ifneq ($(flashbed-lacks),)
$(error $(flashbed-needs), and this one lacks $(flashbed-lacks))
endif
ifeq ($(filter 7.2 7.3,$(VERSION).$(PATCHLEVEL))$(FLASHBED_ANY_LINUX),)
$(error $(flashbed-needs), and this is $(VERSION).$(PATCHLEVEL). FLASHBED_ANY_LINUX=1 tries it all the same)
endif
endif

obj-m := flashbed.o
flashbed-y := drivers/flashbed_main.o rust/helpers.o rust/bio_helpers.o rust/tracepoints.o
# The NVMe core's header is private, so only a tree with the kernel's source has it.
flashbed-nvme := $(if $(CONFIG_NVME_CORE),$(wildcard $(srctree)/drivers/nvme/host/nvme.h))
ifneq ($(flashbed-nvme),)
flashbed-y += rust/nvme_shim.o
CFLAGS_rust/nvme_shim.o += -I$(srctree)/drivers/nvme/host
RUSTFLAGS_drivers/flashbed_main.o += --cfg flashbed_nvme
endif
# define_trace.h includes tracepoints.h again.
CFLAGS_rust/tracepoints.o += -I$(src)/rust
# Under KASAN it would only make the module large, and slow to build and to load.
RUSTFLAGS_drivers/flashbed_main.o += $(if $(CONFIG_KASAN),,-Copt-level=3)
# The model reads the same variable.
RUSTFLAGS_drivers/flashbed_main.o += $(if $(FLASHBED_EXTEND),--cfg flashbed_extension)
# A block of nwfs is a page.
obj-$(if $(CONFIG_PAGE_SIZE_4KB),m) += nwfs.o
nwfs-y := fs/nwfs_main.o rust/vfs_helpers.o
RUSTFLAGS_fs/nwfs_main.o += $(if $(CONFIG_KASAN),,-Copt-level=3)
obj-m += samples/flashbed_sample.o samples/flashbed_bio_sample.o samples/flashbed_rust_sample.o
obj-m += tests/modules/flashbed_test.o tests/modules/flashbed_bench.o
