asn: 65000
router-id: 10.255.0.5
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.8:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: E
dataplane: udp
igp: builtin
status-socket: "/run/mpte-E.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {B-E: {local: "10.0.0.9:6635", remote: "10.0.0.8:6635", interface: eth1}, E-H: {local: "10.0.0.22:6635", remote: "10.0.0.23:6635", interface: eth2}}}
