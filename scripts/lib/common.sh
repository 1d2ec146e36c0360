# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# shellcheck disable=SC2034  # The scripts that source this file use its variables.
#
# What the host's scripts share: where things are, and how to speak to the user.

# The series of Linux that the module is written for, newest first. Kbuild has them too.
supported_series=(7.3 7.2)
checkout=$(cd -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd -P)
cache=$(realpath -m -- "${FLASHBED_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/flashbed}")
triple=x86_64-unknown-linux-gnu

say() {
	printf 'flashbed: %s\n' "$*" >&2
}

die() {
	say "$@"
	exit 1
}

# extend_with FOLDER: from here on, this script and those that it calls build with that extension.
extend_with() {
	[[ -f $1/mod.rs ]] || die "\"$1\" is not an extension, which is a folder with a mod.rs; samples/extension is one"
	FLASHBED_EXTEND=$(realpath -- "$1")
	export FLASHBED_EXTEND
	extended=-extension-$(sha256sum <<<"$FLASHBED_EXTEND" | cut -c1-8) cargo_dir=target/extended
}

extended='' cargo_dir=target/debian
[[ -z ${FLASHBED_EXTEND:-} ]] || extend_with "$FLASHBED_EXTEND"

# The series of the release $1: 7.3 for 7.3.4+deb13-amd64. Fails if $1 is no release.
series_of() {
	[[ $1 =~ ^([0-9]+\.[0-9]+)(\.[0-9]+)?(\+[a-z0-9+.]+(-amd64)?)?$ ]] && echo "${BASH_REMATCH[1]}"
}

# Whether the series $1 is newer than every supported one.
is_newer_series() {
	! sort -CV <<<"$1"$'\n'"${supported_series[0]}"
}

# The make variable that lets Kbuild try the release $1, if set-up took it with a warning.
series_waiver() {
	echo "FLASHBED_ANY_LINUX=$(! is_newer_series "$(series_of "$1")" || echo 1)"
}

if [[ -n ${FLASHBED_LINUX:-} ]]; then
	asked_series=$(series_of "$FLASHBED_LINUX" || echo 0)
	[[ " ${supported_series[*]} " == *" $asked_series "* ]] || is_newer_series "$asked_series" ||
		die "FLASHBED_LINUX=$FLASHBED_LINUX is not supported; it takes 7.2 or 7.3, or a release such as 7.3.4"
fi

# What the kernels' folders are named for: FLASHBED_LINUX, or else the series that set-up has chosen.
linux_name() {
	if [[ -n ${FLASHBED_LINUX:-} ]]; then
		echo "$FLASHBED_LINUX"
	elif [[ -s $cache/default-series ]]; then
		cat "$cache/default-series"
	else
		echo "${supported_series[0]}"
	fi
}

# The kernels' folder, relative to the cache, which scripts/enter shows at /cache. Ask after set-up.
linux_dir() {
	echo "linux-$(linux_name)"
}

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
	stock | debug) echo "target/module/$1-$(linux_name)$extended" ;;
	*) echo "target/module/tree-$(realpath -- "$1" | sha256sum | cut -c1-8)$extended" ;;
	esac
}

# The folder of the tools' build $1: tuned or quick. Relative to the checkout.
tools_dir() {
	case $1 in
	tuned) echo "$cargo_dir/$triple/release" ;;
	quick) echo "$cargo_dir/$triple/debug" ;;
	*) die "there is no build \"$1\" of the tools: choose tuned or quick" ;;
	esac
}

# The release of the kernel $1, as uname -r gives it.
release_of() {
	case $1 in
	stock) cat "$cache/$(linux_dir)/release" ;;
	debug) cat "$cache/$(linux_dir)/debug/include/config/kernel.release" ;;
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
	mkdir -p "$cache"
	# Two lanes of the tests may come here at once, and apt does not wait for itself.
	{
		flock 7
		"${sudo[@]}" apt-get -qq update >&2
		"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "$@" >/dev/null
	} 7>"$cache/apt.lock"
}

# missing_packages COMMAND=PACKAGE...: prints those whose command this machine lacks.
missing_packages() {
	local pair
	for pair; do
		command -v "${pair%=*}" >/dev/null || echo "${pair#*=}"
	done
}

# install_missing COMMAND=PACKAGE...
install_missing() {
	local missing
	mapfile -t missing < <(missing_packages "$@")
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
