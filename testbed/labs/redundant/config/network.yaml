nodes:
  - {name: A, router-id: 10.255.0.1, router-id6: "fd00:0:1::1", loopbacks: [10.255.0.1/32, 100.64.0.0/24, "2001:db8::/64"], sid: 1, locator: none}
  - {name: B, router-id: 10.255.0.2, router-id6: "fd00:0:2::1", sid: 2, locator: none}
  - {name: C, router-id: 10.255.0.3, router-id6: "fd00:0:3::1", sid: 3, locator: none}
  - {name: D, router-id: 10.255.0.4, router-id6: "fd00:0:4::1", loopbacks: [10.255.0.4/32, 100.64.3.0/24, "2001:db8:0:3::/64"], sid: 4, locator: none}
links:
  - {name: A-B, from: A, to: B, metric: 10, bandwidth: 300G, adj-sids: [24000, 24000], end-x: [none, none], addresses: [10.0.0.0, 10.0.0.1]}
  - {name: A-C, from: A, to: C, metric: 10, bandwidth: 100G, adj-sids: [24001, 24000], end-x: [none, none], addresses: [10.0.0.2, 10.0.0.3]}
  - {name: B-D, from: B, to: D, metric: 10, bandwidth: 300G, adj-sids: [24001, 24000], end-x: [none, none], addresses: [10.0.0.4, 10.0.0.5]}
  - {name: C-D, from: C, to: D, metric: 10, bandwidth: 100G, adj-sids: [24001, 24001], end-x: [none, none], addresses: [10.0.0.6, 10.0.0.7]}
