# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
#
# Fetches from Debian's archive with this machine's apt, so that it need not wait for the root. Needs no privileges.

# shellcheck disable=SC2154  # common.sh sets it.
downloads=$cache/downloads

# apt keeps the machine's proxies, and gets none of its sources, pins, packages or hooks.
start_downloads() {
	rm -rf "$downloads"
	mkdir -p "$downloads/empty"
	{
		apt-config dump | grep -E '^Acquire::(https?::|Check-)' || true
		printf 'Dir::Etc::%s "./empty";\n' Parts SourceParts PreferencesParts
		printf 'Dir::Etc::%s "/dev/null";\n' Preferences Main
		printf '%s\n' 'Dir::State::status "/dev/null";' 'Dir::Cache::pkgcache "";' 'Dir::Cache::srcpkgcache "";' \
			'Acquire::Languages "none";' 'Acquire::Retries "3";' 'APT::Sandbox::User "root";' 'APT::Architecture "amd64";'
	} >"$downloads/apt.conf"
}

end_downloads() {
	rm -rf "$downloads"
}

# apt_get SUITE ARGUMENT...
apt_get() {
	APT_CONFIG=$downloads/apt.conf env -C "$downloads" apt-get -o Dir::Etc::SourceList="$downloads/$1.list" \
		-o Dir::State::Lists="$downloads/$1" -o Dir::Cache="$downloads" "${@:2}"
}

# package_list MIRROR SUITE: prints the name and the version of each package.
package_list() {
	local keyrings=(/usr/share/keyrings/debian-archive-keyring.*)
	mkdir -p "$downloads/$2/partial"
	echo "deb [arch=amd64 signed-by=${keyrings[0]}] $1 $2 main" >"$downloads/$2.list"
	apt_get "$2" -qq update --error-on=any >&2 ||
		die "cannot fetch the package list of $2 from $1; check the network, or name a mirror in FLASHBED_MIRROR"
	/usr/lib/apt/apt-helper cat-file "$downloads/$2"/*_Packages* | grep -E '^(Package|Version): '
}

# download_packages SUITE VERSION PACKAGE...: after package_list. It replaces other versions of them.
download_packages() {
	local package packages=("${@:3}")
	for package in "${packages[@]}"; do
		rm -f "$downloads/$package"_*.deb
	done
	apt_get "$1" -qq download "${packages[@]/%/=$2}"
}

# package_file PACKAGE PATH: prints one file of a downloaded package.
package_file() {
	dpkg-deb --fsys-tarfile "$downloads/$1"_*.deb | tar -xO "$2"
}

# unpack_package PACKAGE FOLDER
unpack_package() {
	dpkg-deb -x "$downloads/$1"_*.deb "$2"
}
