#!/bin/sh
# Usage: unpack.sh DIR PACKAGE...
# Unpacks Debian packages, and the libraries they need, into a new DIR. It
# installs nothing and runs none of their scripts.
set -eu
dir=$1
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 777 "$work" # apt downloads as an unprivileged user

wanted=$(printf '%s\n' "$@" | sort -u)
while :; do
	# shellcheck disable=SC2086 # one argument for each package
	more=$({
		echo "$wanted"
		apt-cache depends -i $wanted | awk '/Depends: (lib|zlib)/ { print $2 }'
	} | sort -u)
	[ "$more" = "$wanted" ] && break
	wanted=$more
done
# shellcheck disable=SC2086 # one argument for each package
(cd "$work" && apt-get -qq download $wanted)

mkdir "$work/root"
for deb in "$work"/*.deb; do
	dpkg-deb -x "$deb" "$work/root"
done
rm -rf "$work"/root/usr/share/man "$work"/root/usr/share/locale "$work"/root/usr/lib/*/gconv "$dir"
mkdir -p "$(dirname "$dir")"
mv "$work/root" "$dir"
