import {badge, card, empty, h, link, show, table} from './dom.js';
import {clock} from './format.js';
import {network} from './network.js';

const shownEvents = 300;

// message links the node where the text names it, or else in front.
function message({node, message: text}) {
  if (!node) return text;
  const at = text.indexOf(` at ${node}`);
  return at < 0 ? [link('node', node), ': ', text] : [text.slice(0, at + 4), link('node', node), text.slice(at + 4 + node.length)];
}

// eventTable shows events newest first.
export function eventTable(events, {tunnels = true} = {}) {
  if (events.length === 0) return empty('Nothing has happened.');
  return table(['Time', 'Event', tunnels ? 'Tunnel' : 'Version', 'What happened'], events.toReversed().map((e) => h('tr',
    h('td.muted.whole', {title: new Date(e.time).toString()}, clock(e.time)), h('td', badge(e.kind)),
    h('td.whole', e.tunnel && [tunnels && [link('tunnel', e.tunnel), ' '], h('span.muted', `v${e.version}`)]),
    h('td', message(e)))));
}

export function eventsView() {
  const filter = h('input', {type: 'search', placeholder: 'Filter', 'aria-label': 'Filter events'}), rows = h('div');
  const update = () => {
    const words = filter.value.toLowerCase().split(' ');
    const matches = (e) => words.every((word) => [e.kind, e.tunnel, e.node, e.message].some((text) => text.toLowerCase().includes(word)));
    show(rows, eventTable(network.events.filter(matches).slice(-shownEvents)));
  };
  filter.addEventListener('input', update);
  return {element: card(['Events', h('small', 'newest first'), filter], rows), update};
}
