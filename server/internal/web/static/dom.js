// Elements are built from values, never from markup: a peer chooses the names of nodes.

const svgTags = new Set(['svg', 'g', 'path', 'rect', 'circle', 'text', 'title', 'polygon']);

// plain spells out the controls that would hide or reorder the text around them.
export function plain(value) {
  return String(value).replace(/(?!\n)[\p{Cc}\p{Bidi_Control}]/gu, (c) => '\\u' + c.charCodeAt(0).toString(16).padStart(4, '0'));
}

const present = (value) => value !== null && value !== undefined && value !== false && value !== '';
const nodesOf = (children) => children.flat(Infinity).filter(present).map((c) => (c instanceof Node ? c : new Text(plain(c))));

// h('td.num', {title: 'x'}, 'text', [more]) makes an element. The attributes are optional.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = svgTags.has(tag) ? document.createElementNS('http://www.w3.org/2000/svg', tag) : document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  attributes.class = [...classes, attributes.class].flat().filter(present).join(' ');
  for (const [name, value] of Object.entries(attributes)) {
    if (present(value)) element.setAttribute(name, value);
  }
  for (const child of nodesOf(children)) element.append(child);
  return element;
}

// show makes children the content of parent. It changes only what differs, so
// that focus, selection and scrolling outlive a live update.
export function show(parent, ...children) {
  const wanted = nodesOf(children), current = [...parent.childNodes];
  wanted.forEach((next, i) => {
    const old = current[i];
    if (!old) {
      parent.append(next);
    } else if (old.isEqualNode(next)) {
      return;
    } else if (old.nodeName !== next.nodeName || next instanceof Text) {
      old.replaceWith(next);
    } else {
      for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
      for (const {name, value} of next.attributes) old.setAttribute(name, value);
      show(old, [...next.childNodes]);
    }
  });
  for (const extra of current.slice(wanted.length)) extra.remove();
}

// onAction calls actions[NAME](value) for a click inside root on an element with data-NAME="value".
// Elements made by h carry no listeners, as show may reuse them for other content.
export function onAction(root, actions) {
  root.addEventListener('click', (event) => {
    for (const [name, act] of Object.entries(actions)) {
      const source = event.target.closest(`[data-${name}]`);
      if (source) act(source.dataset[name]);
    }
  });
}

export const byId = (id) => document.getElementById(id);

// table right-aligns the headings that start with #, as td.num does their cells.
export function table(headings, rows) {
  const heading = (text) => (text.startsWith('#') ? h('th.num', text.slice(1)) : h('th', text));
  return h('div.scroll', h('table', h('thead', h('tr', headings.map(heading))), h('tbody', rows)));
}

export const card = (title, ...children) => h('section.card', h('h2', title), children);
export const empty = (...text) => h('p.empty', text);
export const notice = (tone, ...text) => h('p.notice', {class: tone}, text);
export const figure = (label, value, tone) => h('div.figure', h('b', {class: tone}, value), h('span', label));
export const legend = (entries) => h('div.legend', Object.entries(entries).map(([kind, text]) => h('span', h('i', {class: kind}), text)));

const tones = {
  good: ['up', 'established', 'live', 'leader', 'installed', 'confirmed', 'create'],
  busy: ['installing', 'updating', 'loading', 'started', 'sent', 'applied', 'in-place', 'make-before-break'],
  warn: ['assumed', 'degraded', 'drained', 'stale', 'warning', 'standby', 'retried', 'pruned', 'preempted', 'drift', 'repairing', 'in use'],
  bad: ['down', 'failed', 'error', 'unusable', 'silent', 'lost', 'absent', 'rolled-back', 'offline'],
};

export const toneOf = (state) => Object.keys(tones).find((tone) => tones[tone].includes(state)) ?? 'quiet';
export const badge = (state) => h('span.badge', {class: toneOf(state)}, state);

export const address = (view, name) => `#/${view}/${encodeURIComponent(name)}`;
export const link = (view, name) => h('a', {href: address(view, name)}, name);
