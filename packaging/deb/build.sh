#!/bin/sh
# Usage: build.sh BINARY ARCH OUT.deb NATIVE, from the top of the repository.
# NATIVE is an mpte that runs on this machine.
set -eu
umask 022
native=$4
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
doc=$root/usr/share/doc/mpte

# Go takes the version from git. To Debian, ~ is what sorts before a release.
version=$(go version -m "$1" | awk '$1 == "mod" { print $3 }' | sed 's/^v//; s/-/~/g; s/(devel)/0.0.0~devel/')

install -D -m 755 "$1" "$root/usr/bin/mpte"
mkdir -p "$root/DEBIAN" "$root/lib/systemd/system" "$doc/examples"
for unit in packaging/systemd/*.service; do
	sed '/^\[Service\]/r packaging/systemd/common.conf' "$unit" | grep -v '^# The package build' >"$root/lib/systemd/system/${unit##*/}"
done
cp -R docs "$doc"
cp -R examples/*.yaml examples/monitoring "$doc/examples"
cp LICENSE "$doc/copyright"

completion() {
	install -d "$(dirname "$root/usr/share/$2")"
	"$native" completion "$1" >"$root/usr/share/$2"
}
completion bash bash-completion/completions/mpte
completion zsh zsh/vendor-completions/_mpte
completion fish fish/vendor_completions.d/mpte.fish

(cd "$root" && find lib usr -type f | sort | xargs md5sum) >"$root/DEBIAN/md5sums"
sed "s/@VERSION@/$version/; s/@ARCH@/$2/; s/@SIZE@/$(du -sk "$root" | cut -f1)/" packaging/deb/control >"$root/DEBIAN/control"
install -m 755 packaging/deb/postinst packaging/deb/prerm packaging/deb/postrm "$root/DEBIAN"
dpkg-deb --root-owner-group -Zgzip --build "$root" "$3"
