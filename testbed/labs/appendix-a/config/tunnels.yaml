tunnels:
  - {name: computed, color: 51, ingresses: [A], egresses: [H], slack: "15", exclude-any: [red]}
  - {name: as-drawn, color: 50, ingresses: [A], egresses: [H], junctions: [B, C, D, F, G], dag: {A: {B: 1, C: 1, D: 1}, B: {E: 1}, C: {B: 1, D: 1, F: 1, G: 1}, D: {F: 1, G: 1}, E: {H: 1}, F: {H: 1}, G: {H: 1}}}
