asn: 65000
router-id: 10.255.0.6
neighbors:
  - {address: 172.29.0.2, reports: true}
api: "172.29.0.9:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
network: network.yaml
node: F
dataplane: udp
igp: builtin
status-socket: "/run/mpte-F.sock"
sbfd: {all-answer: true}
udp: {tun: mpte0, mtu: 1500, links: {C-F: {local: "10.0.0.15:6635", remote: "10.0.0.14:6635", interface: eth1}, D-F: {local: "10.0.0.19:6635", remote: "10.0.0.18:6635", interface: eth2}, F-G: {local: "10.0.0.24:6635", remote: "10.0.0.25:6635", interface: eth3}, F-H: {local: "10.0.0.26:6635", remote: "10.0.0.27:6635", interface: eth4}}}
