# Two edge routers in area 1 reach PE3 across area 0, which has a wide and a narrow path.
nodes: [{name: PE1}, {name: PE2}, {name: ABR1}, {name: P1}, {name: P2}, {name: PE3}]
links:
  - {from: PE1, to: ABR1, area: 1, bandwidth: 400G}
  - {from: PE2, to: ABR1, area: 1, bandwidth: 400G}
  - {from: ABR1, to: P1, area: 0, bandwidth: 300G}
  - {from: ABR1, to: P2, area: 0, bandwidth: 100G}
  - {from: P1, to: PE3, area: 0, bandwidth: 300G}
  - {from: P2, to: PE3, area: 0, bandwidth: 100G}
