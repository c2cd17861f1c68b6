// The topology as a weathermap: each half of a link shows the direction that leaves its end.
// Zooming spreads the nodes and leaves marks their size, so more names fit as it goes.

import {address, h, onAction, plain, show} from './dom.js';
import {hopKey, percent, rate, shortened, textWidth} from './format.js';
import {network} from './network.js';
import {place} from './stress.js';

const margin = {x: 56, y: 34};
const mostStretch = 2.2;
const parallelGap = 7;

let placed = {shape: -1};

function positions() {
  if (placed.shape !== network.shape) {
    const names = [...network.nodes.keys()].sort(), index = new Map(names.map((name, i) => [name, i]));
    const edges = [...network.links.values()].map((l) => [index.get(l.from), index.get(l.to)]).filter(([a, b]) => a >= 0 && b >= 0);
    const points = place(names.length, edges);
    placed = {shape: network.shape, at: new Map(names.map((name, i) => [name, points[i]]))};
  }
  return placed.at;
}

export const loadLegend = {idle: 'idle', load0: 'under 50%', load1: '50–75%', load2: '75–90%', load3: 'over 90%', drained: 'drained', lost: 'down'};

export function loadClass({state, load, utilization}) {
  if (state !== 'up') return state === 'drained' ? state : 'lost';
  return load > 0 ? `load${[0.5, 0.75, 0.9].filter((step) => utilization >= step).length}` : 'idle';
}

const dense = () => network.links.size > 600;
const byLoad = (link) => ({class: loadClass(link), width: link.load > 0 ? (dense() ? 1 : 2) + 3.5 * Math.min(1, link.utilization) : 1.2, label: link.state === 'up' && link.utilization > 0 && percent(link.utilization)});

// topologyMap returns {element, draw}. draw takes a focus, which may be absent:
// {nodes: Map of name to class, hops: Map of hopKey to {class, width}}.
export function topologyMap() {
  const canvas = h('svg', {role: 'img', 'aria-label': 'Topology'});
  const zoomButton = (value, label, text) => h('button', {'data-zoom': value, 'aria-label': label, title: label}, text);
  const element = h('div.map', canvas, h('div.tools', zoomButton(1.5, 'Zoom in', '+'), zoomButton(1 / 1.5, 'Zoom out', '−'), zoomButton(0, 'Fit', 'Fit')));
  let focus, camera = {zoom: 1, x: 0, y: 0}, frame = 0, dragged = 0;

  const redraw = () => {
    frame ||= requestAnimationFrame(() => {
      frame = 0;
      paint(canvas, projection(element.getBoundingClientRect(), camera, focus), focus);
    });
  };
  const zoomBy = (factor, x = 0, y = 0) => {
    const zoom = Math.min(40, Math.max(0.1, camera.zoom * factor)), by = zoom / camera.zoom;
    camera = factor ? {zoom, x: x + (camera.x - x) * by, y: y + (camera.y - y) * by} : {zoom: 1, x: 0, y: 0};
    redraw();
  };
  onAction(element, {
    zoom: (factor) => zoomBy(Number(factor)),
    node: (name) => dragged < 5 && (location.hash = address('node', name)),
  });
  canvas.addEventListener('wheel', (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // the wheel alone scrolls the page
    event.preventDefault();
    const box = element.getBoundingClientRect();
    zoomBy(Math.exp(-event.deltaY / 300), event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2);
  }, {passive: false});
  canvas.addEventListener('pointerdown', () => (dragged = 0));
  canvas.addEventListener('pointermove', ({buttons, movementX, movementY}) => {
    if (buttons !== 1) return;
    dragged += Math.abs(movementX) + Math.abs(movementY);
    camera = {...camera, x: camera.x + movementX, y: camera.y + movementY};
    redraw();
  });
  new ResizeObserver(redraw).observe(element);
  return {
    element,
    draw(next) {
      focus = next;
      redraw();
    },
  };
}

// projection returns where each node is in the box. At zoom 1 the focus, or else the network, fills it.
function projection({width, height}, camera, focus) {
  const all = [...positions()].filter(([name]) => network.nodes.has(name));
  const inFocus = all.filter(([name]) => focus?.nodes.has(name));
  const framed = (inFocus.length && all.length > 30 ? inFocus : all).map(([, point]) => point);
  const extent = (axis, room) => {
    const values = framed.map((p) => p[axis]), low = Math.min(...values), high = Math.max(...values);
    return {middle: (low + high) / 2, scale: (room - 2 * margin[axis]) / Math.max(high - low, 1.5)};
  };
  const x = extent('x', width), y = extent('y', height);
  const sx = camera.zoom * Math.min(x.scale, mostStretch * y.scale), sy = camera.zoom * Math.min(y.scale, mostStretch * x.scale);
  const at = new Map(all.map(([name, p]) => [name, {x: width / 2 + camera.x + (p.x - x.middle) * sx, y: height / 2 + camera.y + (p.y - y.middle) * sy}]));
  return {at, width, height, radius: Math.min(8, Math.max(3, Math.min(sx, sy) / 14))};
}

function paint(canvas, {at, width, height, radius}, focus) {
  const halves = linkHalves(at, focus), degree = new Map();
  for (const {link} of halves) degree.set(link.from, (degree.get(link.from) ?? 0) + 1);
  const nodes = [...at].filter(([, p]) => p.x > 0 && p.x < width && p.y > 0 && p.y < height).map(([name, point]) => {
    const {state} = network.nodes.get(name), role = focus?.nodes.get(name);
    const rank = (role ? (role === 'transit' ? 1e4 : 1e5) : 0) + (state === 'up' ? 0 : 1e4) + (degree.get(name) ?? 0);
    return {name, ...point, rank, state, size: role ? Math.max(6, radius) : radius, class: [role ?? (focus && 'faint'), state !== 'up' && loadClass({state})]};
  }).sort((a, b) => b.rank - a.rank);

  const room = labelRoom(width, height, focus ? nodes.filter((n) => n.rank >= 1e4) : nodes);
  const names = nodes.map((node) => {
    const text = shortened(plain(node.name)), w = textWidth(text, '500 11px') + 4, gap = node.size + 8;
    const spot = room(w, [[0, gap], [0, -gap], [w / 2 + gap - 5, 0], [5 - gap - w / 2, 0]].map(([dx, dy]) => ({x: node.x + dx, y: node.y + dy})));
    return spot && h('text.name', {...rounded(spot), class: node.class, 'data-node': node.name}, text);
  });
  const figures = halves.filter((half) => half.label && half.length > 44).reverse().map((half) => {
    const spot = room(30, [half.middle]);
    return spot && h('text.load', rounded(spot), half.label);
  });
  canvas.classList.toggle('dense', dense());
  show(canvas,
    h('g', halves.map((half) => h('path.link', {d: half.d, class: half.class, 'stroke-width': half.width.toFixed(1)}, h('title', describe(half.link))))),
    h('g', nodes.reverse().map((n) => h('circle.node', {cx: n.x.toFixed(1), cy: n.y.toFixed(1), r: n.size, class: n.class, 'data-node': n.name}, h('title', `${n.name}: ${n.state}`)))),
    h('g', names, figures));
}

// linkHalves returns the line of each direction, those that matter most last. In a focus a hop is the whole link.
function linkHalves(at, focus) {
  const links = [...network.links.values()].filter((l) => at.has(l.from) && at.has(l.to));
  const pairOf = (l) => hopKey(...[l.from, l.to].sort());
  const parallel = new Map();
  for (const l of links) parallel.set(pairOf(l), (parallel.get(pairOf(l)) ?? new Set()).add(l.name));
  return links.map((link) => {
    const a = at.get(link.from), b = at.get(link.to), length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
    const bundle = [...parallel.get(pairOf(link))].sort();
    const side = (bundle.indexOf(link.name) - (bundle.length - 1) / 2) * parallelGap * (link.from < link.to ? 1 : -1) / length;
    const along = (part) => ({x: a.x + (b.x - a.x) * part + (a.y - b.y) * side, y: a.y + (b.y - a.y) * part + (b.x - a.x) * side});
    const marked = link.state === 'up' && focus?.hops.get(hopKey(link.name, link.from));
    const style = marked || (focus?.hops.size && link.state === 'up' ? {class: 'idle', width: 1} : byLoad(link));
    const from = rounded(along(0)), to = rounded(along(marked && !marked.half ? 1 : 0.5));
    const order = link.state === 'up' ? style.width + link.utilization / 100 : 100;
    return {link, ...style, order, length: length / 2, middle: along(0.28), d: `M${from.x} ${from.y}L${to.x} ${to.y}`};
  }).sort((p, q) => p.order - q.order);
}

export const linkStyle = (link) => ({...byLoad(link), half: true});

// labelRoom returns a function that claims the first of some spots where a label covers nothing.
function labelRoom(width, height, nodes) {
  const tools = {x: width, y: height, w: 240, h: 60};
  const taken = [tools, ...nodes.map(({x, y, size}) => ({x, y, w: 2 * size, h: 2 * size}))];
  return (w, spots) => {
    const spot = spots.find(({x, y}) => x > w / 2 && x < width - w / 2 && y > 7 && y < height - 7 &&
      !taken.some((t) => Math.abs(t.x - x) < (t.w + w) / 2 && Math.abs(t.y - y) < (t.h + 14) / 2));
    if (spot) taken.push({...spot, w, h: 14});
    return spot;
  };
}

const rounded = ({x, y}) => ({x: x.toFixed(1), y: y.toFixed(1)});

function describe({name, from, to, metric, bandwidth, load, state, unusable}) {
  const use = bandwidth ? `${rate(load)} of ${rate(bandwidth)}` : `${rate(load)}, capacity unknown`;
  return `${name}: ${from} → ${to}\nmetric ${metric}, ${state === 'up' ? use : unusable || state}`;
}
