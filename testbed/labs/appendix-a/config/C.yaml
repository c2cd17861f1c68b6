asn: 65000
router-id: 10.255.0.3
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.6:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: C
dataplane: udp
igp: builtin
status-socket: "/run/mpte-C.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {A-C: {local: "10.0.0.3:6635", remote: "10.0.0.2:6635", interface: eth1}, B-C: {local: "10.0.0.7:6635", remote: "10.0.0.6:6635", interface: eth2}, C-D-2: {local: "10.0.0.12:6635", remote: "10.0.0.13:6635", interface: eth4}, C-D: {local: "10.0.0.10:6635", remote: "10.0.0.11:6635", interface: eth3}, C-F: {local: "10.0.0.14:6635", remote: "10.0.0.15:6635", interface: eth5}, C-G: {local: "10.0.0.16:6635", remote: "10.0.0.17:6635", interface: eth6}}}
