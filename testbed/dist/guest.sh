#!/bin/bash
# Runs under systemd in the guest: docs/deployment.md, and then what that page leaves out.
set -eu -o pipefail
exec >/dev/console 2>&1
export SYSTEMD_PAGER=cat
trap 'journalctl -q -n 40 -u "mpte-*"' ERR
cd /root
timeout 10m bash deployment.sh

# The agent's unit must allow what the kernel's data plane needs.
depmod
modprobe -a mpls_router mpls_iptunnel
echo 100000 >/proc/sys/net/mpls/platform_labels
echo 1 | tee /proc/sys/net/ipv4/ip_forward >/proc/sys/net/mpls/conf/lo/input
cat >/etc/mpte/agent.yaml <<END
asn: 65000
router-id: 192.0.2.9
neighbors: [{address: 127.0.0.1, local-address: 127.0.1.9, reports: true}]
dataplane: linux
api: 127.0.0.1:8481
status-socket: /run/mpte/agent.sock
END
systemctl enable --now mpte-agent
timeout 2m sh -c 'until curl -fs http://127.0.0.1:8481/readyz; do sleep 1; done'
mpte agent status --config /etc/mpte/agent.yaml

for unit in mpte-agent mpte-controller mpte-reflector; do
	systemd-analyze verify "$unit.service"
	systemd-analyze security --threshold=25 "$unit" | tail -n 1
	systemctl reload "$unit"
	[ "$(systemctl show --value -p NRestarts "$unit")" = 0 ]
done
journalctl -q -u 'mpte-*' >journal
if grep -i 'not permitted\|permission denied' journal; then false; fi

# An upgrade leaves the services running. A purge stops them, and keeps the state.
pid=$(systemctl show --value -p MainPID mpte-controller)
dpkg -i dist/*.deb
[ "$(systemctl show --value -p MainPID mpte-controller)" = "$pid" ]
dpkg --purge mpte
[ ! -d "/proc/$pid" ]
[ -s /var/lib/mpte/mpte.db ]
echo 'the package works'
