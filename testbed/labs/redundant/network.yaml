# A wide and a narrow path from A to D.
nodes: [{name: A}, {name: B}, {name: C}, {name: D}]
links:
  - {from: A, to: B, bandwidth: 300G}
  - {from: A, to: C, bandwidth: 100G}
  - {from: B, to: D, bandwidth: 300G}
  - {from: C, to: D, bandwidth: 100G}
