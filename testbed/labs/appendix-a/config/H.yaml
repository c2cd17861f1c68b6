asn: 65000
router-id: 10.255.0.8
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.11:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: H
dataplane: udp
igp: builtin
status-socket: "/run/mpte-H.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {E-H: {local: "10.0.0.23:6635", remote: "10.0.0.22:6635", interface: eth1}, F-H: {local: "10.0.0.27:6635", remote: "10.0.0.26:6635", interface: eth2}, G-H: {local: "10.0.0.29:6635", remote: "10.0.0.28:6635", interface: eth3}}}
steering: {bgp: true, prefixes: [{prefix: 100.64.0.0/24, endpoint: 10.255.0.1}, {prefix: "2001:db8::/64", endpoint: 10.255.0.1}]}
