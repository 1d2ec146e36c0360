# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
#
# Chooses one of Debian's kernels from a package list. It fetches nothing itself.
# Debian publishes a release's packages over some days, and removes the old ones piece by piece.

# Reads a package list, and prints for each release, newest first:
#     RELEASE VERSION whole PACKAGE...    or    RELEASE VERSION lacks PACKAGE...
list_releases() {
	awk '
		$1 == "Package:" { name = $2 }
		$1 == "Version:" { listed[name " " $2] }
		END {
			for (entry in listed) {
				# A further dash would mean another flavour, such as cloud or rt.
				if (entry !~ /^linux-headers-[0-9]+\.[0-9]+[^- ]*-amd64 /) continue
				split(substr(entry, length("linux-headers-") + 1), words, " ")
				release = words[1]; version = words[2]
				match(release, /^[0-9]+\.[0-9]+/)
				binary = "linux-binary-" release
				if (!((binary " " version) in listed) && ("linux-binary-unsigned-" release " " version) in listed)
					binary = "linux-binary-unsigned-" release
				packages = "linux-base-" release " " binary " linux-headers-" release " linux-modules-" release \
					" linux-source-" substr(release, 1, RLENGTH)
				missing = ""
				count = split(packages, needed, " ")
				for (i = 1; i <= count; i++)
					if (!((needed[i] " " version) in listed)) missing = missing " " needed[i]
				print release, version, missing ? "lacks" missing : "whole " packages
			}
		}' | sort -k 1,1Vr -k 2,2Vr
}

# releases_to_try WANTED: filters what list_releases has printed, and puts the best first.
# If nothing is WANTED: the supported series, then the newer ones, the nearest first.
releases_to_try() {
	local releases prefix prefixes=("$1")
	releases=$(cat)
	if [[ -z $1 ]]; then
		prefixes=("${supported_series[@]}")
		while read -r prefix; do
			! is_newer_series "$prefix" || prefixes+=("$prefix")
		done < <(grep -oE '^[0-9]+\.[0-9]+' <<<"$releases" | sort -uV)
	fi
	for prefix in "${prefixes[@]}"; do
		awk -v prefix="$prefix" 'index($0, prefix) == 1 && substr($0, length(prefix) + 1, 1) !~ /[0-9]/' <<<"$releases"
	done
}

# compiler_mismatch RUSTC GCC: reads a kernel's configuration, and prints why these cannot build its modules.
compiler_mismatch() {
	local config rustc gcc
	config=$(cat)
	rustc=$(sed -n 's/^CONFIG_RUSTC_VERSION_TEXT="rustc \([0-9.]*\).*/\1/p' <<<"$config")
	gcc=$(sed -n 's/^CONFIG_GCC_VERSION=\([0-9]*\)[0-9]\{4\}$/\1/p' <<<"$config")
	if ! grep -qx CONFIG_RUST=y <<<"$config"; then
		echo "it lacks CONFIG_RUST"
	elif [[ $rustc != "$1" ]]; then
		echo "it was built with rustc $rustc, and we have $1"
	elif [[ $gcc != "$2" ]]; then
		echo "it was built with ${gcc:+gcc }${gcc:-another C compiler}, and we have gcc $2"
	fi
}

# choose_release WANTED RUSTC GCC CONFIG_OF: reads a package list, and prints "RELEASE VERSION PACKAGE...".
# WANTED is a series, a release or empty. RUSTC is a version such as 1.85.1, and GCC a major version.
# The lists do not name a kernel's rustc, so the command `CONFIG_OF RELEASE VERSION` must print its configuration.
choose_release() {
	local releases release version state packages config fault usable
	releases=$(list_releases)
	while read -r release version state packages; do
		if [[ $state == lacks ]]; then
			fault="Debian has no $packages of version $version"
		elif config=$("$4" "$release" "$version" </dev/null); then
			fault=$(compiler_mismatch "$2" "$3" <<<"$config")
		else
			die "cannot fetch the configuration of Linux $release; run the command again"
		fi
		if [[ -n $fault ]]; then
			say "passing over Linux $release: $fault"
			continue
		fi
		! is_newer_series "$(series_of "$release")" ||
			say "warning: flashbed supports Linux 7.2 and 7.3; trying $release, for which the module may not build"
		echo "$release $version $packages"
		return
	done < <(releases_to_try "$1" <<<"$releases")
	usable=$(awk '$3 == "whole" { print $1 }' <<<"$releases" | xargs)
	die "Debian has no usable Linux ${1:-7.2 or later}; it has every package of ${usable:-no release}." \
		"Name another in FLASHBED_LINUX, or a mirror that has one in FLASHBED_MIRROR, or your own built kernel in KDIR"
}
