#!/bin/sh
# Usage, as root: deb.sh PACKAGE.deb DEBIAN-ROOT KERNEL-ROOT DEPLOYMENT-SCRIPT
# Tests the package in copies of a new Debian. Nothing is installed on this machine.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
cp -a "$2" "$root"
install -D -t "$root/root/dist" "$1"

# The guest has no network device.
cp -a "$3"/lib/modules "$root/lib/"
install -m 755 "$(dirname "$0")/guest.sh" "$root/root/guest.sh"
install "$4" "$root/root/deployment.sh"
printf '127.0.0.1 localhost %s\n' "$(cat "$root/etc/hostname")" >"$root/etc/hosts"
mke2fs -q -t ext4 -d "$root" "$work/disk" 2G

# The demo has deadlines that an emulated processor may miss, so it runs natively.
chroot "$root" dpkg -i "/root/dist/${1##*/}"
chroot --userspec=mpte:mpte "$root" mpte demo

timeout 20m qemu-system-x86_64 -accel tcg -smp 2 -m 2G -nic none -display none -monitor none -serial stdio -no-reboot \
	-drive "file=$work/disk,format=raw,if=none,id=disk,cache=unsafe" -device nvme,drive=disk,serial=1 \
	-kernel "$3"/boot/vmlinuz-* -append "root=/dev/nvme0n1 rootwait rw console=ttyS0 quiet panic=-1 mitigations=off no_timer_check \
		systemd.show_status=0 systemd.run=/root/guest.sh systemd.run_success_action=poweroff-force systemd.run_failure_action=poweroff-force" \
	</dev/null | tee "$work/console"
grep -q 'the package works' "$work/console"
