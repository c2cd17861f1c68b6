tunnels:
  - {name: a-to-d, color: 50, ingresses: [A], egresses: [D]}
