asn: 65000
router-id: 10.255.0.1
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.4:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: ABR1
dataplane: udp
igp: builtin
status-socket: "/run/mpte-ABR1.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {ABR1-P1: {local: "10.0.0.0:6635", remote: "10.0.0.1:6635", interface: eth1}, ABR1-P2: {local: "10.0.0.2:6635", remote: "10.0.0.3:6635", interface: eth2}, PE1-ABR1: {local: "10.0.0.4:6635", remote: "10.0.0.5:6635", interface: eth3}, PE2-ABR1: {local: "10.0.0.6:6635", remote: "10.0.0.7:6635", interface: eth4}}}
steering: {bgp: true, prefixes: [{prefix: 198.18.0.0/24, color: 100}, {prefix: "2001:db8:eeee::/64", color: 100}, {prefix: 100.64.3.0/24, endpoint: 10.255.0.4}, {prefix: "2001:db8:0:3::/64", endpoint: 10.255.0.4}, {prefix: 100.64.4.0/24, endpoint: 10.255.0.5}, {prefix: "2001:db8:0:4::/64", endpoint: 10.255.0.5}, {prefix: 100.64.5.0/24, endpoint: 10.255.0.6}, {prefix: "2001:db8:0:5::/64", endpoint: 10.255.0.6}]}
