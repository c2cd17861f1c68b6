asn: 65000
router-id: 10.255.0.6
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.9:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: PE3
dataplane: udp
igp: builtin
status-socket: "/run/mpte-PE3.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {P1-PE3: {local: "10.0.0.9:6635", remote: "10.0.0.8:6635", interface: eth1}, P2-PE3: {local: "10.0.0.11:6635", remote: "10.0.0.10:6635", interface: eth2}}}
steering: {bgp: true, prefixes: [{prefix: 100.64.0.0/24, endpoint: 10.255.0.1}, {prefix: "2001:db8::/64", endpoint: 10.255.0.1}, {prefix: 100.64.3.0/24, endpoint: 10.255.0.4}, {prefix: "2001:db8:0:3::/64", endpoint: 10.255.0.4}, {prefix: 100.64.4.0/24, endpoint: 10.255.0.5}, {prefix: "2001:db8:0:4::/64", endpoint: 10.255.0.5}]}
