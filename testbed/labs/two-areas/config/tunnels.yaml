tunnels:
  - {name: core, color: 100, ingresses: [ABR1], egresses: [PE3]}
  - {name: pe1, color: 50, ingresses: [PE1], egresses: [PE3], via: [core]}
  - {name: pe2, color: 51, ingresses: [PE2], egresses: [PE3], via: [core]}
