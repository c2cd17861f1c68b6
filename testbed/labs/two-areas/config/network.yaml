nodes:
  - {name: ABR1, router-id: 10.255.0.1, router-id6: "fd00:0:1::1", loopbacks: [10.255.0.1/32, 100.64.0.0/24, "2001:db8::/64"], sid: 1, locator: none}
  - {name: P1, router-id: 10.255.0.2, router-id6: "fd00:0:2::1", sid: 2, locator: none}
  - {name: P2, router-id: 10.255.0.3, router-id6: "fd00:0:3::1", sid: 3, locator: none}
  - {name: PE1, router-id: 10.255.0.4, router-id6: "fd00:0:4::1", loopbacks: [10.255.0.4/32, 100.64.3.0/24, "2001:db8:0:3::/64"], sid: 4, locator: none}
  - {name: PE2, router-id: 10.255.0.5, router-id6: "fd00:0:5::1", loopbacks: [10.255.0.5/32, 100.64.4.0/24, "2001:db8:0:4::/64"], sid: 5, locator: none}
  - {name: PE3, router-id: 10.255.0.6, router-id6: "fd00:0:6::1", loopbacks: [10.255.0.6/32, 100.64.5.0/24, "2001:db8:0:5::/64"], sid: 6, locator: none}
links:
  - {name: ABR1-P1, from: ABR1, to: P1, metric: 10, bandwidth: 300G, area: ["0"], adj-sids: [24000, 24000], end-x: [none, none], addresses: [10.0.0.0, 10.0.0.1]}
  - {name: ABR1-P2, from: ABR1, to: P2, metric: 10, bandwidth: 100G, area: ["0"], adj-sids: [24001, 24000], end-x: [none, none], addresses: [10.0.0.2, 10.0.0.3]}
  - {name: PE1-ABR1, from: ABR1, to: PE1, metric: 10, bandwidth: 400G, area: ["1"], adj-sids: [24002, 24000], end-x: [none, none], addresses: [10.0.0.4, 10.0.0.5]}
  - {name: PE2-ABR1, from: ABR1, to: PE2, metric: 10, bandwidth: 400G, area: ["1"], adj-sids: [24003, 24000], end-x: [none, none], addresses: [10.0.0.6, 10.0.0.7]}
  - {name: P1-PE3, from: P1, to: PE3, metric: 10, bandwidth: 300G, area: ["0"], adj-sids: [24001, 24000], end-x: [none, none], addresses: [10.0.0.8, 10.0.0.9]}
  - {name: P2-PE3, from: P2, to: PE3, metric: 10, bandwidth: 100G, area: ["0"], adj-sids: [24001, 24001], end-x: [none, none], addresses: [10.0.0.10, 10.0.0.11]}
