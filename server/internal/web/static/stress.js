// Places a graph so that distances on the page follow distances in it, by stochastic gradient
// descent on the stress (Zheng, Pawar and Goodman, arXiv:1710.04626). The same graph gets the same picture.

const rounds = 40;
const mostPairs = 200000;
const leastGap = 0.45; // twin routers have the same distances to all others, and would share a point

// place returns a point for each of n nodes, with the long axis level. An edge is about 1 long or more.
export function place(n, edges) {
  const random = generator();
  const pairs = distances(n, edges, random);
  const points = Array.from({length: n}, () => ({x: random(), y: random()}));
  const longest = pairs.reduce((most, pair) => Math.max(most, pair.d), 1);
  for (let round = 0; round < rounds; round++) {
    const step = longest ** 2 * (0.05 / longest ** 2) ** (round / (rounds - 1));
    shuffle(pairs, random);
    for (const {i, j, d} of pairs) pull(points[i], points[j], d, Math.min(1, step / d ** 2));
  }
  for (let round = 0; round < 10; round++) {
    for (const {i, j} of pairs) {
      if ((points[i].x - points[j].x) ** 2 + (points[i].y - points[j].y) ** 2 < leastGap ** 2) pull(points[i], points[j], leastGap, 1);
    }
  }
  return levelled(points);
}

function pull(a, b, distance, part) {
  const dx = a.x - b.x, dy = a.y - b.y, now = Math.sqrt(dx * dx + dy * dy) || 1e-9;
  const move = part * (now - distance) / (2 * now);
  a.x -= move * dx;
  a.y -= move * dy;
  b.x += move * dx;
  b.y += move * dy;
}

// distances lists pairs of nodes with the distance between them: all pairs or, in a large graph, the
// linked ones and a sample. Edges between hubs count as longer, which opens up a dense core.
function distances(n, edges, random) {
  const neighbours = Array.from({length: n}, () => new Set());
  for (const [a, b] of edges) {
    neighbours[a].add(b);
    neighbours[b].add(a);
  }
  const out = neighbours.map((set) => [...set].map((to) => ({to, length: Math.sqrt(Math.min(set.size, neighbours[to].size) + 2) / 2})));
  const sampled = 2 * mostPairs / (n * n), pairs = [];
  for (let i = 0; i < n; i++) {
    const reach = new Float64Array(n).fill(Infinity), queue = [i];
    reach[i] = 0;
    for (const at of queue) {
      for (const {to, length} of out[at]) {
        if (reach[at] + length < reach[to] - 1e-9) {
          reach[to] = reach[at] + length;
          queue.push(to);
        }
      }
    }
    for (let j = 0; j < i; j++) {
      if (neighbours[i].has(j) || random() < sampled) pairs.push({i, j, d: reach[j]});
    }
  }
  const apart = 1 + pairs.reduce((most, {d}) => (d < Infinity ? Math.max(most, d) : most), 1) * 0.7;
  for (const pair of pairs) if (pair.d === Infinity) pair.d = apart;
  return pairs;
}

// levelled turns points about their centre onto their principal axis, with the first on the left.
function levelled(points) {
  const mean = (of) => points.reduce((total, p) => total + of(p), 0) / points.length;
  const cx = mean((p) => p.x), cy = mean((p) => p.y);
  const angle = Math.atan2(2 * mean((p) => (p.x - cx) * (p.y - cy)), mean((p) => (p.x - cx) ** 2 - (p.y - cy) ** 2)) / 2;
  const cos = Math.cos(angle), sin = Math.sin(angle);
  const turned = points.map(({x, y}) => ({x: (x - cx) * cos + (y - cy) * sin, y: (y - cy) * cos - (x - cx) * sin}));
  return turned[0]?.x > 0 ? turned.map(({x, y}) => ({x: -x, y})) : turned;
}

function shuffle(items, random) {
  for (let i = items.length - 1; i > 0; i--) {
    const j = Math.floor(random() * (i + 1)), item = items[i];
    items[i] = items[j];
    items[j] = item;
  }
}

function generator() {
  let state = 1;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}
