asn: 65000
router-id: 172.29.0.3
neighbors:
  - {address: 172.29.0.2}
api: "0.0.0.0:8479"
access: {cert: "/run/secrets/cert.pem", key: "/run/secrets/key.pem", users: [{name: lab, role: read-write, token-file: "/run/secrets/token"}]}
state: "/run/mpte-controller.db"
agents: {addresses: {10.255.0.1: "172.29.0.4:8479", 10.255.0.2: "172.29.0.5:8479", 10.255.0.3: "172.29.0.6:8479", 10.255.0.4: "172.29.0.7:8479", 10.255.0.5: "172.29.0.8:8479", 10.255.0.6: "172.29.0.9:8479", 10.255.0.7: "172.29.0.10:8479", 10.255.0.8: "172.29.0.11:8479"}, credentials: {ca: "/run/secrets/cert.pem", token-file: "/run/secrets/token"}}
network: overlay.yaml
