# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# shellcheck disable=SC2034  # The scripts that source this file use its variables.
#
# What the host's scripts share: where things are, and how to speak to the user.

series=${FLASHBED_LINUX:-7.3}
checkout=$(cd -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd -P)
cache=$(realpath -m -- "${FLASHBED_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/flashbed}")
# Relative to the cache, which scripts/enter shows at /cache.
linux=linux-$series

say() {
	printf 'flashbed: %s\n' "$*" >&2
}

die() {
	say "$@"
	exit 1
}

[[ $series =~ ^7\.[23]$ ]] || die "FLASHBED_LINUX=$series is not supported; it takes 7.2 or 7.3"

enter() {
	"$checkout/scripts/enter" "$@"
}

# The compiler that the kernel configuration $1 was made with.
rustc_of() {
	sed -n 's/^CONFIG_RUSTC_VERSION_TEXT="\(.*\)"$/\1/p' "$1"
}

# The folder that holds the module built for $1: stock, debug or a tree. Relative to the checkout.
module_dir() {
	case $1 in
	stock | debug) echo "target/module/$1-$series" ;;
	*) echo "target/module/tree-$(realpath -- "$1" | sha256sum | cut -c1-8)" ;;
	esac
}

# The release of the kernel $1, as uname -r gives it.
release_of() {
	case $1 in
	stock) cat "$cache/$linux/release" ;;
	debug) cat "$cache/$linux/debug/include/config/kernel.release" ;;
	*) cat "$1/include/config/kernel.release" ;;
	esac
}

# install_packages PACKAGE...: on this machine.
install_packages() {
	local sudo=()
	(($#)) || return 0
	command -v apt-get >/dev/null || die "install $*, then run the command again"
	((EUID == 0)) || sudo=(sudo)
	say "installing $* on this machine with apt-get"
	"${sudo[@]}" apt-get -qq update >&2
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq install "$@" >/dev/null
}

# install_missing COMMAND=PACKAGE...
install_missing() {
	local pair missing=()
	for pair; do
		command -v "${pair%=*}" >/dev/null || missing+=("${pair#*=}")
	done
	install_packages "${missing[@]}"
}

# python_environment NAME PACKAGE==VERSION...: makes $cache/NAME a Python of this machine's that has them.
python_environment() {
	local home=$cache/$1
	[[ ! -e $home/packages || $(<"$home/packages") != "${*:2}" ]] || return 0
	python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
	python3 -m venv --clear "$home"
	"$home/bin/pip" install --quiet --disable-pip-version-check "${@:2}"
	echo "${*:2}" >"$home/packages"
}
