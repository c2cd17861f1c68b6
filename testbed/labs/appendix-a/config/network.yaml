affinities: {red: 0}
nodes:
  - {name: A, router-id: 10.255.0.1, router-id6: "fd00:0:1::1", loopbacks: [10.255.0.1/32, 100.64.0.0/24, "2001:db8::/64"], sid: 1, locator: none}
  - {name: B, router-id: 10.255.0.2, router-id6: "fd00:0:2::1", sid: 2, locator: none}
  - {name: C, router-id: 10.255.0.3, router-id6: "fd00:0:3::1", sid: 3, locator: none}
  - {name: D, router-id: 10.255.0.4, router-id6: "fd00:0:4::1", sid: 4, locator: none}
  - {name: E, router-id: 10.255.0.5, router-id6: "fd00:0:5::1", sid: 5, locator: none}
  - {name: F, router-id: 10.255.0.6, router-id6: "fd00:0:6::1", sid: 6, locator: none}
  - {name: G, router-id: 10.255.0.7, router-id6: "fd00:0:7::1", sid: 7, locator: none}
  - {name: H, router-id: 10.255.0.8, router-id6: "fd00:0:8::1", loopbacks: [10.255.0.8/32, 100.64.7.0/24, "2001:db8:0:7::/64"], sid: 8, locator: none}
links:
  - {name: A-B, from: A, to: B, metric: 10, adj-sids: [24000, 24000], end-x: [none, none], addresses: [10.0.0.0, 10.0.0.1]}
  - {name: A-C, from: A, to: C, metric: 10, adj-sids: [24001, 24000], end-x: [none, none], addresses: [10.0.0.2, 10.0.0.3]}
  - {name: A-D, from: A, to: D, metric: 20, adj-sids: [24002, 24000], end-x: [none, none], addresses: [10.0.0.4, 10.0.0.5]}
  - {name: B-C, from: B, to: C, metric: 10, adj-sids: [24001, 24001], end-x: [none, none], addresses: [10.0.0.6, 10.0.0.7]}
  - {name: B-E, from: B, to: E, metric: 10, adj-sids: [24002, 24000], end-x: [none, none], addresses: [10.0.0.8, 10.0.0.9]}
  - {name: C-D, from: C, to: D, metric: 5, adj-sids: [24002, 24001], end-x: [none, none], addresses: [10.0.0.10, 10.0.0.11]}
  - {name: C-D-2, from: C, to: D, metric: 5, adj-sids: [24003, 24002], end-x: [none, none], addresses: [10.0.0.12, 10.0.0.13]}
  - {name: C-F, from: C, to: F, metric: 5, adj-sids: [24004, 24000], end-x: [none, none], addresses: [10.0.0.14, 10.0.0.15]}
  - {name: C-G, from: C, to: G, metric: 5, adj-sids: [24005, 24000], end-x: [none, none], addresses: [10.0.0.16, 10.0.0.17]}
  - {name: D-F, from: D, to: F, metric: 5, adj-sids: [24003, 24001], end-x: [none, none], addresses: [10.0.0.18, 10.0.0.19]}
  - {name: D-G, from: D, to: G, metric: 5, adj-sids: [24004, 24001], end-x: [none, none], addresses: [10.0.0.20, 10.0.0.21]}
  - {name: E-H, from: E, to: H, metric: 10, adj-sids: [24001, 24000], end-x: [none, none], addresses: [10.0.0.22, 10.0.0.23]}
  - {name: F-G, from: F, to: G, metric: 5, affinities: [red], adj-sids: [24002, 24002], end-x: [none, none], addresses: [10.0.0.24, 10.0.0.25]}
  - {name: F-H, from: F, to: H, metric: 10, adj-sids: [24003, 24001], end-x: [none, none], addresses: [10.0.0.26, 10.0.0.27]}
  - {name: G-H, from: G, to: H, metric: 10, adj-sids: [24003, 24002], end-x: [none, none], addresses: [10.0.0.28, 10.0.0.29]}
