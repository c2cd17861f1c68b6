asn: 65000
router-id: 10.255.0.2
neighbors:
  - {address: 172.29.0.2, reports: true}
  - {address: 172.29.0.3, reports: true}
api: "172.29.0.10:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: B
dataplane: udp
igp: builtin
status-socket: "/run/mpte-B.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {A-B: {local: "10.0.0.1:6635", remote: "10.0.0.0:6635", interface: eth1}, B-D: {local: "10.0.0.4:6635", remote: "10.0.0.5:6635", interface: eth2}}}
