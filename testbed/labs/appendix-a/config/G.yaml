asn: 65000
router-id: 10.255.0.7
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.10:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: G
dataplane: udp
igp: builtin
status-socket: "/run/mpte-G.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {C-G: {local: "10.0.0.17:6635", remote: "10.0.0.16:6635", interface: eth1}, D-G: {local: "10.0.0.21:6635", remote: "10.0.0.20:6635", interface: eth2}, F-G: {local: "10.0.0.25:6635", remote: "10.0.0.24:6635", interface: eth3}, G-H: {local: "10.0.0.28:6635", remote: "10.0.0.29:6635", interface: eth4}}}
