# Written by mpte clab, which replaces this file and the folder config when run again.
name: redundant
mgmt: {network: clab-redundant, ipv4-subnet: 172.29.0.0/20, external-access: false}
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
    reflector1:
      mgmt-ipv4: 172.29.0.2
      cmd: sh /etc/mpte/supervise.sh mpte reflector --config /etc/mpte/reflector1.yaml
    reflector2:
      mgmt-ipv4: 172.29.0.3
      cmd: sh /etc/mpte/supervise.sh mpte reflector --config /etc/mpte/reflector2.yaml
    controller1:
      mgmt-ipv4: 172.29.0.4
      cmd: sh /etc/mpte/supervise.sh mpte controller --config /etc/mpte/controller1.yaml
      exec: [sh /etc/mpte/secrets.sh]
    controller2:
      mgmt-ipv4: 172.29.0.5
      cmd: sh /etc/mpte/supervise.sh mpte controller --config /etc/mpte/controller2.yaml
    etcd1:
      mgmt-ipv4: 172.29.0.6
      cmd: sh /etc/mpte/supervise.sh etcd --config-file /etc/mpte/etcd1.yaml
    etcd2:
      mgmt-ipv4: 172.29.0.7
      cmd: sh /etc/mpte/supervise.sh etcd --config-file /etc/mpte/etcd2.yaml
    etcd3:
      mgmt-ipv4: 172.29.0.8
      cmd: sh /etc/mpte/supervise.sh etcd --config-file /etc/mpte/etcd3.yaml
    A:
      mgmt-ipv4: 172.29.0.9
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
        - ip address add 10.0.0.8/31 dev eth3
        - ip address add 2001:db8:ffff::5:0/127 dev eth3 nodad
        - ip route replace 100.64.0.0/24 via 10.0.0.9
        - ip route replace 2001:db8::/64 via 2001:db8:ffff::5:1
    host-A:
      network-mode: none
      cmd: sh /etc/mpte/supervise.sh iperf3 --server
      sysctls:
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv4.ip_nonlocal_bind: 1
        net.ipv6.ip_nonlocal_bind: 1
      exec:
        - ip address add 10.0.0.9/31 dev eth1
        - ip address add 2001:db8:ffff::5:1/127 dev eth1 nodad
        - ip route replace local 100.64.0.0/24 dev lo
        - ip route replace local 2001:db8::/64 dev lo
        - ip address add 100.64.0.1 dev lo
        - ip route add default via 10.0.0.8 src 100.64.0.1
        - ip address add 2001:db8::1 dev lo nodad
        - ip route add default via 2001:db8:ffff::5:0 src 2001:db8::1
    B:
      mgmt-ipv4: 172.29.0.10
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
        - ip address add 10.0.0.4/31 dev eth2
        - ip address add 2001:db8:ffff::3:0/127 dev eth2 nodad
    C:
      mgmt-ipv4: 172.29.0.11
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
        - ip address add 10.0.0.6/31 dev eth2
        - ip address add 2001:db8:ffff::4:0/127 dev eth2 nodad
    D:
      mgmt-ipv4: 172.29.0.12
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
        - ip address add 10.0.0.7/31 dev eth2
        - ip address add 2001:db8:ffff::4:1/127 dev eth2 nodad
        - ip address add 10.0.0.10/31 dev eth3
        - ip address add 2001:db8:ffff::6:0/127 dev eth3 nodad
        - ip route replace 100.64.3.0/24 via 10.0.0.11
        - ip route replace 2001:db8:0:3::/64 via 2001:db8:ffff::6:1
        - ip route replace 198.18.0.0/24 via 10.0.0.11
        - ip route replace 2001:db8:eeee::/64 via 2001:db8:ffff::6:1
    host-D:
      network-mode: none
      cmd: sh /etc/mpte/supervise.sh iperf3 --server
      sysctls:
        net.ipv6.conf.all.disable_ipv6: 0
        net.ipv4.ip_nonlocal_bind: 1
        net.ipv6.ip_nonlocal_bind: 1
      exec:
        - ip address add 10.0.0.11/31 dev eth1
        - ip address add 2001:db8:ffff::6:1/127 dev eth1 nodad
        - ip route replace local 100.64.3.0/24 dev lo
        - ip route replace local 2001:db8:0:3::/64 dev lo
        - ip address add 100.64.3.1 dev lo
        - ip route add default via 10.0.0.10 src 100.64.3.1
        - ip address add 2001:db8:0:3::1 dev lo nodad
        - ip route add default via 2001:db8:ffff::6:0 src 2001:db8:0:3::1
        - ip route replace local 198.18.0.0/24 dev lo
        - ip route replace local 2001:db8:eeee::/64 dev lo
  links:
    - {endpoints: ["A:eth1", "B:eth1"], mtu: 9500}
    - {endpoints: ["A:eth2", "C:eth1"], mtu: 9500}
    - {endpoints: ["B:eth2", "D:eth1"], mtu: 9500}
    - {endpoints: ["C:eth2", "D:eth2"], mtu: 9500}
    - {endpoints: ["A:eth3", "host-A:eth1"], mtu: 1500}
    - {endpoints: ["D:eth3", "host-D:eth1"], mtu: 1500}
