// What every view shares: the topology, peers and events, as last read.

import {hopKey} from './format.js';

export const network = {
  nodes: new Map(), // by name
  links: new Map(), // one for each direction, by hopKey
  shape: 0, // changes when a node or link is first seen
  peers: [],
  events: [],
  states: {}, // how many tunnels are in each
  problems: [],
  paused: '',
  controllers: [], // none if this one is alone
  storeFault: '',
};

// learn keeps what has left the topology, as lost, so that a failure shows instead of vanishing.
export function learn({topology, loads, drained, silent, problems, paused}, {peers, controllers, storeFault}) {
  const known = network.nodes.size + network.links.size;
  for (const element of [...network.nodes.values(), ...network.links.values()]) {
    Object.assign(element, {state: 'lost', load: 0, utilization: 0});
  }
  const stateOf = (element, kind) => (element.unusable ? 'unusable' : drained.some((d) => d[kind] === element.name) ? 'drained' : 'up');
  for (const node of topology?.nodes ?? []) {
    network.nodes.set(node.name, {...node, state: stateOf(node, 'node')});
  }
  for (const link of topology?.links ?? []) {
    network.links.set(hopKey(link.name, link.from), {...link, state: silent.includes(link.name) ? 'silent' : stateOf(link, 'link'), load: 0, utilization: 0});
  }
  for (const {link, from, bandwidth, utilization} of loads) {
    Object.assign(network.links.get(hopKey(link, from)) ?? {}, {load: bandwidth, utilization});
  }
  if (network.nodes.size + network.links.size > known) network.shape++;
  Object.assign(network, {peers, controllers, storeFault, problems, paused});
}

export function forgetLost() {
  for (const elements of [network.nodes, network.links]) {
    for (const [key, element] of elements) if (element.state === 'lost') elements.delete(key);
  }
}

// record adds events, after at most keep of the earlier ones.
export function record(events, keep) {
  network.events = [...network.events.slice(Math.max(0, network.events.length - keep)), ...events];
}
