asn: 65000
router-id: 10.255.0.1
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.4:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: A
dataplane: udp
igp: builtin
status-socket: "/run/mpte-A.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {A-B: {local: "10.0.0.0:6635", remote: "10.0.0.1:6635", interface: eth1}, A-C: {local: "10.0.0.2:6635", remote: "10.0.0.3:6635", interface: eth2}, A-D: {local: "10.0.0.4:6635", remote: "10.0.0.5:6635", interface: eth3}}}
steering: {bgp: true, prefixes: [{prefix: 198.18.0.0/24, color: 51}, {prefix: "2001:db8:eeee::/64", color: 51}, {prefix: 198.18.1.0/24, color: 50}, {prefix: "2001:db8:eeee:1::/64", color: 50}, {prefix: 100.64.7.0/24, endpoint: 10.255.0.8}, {prefix: "2001:db8:0:7::/64", endpoint: 10.255.0.8}]}
