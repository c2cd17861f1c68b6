// Draws DAGs, which the controller lays out.

import {helper} from './api.js';
import {empty, h, legend, plain, toneOf} from './dom.js';
import {percent, shortened, textWidth} from './format.js';

const mostEdges = 400; // as in helpers.go
const nodeHeight = 40;
const labelSize = {x: 66, y: 18};
const pad = 10;
const leastScale = 0.7;
const keptLayouts = 16;

const title = (node) => shortened(plain(node.name));
const subtitle = ({policies, role, via}) => (policies.length ? policies.map((p) => (p.repairing ? 'repairing' : p.state)).join(' / ') : via ? `via ${shortened(via, 14)}` : role);
const nodeWidth = (node) => Math.max(node.policies.length > 1 || node.via ? 124 : 72, textWidth(title(node), '600 13px') + 22);

const layouts = new Map(); // the latest few, by shape

async function layOut(nodes, edges) {
  const index = new Map(nodes.map((node, i) => [node.name, i]));
  const shape = {
    nodes: nodes.map((node) => ({x: nodeWidth(node), y: nodeHeight})),
    edges: edges.map((e) => ({from: index.get(e.from), to: index.get(e.to), label: e.kind === 'backup' ? {x: 1, y: 1} : labelSize, slight: e.kind === 'backup'})),
  };
  const key = JSON.stringify(shape);
  if (!layouts.has(key)) {
    if (layouts.size >= keptLayouts) layouts.delete(layouts.keys().next().value);
    layouts.set(key, await helper('layout', shape));
  }
  return layouts.get(key);
}

// panes draws graphs to one scale, side by side if they are narrow. headings has one for each.
export async function panes(graphs, headings, {backups}) {
  const drawn = await Promise.all(graphs.map(async (graph) => {
    const edges = [...graph.edges.keys()].sort().map((key) => graph.edges.get(key)).filter((e) => backups || e.kind !== 'backup');
    const nodes = [...new Set(edges.flatMap((e) => [e.from, e.to]))].sort().map((name) => graph.nodes.get(name));
    return {nodes, edges, layout: edges.length <= mostEdges && await layOut(nodes, edges)};
  }));
  const width = Math.max(...drawn.map(({layout}) => (layout ? layout.size.x : 0))) + 2 * pad;
  const drawing = ({nodes, edges, layout}) => h('div.scroll',
    h('svg.dag', {viewBox: `${layout.size.x + pad - width} ${-pad} ${width} ${layout.size.y + 2 * pad}`, role: 'img', 'aria-label': 'DAG', 'data-width': width},
      edges.map((edge, i) => drawEdge(edge, layout.routes[i])),
      edges.map((edge, i) => drawLabel(edge, layout.labels[i])),
      nodes.map((node, i) => drawNode(node, layout.nodes[i]))));
  return [
    (width * leastScale > 900 || drawn.some(({layout}) => layout.size?.y > 600)) && h('label.shrink', h('input', {type: 'checkbox'}), ' Shrink to fit'),
    h('div.panes', {class: width > 640 && 'wide'}, drawn.map((d, i) => h('div.pane', h('h3', headings[i]), d.layout ? drawing(d) : empty(`Its ${d.edges.length} links are too many to draw here.`)))),
    legend({
      ingress: 'ingress', junction: 'junction', transit: 'transit', egress: 'egress',
      path: 'weight · share', planned: 'not yet sent', backup: 'backup', repair: 'backup in use', lost: 'down',
    }),
  ];
}

// fit lets the drawings under root shrink until their text is small, and then scroll.
// The content security policy forbids a style attribute, so this follows show.
export function fit(root) {
  for (const drawing of root.querySelectorAll('svg.dag')) {
    Object.assign(drawing.style, {minWidth: `${drawing.dataset.width * leastScale}px`, maxWidth: `${drawing.dataset.width * 1.15}px`});
  }
}

function drawNode(node, {x, y}) {
  const width = nodeWidth(node), states = node.policies.map((p) => toneOf(p.repairing ? 'repairing' : p.state));
  const tone = ['bad', 'warn', 'busy', 'quiet', 'good'].find((t) => states.includes(t));
  const facts = node.policies.map((p) => `\n${p.role}, BSID ${p.srv6Bsid || p.bsid || 'not chosen'}: ${p.state}${p.reason && `, ${p.reason}`}`);
  return h('g.box', {class: [node.role, tone && `is-${tone}`], transform: `translate(${x} ${y})`, 'data-node': node.name},
    h('title', node.name, facts),
    h('rect', {x: -width / 2, y: -nodeHeight / 2, width, height: nodeHeight, rx: 8}),
    h('text', {y: -7}, title(node)),
    h('text.state', {y: 9, class: tone}, subtitle(node)));
}

export const edgeWidth = (edge) => 1.4 + 6 * Math.min(1, edge.share);
export const edgeClass = (edge) => (edge.kind === 'down' ? 'lost' : edge.kind);

// drawEdge follows route with a B-spline, which stops where its arrowhead starts.
function drawEdge(edge, route) {
  const tip = route.at(-1), before = route.at(-2), width = edgeWidth(edge);
  const length = Math.hypot(tip.x - before.x, tip.y - before.y) || 1, ux = (tip.x - before.x) / length, uy = (tip.y - before.y) / length;
  const head = 6 + width, wing = 3 + 0.6 * width, base = {x: tip.x - head * ux, y: tip.y - head * uy};
  const points = [...route.slice(0, -1), base], xy = ({x, y}) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  const curves = points.slice(1, -1).map((p, i) => {
    const toward = (q) => {
      const part = Math.min(0.5, 26 / (Math.hypot(q.x - p.x, q.y - p.y) || 1));
      return xy({x: p.x + (q.x - p.x) * part, y: p.y + (q.y - p.y) * part});
    };
    return `L${toward(points[i])}Q${xy(p)} ${toward(points[i + 2])}`;
  });
  return h('g.edge', {class: edgeClass(edge), 'data-link': edge.link},
    h('title', `${edge.link}: ${edge.from} → ${edge.to}`),
    h('path', {d: `M${xy(points[0])}${curves.join('')}L${xy(base)}`, 'stroke-width': width.toFixed(1)}),
    h('polygon', {points: [tip, {x: base.x - wing * uy, y: base.y + wing * ux}, {x: base.x + wing * uy, y: base.y - wing * ux}].map(xy).join(' ')}));
}

function drawLabel(edge, {x, y}) {
  const weight = edge.weights.length > 2 ? `w${edge.weights[0]}+…` : edge.weights.length > 0 && `w${edge.weights.join('+')}`;
  const carrying = [weight, edge.share > 0 && percent(edge.share)].filter(Boolean).join(' · ');
  const text = {down: 'down', unused: 'unused', backup: ''}[edge.kind] ?? carrying, width = textWidth(text, '500 11px') + 10;
  return text && h('g.label', {class: edgeClass(edge), transform: `translate(${x} ${y})`, 'data-link': edge.link},
    h('rect', {x: -width / 2, y: -labelSize.y / 2, width, height: labelSize.y, rx: 9}), h('text', text));
}
