asn: 65000
router-id: 10.255.0.4
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.7:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: D
dataplane: udp
igp: builtin
status-socket: "/run/mpte-D.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {A-D: {local: "10.0.0.5:6635", remote: "10.0.0.4:6635", interface: eth1}, C-D-2: {local: "10.0.0.13:6635", remote: "10.0.0.12:6635", interface: eth3}, C-D: {local: "10.0.0.11:6635", remote: "10.0.0.10:6635", interface: eth2}, D-F: {local: "10.0.0.18:6635", remote: "10.0.0.19:6635", interface: eth4}, D-G: {local: "10.0.0.20:6635", remote: "10.0.0.21:6635", interface: eth5}}}
