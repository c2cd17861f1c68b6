asn: 65000
router-id: 172.29.0.3
neighbors:
  - {address: 172.29.0.2}
state: "/run/mpte-controller.db"
network: overlay.yaml
