asn: 65000
router-id: 10.255.0.4
neighbors:
  - {address: 172.29.0.2, reports: true}
  - {address: 172.29.0.3, reports: true}
api: "172.29.0.12:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: D
dataplane: udp
igp: builtin
status-socket: "/run/mpte-D.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {B-D: {local: "10.0.0.5:6635", remote: "10.0.0.4:6635", interface: eth1}, C-D: {local: "10.0.0.7:6635", remote: "10.0.0.6:6635", interface: eth2}}}
steering: {bgp: true, prefixes: [{prefix: 100.64.0.0/24, endpoint: 10.255.0.1}, {prefix: "2001:db8::/64", endpoint: 10.255.0.1}]}
