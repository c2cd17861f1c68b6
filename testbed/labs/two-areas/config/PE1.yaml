asn: 65000
router-id: 10.255.0.4
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.7:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: PE1
dataplane: udp
igp: builtin
status-socket: "/run/mpte-PE1.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {PE1-ABR1: {local: "10.0.0.5:6635", remote: "10.0.0.4:6635", interface: eth1}}}
steering: {bgp: true, prefixes: [{prefix: 198.18.1.0/24, color: 50}, {prefix: "2001:db8:eeee:1::/64", color: 50}, {prefix: 100.64.0.0/24, endpoint: 10.255.0.1}, {prefix: "2001:db8::/64", endpoint: 10.255.0.1}, {prefix: 100.64.4.0/24, endpoint: 10.255.0.5}, {prefix: "2001:db8:0:4::/64", endpoint: 10.255.0.5}, {prefix: 100.64.5.0/24, endpoint: 10.255.0.6}, {prefix: "2001:db8:0:5::/64", endpoint: 10.255.0.6}]}
