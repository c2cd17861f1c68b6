# Written by mpte clab, which replaces this file and the folder config when run again.
name: two-areas
mgmt: {network: clab-two-areas, ipv4-subnet: 172.29.0.0/20, external-access: false}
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
    ABR1:
      mgmt-ipv4: 172.29.0.4
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/ABR1.yaml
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
        - ip address add 10.0.0.6/31 dev eth4
        - ip address add 2001:db8:ffff::4:0/127 dev eth4 nodad
        - ip address add 10.0.0.12/31 dev eth5
        - ip address add 2001:db8:ffff::7:0/127 dev eth5 nodad
        - ip route replace 100.64.0.0/24 via 10.0.0.13
        - ip route replace 2001:db8::/64 via 2001:db8:ffff::7:1
    host-ABR1:
      network-mode: none
      cmd: sh /etc/mpte/supervise.sh iperf3 --server
      sysctls:
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv4.ip_nonlocal_bind: 1
        net.ipv6.ip_nonlocal_bind: 1
      exec:
        - ip address add 10.0.0.13/31 dev eth1
        - ip address add 2001:db8:ffff::7:1/127 dev eth1 nodad
        - ip route replace local 100.64.0.0/24 dev lo
        - ip route replace local 2001:db8::/64 dev lo
        - ip address add 100.64.0.1 dev lo
        - ip route add default via 10.0.0.12 src 100.64.0.1
        - ip address add 2001:db8::1 dev lo nodad
        - ip route add default via 2001:db8:ffff::7:0 src 2001:db8::1
    P1:
      mgmt-ipv4: 172.29.0.5
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/P1.yaml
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
        - ip address add 10.0.0.8/31 dev eth2
        - ip address add 2001:db8:ffff::5:0/127 dev eth2 nodad
    P2:
      mgmt-ipv4: 172.29.0.6
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/P2.yaml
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
        - ip address add 10.0.0.10/31 dev eth2
        - ip address add 2001:db8:ffff::6:0/127 dev eth2 nodad
    PE1:
      mgmt-ipv4: 172.29.0.7
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/PE1.yaml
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
        - ip address add 10.0.0.16/31 dev eth2
        - ip address add 2001:db8:ffff::9:0/127 dev eth2 nodad
        - ip route replace 100.64.3.0/24 via 10.0.0.17
        - ip route replace 2001:db8:0:3::/64 via 2001:db8:ffff::9:1
    host-PE1:
      network-mode: none
      cmd: sh /etc/mpte/supervise.sh iperf3 --server
      sysctls:
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv4.ip_nonlocal_bind: 1
        net.ipv6.ip_nonlocal_bind: 1
      exec:
        - ip address add 10.0.0.17/31 dev eth1
        - ip address add 2001:db8:ffff::9:1/127 dev eth1 nodad
        - ip route replace local 100.64.3.0/24 dev lo
        - ip route replace local 2001:db8:0:3::/64 dev lo
        - ip address add 100.64.3.1 dev lo
        - ip route add default via 10.0.0.16 src 100.64.3.1
        - ip address add 2001:db8:0:3::1 dev lo nodad
        - ip route add default via 2001:db8:ffff::9:0 src 2001:db8:0:3::1
    PE2:
      mgmt-ipv4: 172.29.0.8
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/PE2.yaml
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
        - ip address add 10.0.0.7/31 dev eth1
        - ip address add 2001:db8:ffff::4:1/127 dev eth1 nodad
        - ip address add 10.0.0.18/31 dev eth2
        - ip address add 2001:db8:ffff::a:0/127 dev eth2 nodad
        - ip route replace 100.64.4.0/24 via 10.0.0.19
        - ip route replace 2001:db8:0:4::/64 via 2001:db8:ffff::a:1
    host-PE2:
      network-mode: none
      cmd: sh /etc/mpte/supervise.sh iperf3 --server
      sysctls:
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv4.ip_nonlocal_bind: 1
        net.ipv6.ip_nonlocal_bind: 1
      exec:
        - ip address add 10.0.0.19/31 dev eth1
        - ip address add 2001:db8:ffff::a:1/127 dev eth1 nodad
        - ip route replace local 100.64.4.0/24 dev lo
        - ip route replace local 2001:db8:0:4::/64 dev lo
        - ip address add 100.64.4.1 dev lo
        - ip route add default via 10.0.0.18 src 100.64.4.1
        - ip address add 2001:db8:0:4::1 dev lo nodad
        - ip route add default via 2001:db8:ffff::a:0 src 2001:db8:0:4::1
    PE3:
      mgmt-ipv4: 172.29.0.9
      cmd: sh /etc/mpte/supervise.sh mpte agent --config /etc/mpte/PE3.yaml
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
        - ip address add 10.0.0.9/31 dev eth1
        - ip address add 2001:db8:ffff::5:1/127 dev eth1 nodad
        - ip address add 10.0.0.11/31 dev eth2
        - ip address add 2001:db8:ffff::6:1/127 dev eth2 nodad
        - ip address add 10.0.0.14/31 dev eth3
        - ip address add 2001:db8:ffff::8:0/127 dev eth3 nodad
        - ip route replace 100.64.5.0/24 via 10.0.0.15
        - ip route replace 2001:db8:0:5::/64 via 2001:db8:ffff::8:1
        - ip route replace 198.18.0.0/24 via 10.0.0.15
        - ip route replace 2001:db8:eeee::/64 via 2001:db8:ffff::8:1
        - ip route replace 198.18.1.0/24 via 10.0.0.15
        - ip route replace 2001:db8:eeee:1::/64 via 2001:db8:ffff::8:1
        - ip route replace 198.18.2.0/24 via 10.0.0.15
        - ip route replace 2001:db8:eeee:2::/64 via 2001:db8:ffff::8:1
    host-PE3:
      network-mode: none
      cmd: sh /etc/mpte/supervise.sh iperf3 --server
      sysctls:
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv4.ip_nonlocal_bind: 1
        net.ipv6.ip_nonlocal_bind: 1
      exec:
        - ip address add 10.0.0.15/31 dev eth1
        - ip address add 2001:db8:ffff::8:1/127 dev eth1 nodad
        - ip route replace local 100.64.5.0/24 dev lo
        - ip route replace local 2001:db8:0:5::/64 dev lo
        - ip address add 100.64.5.1 dev lo
        - ip route add default via 10.0.0.14 src 100.64.5.1
        - ip address add 2001:db8:0:5::1 dev lo nodad
        - ip route add default via 2001:db8:ffff::8:0 src 2001:db8:0:5::1
        - ip route replace local 198.18.0.0/24 dev lo
        - ip route replace local 2001:db8:eeee::/64 dev lo
        - ip route replace local 198.18.1.0/24 dev lo
        - ip route replace local 2001:db8:eeee:1::/64 dev lo
        - ip route replace local 198.18.2.0/24 dev lo
        - ip route replace local 2001:db8:eeee:2::/64 dev lo
  links:
    - {endpoints: ["ABR1:eth1", "P1:eth1"], mtu: 9500}
    - {endpoints: ["ABR1:eth2", "P2:eth1"], mtu: 9500}
    - {endpoints: ["ABR1:eth3", "PE1:eth1"], mtu: 9500}
    - {endpoints: ["ABR1:eth4", "PE2:eth1"], mtu: 9500}
    - {endpoints: ["P1:eth2", "PE3:eth1"], mtu: 9500}
    - {endpoints: ["P2:eth2", "PE3:eth2"], mtu: 9500}
    - {endpoints: ["ABR1:eth5", "host-ABR1:eth1"], mtu: 1500}
    - {endpoints: ["PE3:eth3", "host-PE3:eth1"], mtu: 1500}
    - {endpoints: ["PE1:eth2", "host-PE1:eth1"], mtu: 1500}
    - {endpoints: ["PE2:eth2", "host-PE2:eth1"], mtu: 1500}
