# Written by mpte clab, which replaces this file and the folder config when run again.
name: appendix-a
mgmt: {network: clab-appendix-a, ipv4-subnet: 172.29.0.0/20, external-access: false}
topology:
  defaults:
    kind: linux
    image: "gobgp-mpte:dev"
    image-pull-policy: Never
    restart-policy: "no"
    binds: ["config:/etc/mpte:ro", "secrets:/run/secrets"]
    env:
      MPTE_CA: /run/secrets/cert.pem
      MPTE_TOKEN_FILE: /run/secrets/token
  nodes:
    reflector:
      mgmt-ipv4: 172.29.0.2
      cmd: sh /etc/mpte/supervise.sh mpte reflector --config /etc/mpte/reflector.yaml
    controller:
      mgmt-ipv4: 172.29.0.3
      cmd: sh /etc/mpte/supervise.sh mpte controller --config /etc/mpte/controller.yaml
      exec: [sh /etc/mpte/secrets.sh]
    A:
      mgmt-ipv4: 172.29.0.4
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/A.yaml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv6.conf.all.keep_addr_on_down: 1
        net.ipv6.conf.all.forwarding: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
        net.ipv4.conf.all.ignore_routes_with_linkdown: 1
        net.ipv6.conf.all.ignore_routes_with_linkdown: 1
        net.ipv4.ip_nonlocal_bind: 1
      exec:
        - ip route replace unreachable default
        - ip address add 10.255.0.1/32 dev lo
        - ip address add 10.0.0.0/31 dev eth1
        - ip address add 2001:db8:ffff::1:0/127 dev eth1 nodad
        - ip address add 10.0.0.2/31 dev eth2
        - ip address add 2001:db8:ffff::2:0/127 dev eth2 nodad
        - ip address add 10.0.0.4/31 dev eth3
        - ip address add 2001:db8:ffff::3:0/127 dev eth3 nodad
        - ip address add 10.0.0.30/31 dev eth4
        - ip address add 2001:db8:ffff::10:0/127 dev eth4 nodad
        - ip route replace 100.64.0.0/24 via 10.0.0.31
        - ip route replace 2001:db8::/64 via 2001:db8:ffff::10:1
    host-A:
      network-mode: none
      cmd: sh /etc/mpte/supervise.sh iperf3 --server
      sysctls:
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv4.ip_nonlocal_bind: 1
        net.ipv6.ip_nonlocal_bind: 1
      exec:
        - ip address add 10.0.0.31/31 dev eth1
        - ip address add 2001:db8:ffff::10:1/127 dev eth1 nodad
        - ip route replace local 100.64.0.0/24 dev lo
        - ip route replace local 2001:db8::/64 dev lo
        - ip address add 100.64.0.1 dev lo
        - ip route add default via 10.0.0.30 src 100.64.0.1
        - ip address add 2001:db8::1 dev lo nodad
        - ip route add default via 2001:db8:ffff::10:0 src 2001:db8::1
    B:
      mgmt-ipv4: 172.29.0.5
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/B.yaml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv6.conf.all.keep_addr_on_down: 1
        net.ipv6.conf.all.forwarding: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
        net.ipv4.conf.all.ignore_routes_with_linkdown: 1
        net.ipv6.conf.all.ignore_routes_with_linkdown: 1
        net.ipv4.ip_nonlocal_bind: 1
      exec:
        - ip route replace unreachable default
        - ip address add 10.255.0.2/32 dev lo
        - ip address add 10.0.0.1/31 dev eth1
        - ip address add 2001:db8:ffff::1:1/127 dev eth1 nodad
        - ip address add 10.0.0.6/31 dev eth2
        - ip address add 2001:db8:ffff::4:0/127 dev eth2 nodad
        - ip address add 10.0.0.8/31 dev eth3
        - ip address add 2001:db8:ffff::5:0/127 dev eth3 nodad
    C:
      mgmt-ipv4: 172.29.0.6
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/C.yaml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv6.conf.all.keep_addr_on_down: 1
        net.ipv6.conf.all.forwarding: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
        net.ipv4.conf.all.ignore_routes_with_linkdown: 1
        net.ipv6.conf.all.ignore_routes_with_linkdown: 1
        net.ipv4.ip_nonlocal_bind: 1
      exec:
        - ip route replace unreachable default
        - ip address add 10.255.0.3/32 dev lo
        - ip address add 10.0.0.3/31 dev eth1
        - ip address add 2001:db8:ffff::2:1/127 dev eth1 nodad
        - ip address add 10.0.0.7/31 dev eth2
        - ip address add 2001:db8:ffff::4:1/127 dev eth2 nodad
        - ip address add 10.0.0.10/31 dev eth3
        - ip address add 2001:db8:ffff::6:0/127 dev eth3 nodad
        - ip address add 10.0.0.12/31 dev eth4
        - ip address add 2001:db8:ffff::7:0/127 dev eth4 nodad
        - ip address add 10.0.0.14/31 dev eth5
        - ip address add 2001:db8:ffff::8:0/127 dev eth5 nodad
        - ip address add 10.0.0.16/31 dev eth6
        - ip address add 2001:db8:ffff::9:0/127 dev eth6 nodad
    D:
      mgmt-ipv4: 172.29.0.7
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/D.yaml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv6.conf.all.keep_addr_on_down: 1
        net.ipv6.conf.all.forwarding: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
        net.ipv4.conf.all.ignore_routes_with_linkdown: 1
        net.ipv6.conf.all.ignore_routes_with_linkdown: 1
        net.ipv4.ip_nonlocal_bind: 1
      exec:
        - ip route replace unreachable default
        - ip address add 10.255.0.4/32 dev lo
        - ip address add 10.0.0.5/31 dev eth1
        - ip address add 2001:db8:ffff::3:1/127 dev eth1 nodad
        - ip address add 10.0.0.11/31 dev eth2
        - ip address add 2001:db8:ffff::6:1/127 dev eth2 nodad
        - ip address add 10.0.0.13/31 dev eth3
        - ip address add 2001:db8:ffff::7:1/127 dev eth3 nodad
        - ip address add 10.0.0.18/31 dev eth4
        - ip address add 2001:db8:ffff::a:0/127 dev eth4 nodad
        - ip address add 10.0.0.20/31 dev eth5
        - ip address add 2001:db8:ffff::b:0/127 dev eth5 nodad
    E:
      mgmt-ipv4: 172.29.0.8
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/E.yaml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv6.conf.all.keep_addr_on_down: 1
        net.ipv6.conf.all.forwarding: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
        net.ipv4.conf.all.ignore_routes_with_linkdown: 1
        net.ipv6.conf.all.ignore_routes_with_linkdown: 1
        net.ipv4.ip_nonlocal_bind: 1
      exec:
        - ip route replace unreachable default
        - ip address add 10.255.0.5/32 dev lo
        - ip address add 10.0.0.9/31 dev eth1
        - ip address add 2001:db8:ffff::5:1/127 dev eth1 nodad
        - ip address add 10.0.0.22/31 dev eth2
        - ip address add 2001:db8:ffff::c:0/127 dev eth2 nodad
    F:
      mgmt-ipv4: 172.29.0.9
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/F.yaml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv6.conf.all.keep_addr_on_down: 1
        net.ipv6.conf.all.forwarding: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
        net.ipv4.conf.all.ignore_routes_with_linkdown: 1
        net.ipv6.conf.all.ignore_routes_with_linkdown: 1
        net.ipv4.ip_nonlocal_bind: 1
      exec:
        - ip route replace unreachable default
        - ip address add 10.255.0.6/32 dev lo
        - ip address add 10.0.0.15/31 dev eth1
        - ip address add 2001:db8:ffff::8:1/127 dev eth1 nodad
        - ip address add 10.0.0.19/31 dev eth2
        - ip address add 2001:db8:ffff::a:1/127 dev eth2 nodad
        - ip address add 10.0.0.24/31 dev eth3
        - ip address add 2001:db8:ffff::d:0/127 dev eth3 nodad
        - ip address add 10.0.0.26/31 dev eth4
        - ip address add 2001:db8:ffff::e:0/127 dev eth4 nodad
    G:
      mgmt-ipv4: 172.29.0.10
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/G.yaml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv6.conf.all.keep_addr_on_down: 1
        net.ipv6.conf.all.forwarding: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
        net.ipv4.conf.all.ignore_routes_with_linkdown: 1
        net.ipv6.conf.all.ignore_routes_with_linkdown: 1
        net.ipv4.ip_nonlocal_bind: 1
      exec:
        - ip route replace unreachable default
        - ip address add 10.255.0.7/32 dev lo
        - ip address add 10.0.0.17/31 dev eth1
        - ip address add 2001:db8:ffff::9:1/127 dev eth1 nodad
        - ip address add 10.0.0.21/31 dev eth2
        - ip address add 2001:db8:ffff::b:1/127 dev eth2 nodad
        - ip address add 10.0.0.25/31 dev eth3
        - ip address add 2001:db8:ffff::d:1/127 dev eth3 nodad
        - ip address add 10.0.0.28/31 dev eth4
        - ip address add 2001:db8:ffff::f:0/127 dev eth4 nodad
    H:
      mgmt-ipv4: 172.29.0.11
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/H.yaml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv6.conf.all.keep_addr_on_down: 1
        net.ipv6.conf.all.forwarding: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
        net.ipv4.conf.all.ignore_routes_with_linkdown: 1
        net.ipv6.conf.all.ignore_routes_with_linkdown: 1
        net.ipv4.ip_nonlocal_bind: 1
      exec:
        - ip route replace unreachable default
        - ip address add 10.255.0.8/32 dev lo
        - ip address add 10.0.0.23/31 dev eth1
        - ip address add 2001:db8:ffff::c:1/127 dev eth1 nodad
        - ip address add 10.0.0.27/31 dev eth2
        - ip address add 2001:db8:ffff::e:1/127 dev eth2 nodad
        - ip address add 10.0.0.29/31 dev eth3
        - ip address add 2001:db8:ffff::f:1/127 dev eth3 nodad
        - ip address add 10.0.0.32/31 dev eth4
        - ip address add 2001:db8:ffff::11:0/127 dev eth4 nodad
        - ip route replace 100.64.7.0/24 via 10.0.0.33
        - ip route replace 2001:db8:0:7::/64 via 2001:db8:ffff::11:1
        - ip route replace 198.18.0.0/24 via 10.0.0.33
        - ip route replace 2001:db8:eeee::/64 via 2001:db8:ffff::11:1
        - ip route replace 198.18.1.0/24 via 10.0.0.33
        - ip route replace 2001:db8:eeee:1::/64 via 2001:db8:ffff::11:1
    host-H:
      network-mode: none
      cmd: sh /etc/mpte/supervise.sh iperf3 --server
      sysctls:
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv4.ip_nonlocal_bind: 1
        net.ipv6.ip_nonlocal_bind: 1
      exec:
        - ip address add 10.0.0.33/31 dev eth1
        - ip address add 2001:db8:ffff::11:1/127 dev eth1 nodad
        - ip route replace local 100.64.7.0/24 dev lo
        - ip route replace local 2001:db8:0:7::/64 dev lo
        - ip address add 100.64.7.1 dev lo
        - ip route add default via 10.0.0.32 src 100.64.7.1
        - ip address add 2001:db8:0:7::1 dev lo nodad
        - ip route add default via 2001:db8:ffff::11:0 src 2001:db8:0:7::1
        - ip route replace local 198.18.0.0/24 dev lo
        - ip route replace local 2001:db8:eeee::/64 dev lo
        - ip route replace local 198.18.1.0/24 dev lo
        - ip route replace local 2001:db8:eeee:1::/64 dev lo
  links:
    - {endpoints: ["A:eth1", "B:eth1"], mtu: 9500}
    - {endpoints: ["A:eth2", "C:eth1"], mtu: 9500}
    - {endpoints: ["A:eth3", "D:eth1"], mtu: 9500}
    - {endpoints: ["B:eth2", "C:eth2"], mtu: 9500}
    - {endpoints: ["B:eth3", "E:eth1"], mtu: 9500}
    - {endpoints: ["C:eth3", "D:eth2"], mtu: 9500}
    - {endpoints: ["C:eth4", "D:eth3"], mtu: 9500}
    - {endpoints: ["C:eth5", "F:eth1"], mtu: 9500}
    - {endpoints: ["C:eth6", "G:eth1"], mtu: 9500}
    - {endpoints: ["D:eth4", "F:eth2"], mtu: 9500}
    - {endpoints: ["D:eth5", "G:eth2"], mtu: 9500}
    - {endpoints: ["E:eth2", "H:eth1"], mtu: 9500}
    - {endpoints: ["F:eth3", "G:eth3"], mtu: 9500}
    - {endpoints: ["F:eth4", "H:eth2"], mtu: 9500}
    - {endpoints: ["G:eth4", "H:eth3"], mtu: 9500}
    - {endpoints: ["A:eth4", "host-A:eth1"], mtu: 1500}
    - {endpoints: ["H:eth4", "host-H:eth1"], mtu: 1500}
