# SPDX-License-Identifier: GPL-2.0 OR MIT

# stock, debug, or the folder of your own built kernel
KDIR ?= stock
PREFIX ?= /usr/local
# A folder of your own FTLs, policies and commands
ifdef EXTEND
export FLASHBED_EXTEND := $(EXTEND)
endif
export KDIR PREFIX DESTDIR MQSIM TRACE NVMEVIRT SCALE FS

.PHONY: all install uninstall deb demo check test test-extension test-long test-debug test-debug-quick test-experiments test-cuts test-posix test-spark fuzz fuzz-mounts bench bench-servers lint fmt clean help
.NOTPARALLEL:

all: ## Build flashbed.ko, nwfs.ko and the tools; KDIR=TREE builds for your own kernel, EXTEND=DIR with an extension
	@scripts/build module "$(KDIR)"
	@scripts/build tools
	@echo "Built flashbed.ko with nwfs.ko in $$(dirname "$$(readlink flashbed.ko)"), and the tools in target/tools"

install: ## Install the modules, the tools and their manuals under DESTDIR and PREFIX
	@scripts/install install

uninstall: ## Remove them again
	@scripts/install uninstall

deb: ## Build Debian packages in target/deb
	@scripts/deb

demo: ## Run fio on ext4 and nwfs on three FTLs in a VM, and compare them
	@scripts/demo

check: ## Run the linters and the model's quick tests, for use after every edit
	@scripts/test lint quick

test: ## Run the linters, the host tests and the selftests in a VM
	@scripts/test lint host stock

test-extension: ## Run the conformance and power-cut suites on the extension EXTEND=DIR, on the host
	@scripts/test extension

test-long: ## Run the slowest selftests with more cases
	@scripts/test long

test-debug: ## Run the selftests on a kernel with lockdep, KASAN and kmemleak
	@scripts/test debug

test-debug-quick: ## Run only those about lifetimes, locks and bad input there
	@scripts/test debug-quick

test-experiments: ## Rerun the published experiments, and compare them with the manual's tables
	@tests/experiments

test-cuts: ## Cut the model's power at a million points
	@scripts/setup root
	@FLASHBED_CUT_POINTS=1000000 scripts/cargo test --locked --release -p flashbed-ftl --test model every_cut_point -- --nocapture

test-posix: ## Run fsx and pjdfstest on nwfs in a VM
	@scripts/test posix

test-spark: ## Run tasklets as the map step of a job on a local Spark
	@tests/spark

fuzz: ## Fuzz the readers of users' files, with cargo fuzz
	@tests/fuzz/run

fuzz-mounts: ## Have the debug kernel mount the nwfs volumes that `make fuzz` has kept
	@tests/fuzz/mounts

bench: ## Measure the emulator's own cost beside null_blk's, and nwfs beside ext4; also MQSIM=BINARY [TRACE=FILE], NVMEVIRT=MODULE
	@[ -z "$$MQSIM" ] || scripts/bench-mqsim "$$MQSIM" "$$TRACE"
	@scripts/bench

bench-servers: ## Run varmail, fileserver and webserver on nwfs and three FTLs in a VM; also SCALE=N, FS=ext3
	@scripts/bench-servers

lint: ## Run the linters alone
	@scripts/lint

fmt: ## Format all Rust code
	@scripts/lint format

clean: ## Remove what was built in the checkout; the cache stays
	rm -rf target flashbed.ko

help: ## Show this list
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 18
