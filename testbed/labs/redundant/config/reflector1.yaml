asn: 65000
router-id: 172.29.0.2
listen: "0.0.0.0:179"
neighbors:
  - {range: 172.29.0.0/20, reports: true}
