// The network, and one node of it.

import {call} from './api.js';
import {address, badge, card, empty, figure, h, legend, link, notice, onAction, show, table} from './dom.js';
import {eventTable} from './events.js';
import {count, percent, rate, sum} from './format.js';
import {linkStyle, loadClass, loadLegend, topologyMap} from './map.js';
import {forgetLost, network} from './network.js';

const shownRows = 8;

const busiestFirst = (a, b) => (a.state === 'up') - (b.state === 'up') || b.utilization - a.utilization || b.load - a.load;

export function networkView() {
  const map = topologyMap(), top = h('div.stack'), below = h('div.stack'), forget = h('span'), choices = h('datalist', {id: 'nodes'});
  const find = h('input', {type: 'search', list: 'nodes', placeholder: 'Find a node', 'aria-label': 'Find a node'});
  find.addEventListener('change', () => {
    const matches = [...network.nodes.values()].filter((n) => n.routerId === find.value || n.name.toLowerCase().includes(find.value.toLowerCase()));
    const match = network.nodes.get(find.value) ?? matches[0];
    if (find.value && match) location.hash = address('node', match.name);
  });
  const element = h('div.stack', top, card(['Topology', h('small', 'each half of a link shows what is reserved in the direction that leaves its node'), forget, find, choices], map.element, legend(loadLegend)), below);
  let findings = [];

  const draw = () => {
    const links = [...network.links.values()].sort(busiestFirst), nodes = [...network.nodes.values()];
    const notable = links.filter((l) => l.load > 0 || l.state !== 'up');
    show(top, summary(nodes, links), findings.slice(0, 3).map(finding),
      findings.length > 3 && h('details', h('summary', `${findings.length - 3} more findings`), h('div.stack', findings.slice(3, 100).map(finding))));
    show(choices, nodes.map((n) => h('option', {value: n.name})));
    show(forget, [...nodes, ...links].some((e) => e.state === 'lost') && h('button', {'data-forget': true}, 'Forget what is lost'));
    show(below, h('div.columns',
      card('Busiest links', notable.length ? linkTable(notable.slice(0, shownRows)) : empty('No tunnel has a bandwidth.')),
      card('Latest events', eventTable(network.events.slice(-shownRows)))),
    network.controllers.length > 0 && card('Controllers', controllerTable(network.controllers)),
    card('BGP peers', peerTable(network.peers)),
    network.problems.length > 0 && card('Received and not used', network.problems.slice(0, 50).map((text) => h('p', text))));
    map.draw();
  };
  onAction(element, {
    forget() {
      forgetLost();
      draw();
    },
  });
  return {
    element,
    async update() {
      draw();
      ({findings} = await call('Doctor'));
      draw();
    },
  };
}

function summary(nodes, links) {
  const ratio = (label, good, all) => figure(label, good === all ? count(all) : `${count(good)} / ${count(all)}`, good < all && 'warn');
  const named = (some) => new Set(some.map((l) => l.name)).size;
  const peak = links.reduce((most, l) => Math.max(most, l.utilization), 0), {states, peers} = network;
  return h('div.figures',
    ratio(states.assumed ? 'tunnels up or assumed' : 'tunnels up', (states.up ?? 0) + (states.assumed ?? 0), sum(Object.values(states))),
    ratio('nodes up', nodes.filter((n) => n.state === 'up').length, nodes.length),
    ratio('links up', named(links) - named(links.filter((l) => l.state !== 'up')), named(links)),
    figure('busiest link', peak ? percent(peak) : '–', peak >= 0.9 && 'bad'),
    ratio('BGP peers up', peers.filter((p) => p.established).length, peers.length));
}

const finding = ({severity, subject, problem, remedy}) => notice(severity === 'error' ? 'bad' : 'warn', h('b', subject), `: ${problem}. `, h('span.muted', `Remedy: ${remedy}.`));

function linkTable(links) {
  const bar = (l) => h('svg.bar', {viewBox: '0 0 100 8', preserveAspectRatio: 'none'},
    h('rect.track', {width: 100, height: 8}), h('rect', {width: Math.min(100, 100 * l.utilization), height: 8, class: loadClass(l)}));
  return table(['From', 'To', '#Metric', '#Reserved', 'Utilisation'], links.map((l) => h('tr', {title: l.name},
    h('td', link('node', l.from)), h('td', link('node', l.to)), h('td.num', l.metric),
    h('td.num', rate(l.load), l.bandwidth > 0 && h('span.muted', ` / ${rate(l.bandwidth)}`)),
    h('td.whole', l.state !== 'up' ? [badge(l.state), ' ', l.unusable] : l.bandwidth > 0 ? [bar(l), percent(l.utilization)] : '–'))));
}

function peerTable(peers) {
  const downFirst = peers.toSorted((a, b) => a.established - b.established);
  return table(['Address', '#AS', 'State', 'Topology feed', '#Received', '#Sent', 'Families', 'Last error'], downFirst.map((p) => h('tr',
    h('td', p.address), h('td.num', p.asn), h('td', badge(p.state)), h('td', badge(p.feed)),
    h('td.num', count(p.received)), h('td.num', count(p.sent)), h('td', p.families.join(', ')), h('td', p.lastError))));
}

function controllerTable(controllers) {
  return table(['Router ID', 'Role', 'API', 'Ready to lead'], controllers.map((c) => h('tr',
    h('td', c.routerId, c.self && h('span.muted', ' (this one)')), h('td', badge(c.role)), h('td', c.api), h('td', c.ready ? 'yes' : 'no'))));
}

export function nodeView(name) {
  const map = topologyMap(), top = h('div.stack'), below = h('div.stack');
  const element = h('div.stack', top, card('Neighbours', map.element, legend(loadLegend)), below);
  return {
    element,
    async update() {
      const node = network.nodes.get(name), own = [...network.links].filter(([, l]) => l.from === name || l.to === name);
      const links = own.map(([, l]) => l).sort(busiestFirst);
      show(top, node ? [h('h1', name, badge(node.state)), node.unusable && notice('bad', node.unusable), nodeFacts(node)] : notice('warn', `There is no node called ${name}.`));
      show(below, card('Links', linkTable(links)));
      map.draw({
        nodes: new Map([...links.flatMap((l) => [[l.from, 'transit'], [l.to, 'transit']]), [name, 'chosen']]),
        hops: new Map(own.map(([key, l]) => [key, l.load > 0 ? linkStyle(l) : {class: 'own', width: 1.6, half: true}])),
      });
    },
  };
}

function nodeFacts(node) {
  const ranges = (list) => list.map((r) => `${r.first}–${r.last}`).join(', ');
  const facts = {
    'router ID': node.routerId, 'SID index': node.sid?.index, SRGB: ranges(node.srgb), BSIDs: ranges(node.bsids),
    locator: node.locator, MSD: node.msd, profile: node.profile, 'confirms by': node.confirm,
  };
  return h('div.figures.small', Object.entries(facts).filter(([, value]) => value || value === 0).map(([label, value]) => figure(label, value)));
}
