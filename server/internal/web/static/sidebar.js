// The list of tunnels. The controller searches and pages, so the page holds only what it shows.

import {call} from './api.js';
import {address, badge, byId, empty, h, onAction, show, toneOf} from './dom.js';
import {count, names} from './format.js';
import {network} from './network.js';

const pageSize = 50;

export function sidebar(refresh) {
  const search = byId('search');
  let state = '', node = '', selected = '', next = '';
  let tokens = ['']; // of each page up to the one shown

  const go = (to) => {
    tokens = to;
    byId('tunnels').scrollTop = 0;
    refresh();
  };
  search.addEventListener('input', () => go(['']));
  document.addEventListener('keydown', (event) => {
    if (event.key === '/' && !event.target.matches('input, textarea')) {
      event.preventDefault();
      search.select();
    }
  });
  onAction(document.querySelector('aside'), {
    state(wanted) {
      state = state === wanted ? '' : wanted;
      go(['']);
    },
    anywhere() {
      node = '';
      go(['']);
    },
    page(way) {
      if (way === 'back' && tokens.length > 1) go(tokens.slice(0, -1));
      if (way === 'next' && next && next !== tokens.at(-1)) go([...tokens, next]);
    },
  });

  const filter = ([name, n]) => h('button.badge', {class: toneOf(name), 'data-state': name, 'aria-pressed': String(name === state)}, `${count(n)} ${name}`);
  const entry = ({name, state, tunnel}) => h('a', {href: address('tunnel', name), class: name === selected && 'current'},
    h('b', name), badge(state), h('small', `${names(tunnel.ingresses, 1)} → ${names(tunnel.egresses, 1)}`), h('small', `colour ${tunnel.color}`));

  return {
    select(view, name) {
      selected = view === 'tunnel' ? name : '';
      if (view === 'node' || view === 'network') [node, tokens] = [name, ['']];
    },
    async update() {
      const first = (tokens.length - 1) * pageSize;
      const page = await call('ListTunnels', {search: search.value.trim(), state, node, brief: true, pageSize, pageToken: tokens.at(-1)});
      next = page.nextPageToken;
      network.states = page.states;
      const counts = Object.entries({...(state && {[state]: 0}), ...network.states}).filter(([name, n]) => n > 0 || name === state);
      show(byId('filters'), counts.sort().map(filter),
        node && h('button.badge.busy', {'data-anywhere': true, 'aria-pressed': 'true', title: 'Show the tunnels of every node'}, `through ${node} ×`));
      show(byId('tunnels'), page.tunnels.map(entry), page.tunnels.length === 0 && empty(counts.length ? 'No tunnel matches.' : 'No tunnels yet.'));
      show(byId('pager'), (next || first > 0) && [
        h('button', {'data-page': 'back', disabled: first === 0, 'aria-label': 'Previous page'}, '‹'),
        h('span', `${count(first + 1)}–${count(first + page.tunnels.length)} of ${count(page.total)}`),
        h('button', {'data-page': 'next', disabled: !next, 'aria-label': 'Next page'}, '›'),
      ]);
    },
  };
}
