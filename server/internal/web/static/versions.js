// Turns a tunnel's status into the DAG of each of its versions, from the lists that its nodes were sent.

import {hopKey, sum} from './format.js';

const leaving = (policy) => ['retiring', 'withdrawing', 'withdrawn'].includes(policy.state);

// versionOf returns the version that a policy belongs to. An ingress belongs to the one that it sends traffic into.
export function versionOf(status, policy) {
  return leaving(policy) || (policy.role === 'ingress' && policy.state !== 'planned') ? policy.version : status.version;
}

// versions returns {number, color, nodes, edges, switched, ingresses} for each version, oldest first.
// switched is how many of the ingresses send into it. An ingress replaces its lists in place, so the
// status cannot say how an old version was entered: entries, if given, remembers that between calls.
export function versions(status, entries = new Map()) {
  const policies = status.policies.filter((p) => p.state !== 'withdrawn');
  const ingresses = policies.filter((p) => p.role === 'ingress' && !leaving(p));
  const numbers = [...new Set(policies.map((p) => versionOf(status, p)))].sort((a, b) => a - b);
  return numbers.map((number) => {
    const own = policies.filter((p) => versionOf(status, p) === number), goal = number === status.version && status.plan;
    const behind = goal ? ingresses.filter((p) => !own.includes(p)).map((p) => plannedIngress(status, p)) : [];
    const entering = own.filter((p) => p.role === 'ingress'), known = entries.get(number) ?? [];
    const left = goal ? [] : known.filter((p) => !entering.some((q) => q.node === p.node)).map((p) => ({...p, state: 'switched', share: 0}));
    entries.set(number, [...entering, ...left]);
    return {
      number, color: own.find((p) => p.role === 'junction')?.color, ingresses: ingresses.length,
      switched: ingresses.filter((p) => own.includes(p) && p.state !== 'planned').length,
      ...graph([...own, ...behind, ...left], goal ? status.plan.hops : []),
    };
  });
}

function plannedIngress({name, plan}, ingress) {
  const planned = plan.policies.find((p) => p.tunnel === name && p.headend.name === ingress.node);
  return {...ingress, state: 'planned', reason: '', repairing: false, backups: [], lists: (planned?.lists ?? []).map((list) => ({weight: list.weight, detail: {list}}))};
}

// inUse returns the lists that a policy forwards on.
export function inUse(policy) {
  const working = policy.lists.filter((l) => !l.down);
  return working.length > 0 && !policy.repairing ? working : policy.backups.filter((l) => !l.down);
}

// shares returns the part of the tunnel's traffic that each list carries.
function shares(policies) {
  const junctions = new Map(policies.filter((p) => p.role === 'junction').map((p) => [p.node, p]));
  const next = ({detail: {list}}) => list.junction && junctions.get(list.to);
  const downstreamFirst = [], seen = new Set();
  const visit = (policy) => {
    if (!policy || seen.has(policy)) return;
    seen.add(policy);
    inUse(policy).forEach((l) => visit(next(l)));
    downstreamFirst.push(policy);
  };
  policies.forEach(visit);
  const entering = new Map(policies.map((p) => [p, p.role === 'ingress' ? p.share : 0])), carried = new Map();
  for (const policy of downstreamFirst.reverse()) {
    const lists = inUse(policy), total = sum(lists.map((l) => l.weight));
    for (const l of lists) {
      carried.set(l, entering.get(policy) * l.weight / total);
      if (next(l)) entering.set(next(l), entering.get(next(l)) + carried.get(l));
    }
  }
  return carried;
}

// An edge's kind is one of these. Where lists of several kinds cross it, the last wins.
const kinds = ['unused', 'backup', 'down', 'spent', 'planned', 'path', 'repair'];

function kindOf(policy, share) {
  if (share === undefined) return 'down';
  if (policy.state === 'planned') return 'planned';
  return share === 0 && (leaving(policy) || policy.state === 'switched') ? 'spent' : 'path';
}

function graph(policies, plannedHops) {
  const nodes = new Map(), edges = new Map(), carried = shares(policies);
  const node = (name) => nodes.get(name) ?? nodes.set(name, {name, role: 'transit', policies: []}).get(name);
  const cross = ({link, from, to}, kind) => {
    const key = hopKey(link, from), edge = edges.get(key) ?? {key, link, from, to, kind, share: 0, weights: []};
    if (kinds.indexOf(kind) > kinds.indexOf(edge.kind)) edge.kind = kind;
    return edges.set(key, edge).get(key);
  };
  for (const hop of plannedHops) cross(hop, 'unused');
  for (const policy of policies) {
    node(policy.node).policies.push(policy);
    for (const l of [...policy.lists, ...policy.backups]) {
      const {list} = l.detail, primary = policy.lists.includes(l);
      const kind = primary ? kindOf(policy, carried.get(l)) : carried.has(l) ? 'repair' : 'backup';
      for (const hop of list.hops) {
        const edge = cross(hop, kind);
        edge.share += (carried.get(l) ?? 0) * hop.share;
        if (primary && hop.from === policy.node) edge.weights.push(l.weight);
      }
      if (!list.junction) Object.assign(node(list.to), {role: 'egress', via: list.via});
    }
  }
  for (const {from, to} of edges.values()) [from, to].forEach(node);
  for (const n of nodes.values()) {
    if (n.policies.some((p) => p.role === 'ingress')) n.role = 'ingress';
    else if (n.policies.length > 0 && n.role !== 'egress') n.role = 'junction';
  }
  return {nodes, edges, carried};
}
