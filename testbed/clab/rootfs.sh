#!/bin/sh
# Usage: rootfs.sh DIR
# Does for unpacked packages the little that their install scripts would have done.
set -eu
cd "$1"
mkdir -p etc run tmp root usr/local/bin
chmod 1777 tmp
echo 'root:x:0:0:root:/root:/bin/sh' >etc/passwd
echo 'tcpdump:x:100:100::/:/bin/false' >>etc/passwd
printf 'root:x:0:\ntcpdump:x:100:\n' >etc/group
echo '210 mpte
211 mpte-igp' >etc/iproute2/rt_protos.d/mpte.conf
for tool in sh mv cat ls ps kill sleep grep head tail seq awk sed watch less vi sysctl traceroute nc pidof; do
	[ -e "bin/$tool" ] || ln -s busybox "bin/$tool"
done
