asn: 65000
router-id: 10.255.0.3
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.6:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: P2
dataplane: udp
igp: builtin
status-socket: "/run/mpte-P2.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {ABR1-P2: {local: "10.0.0.3:6635", remote: "10.0.0.2:6635", interface: eth1}, P2-PE3: {local: "10.0.0.10:6635", remote: "10.0.0.11:6635", interface: eth2}}}
