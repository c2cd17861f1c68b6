// One tunnel: its DAG in each version, its policies, its place in the network and its events.

import {call, helper} from './api.js';
import {edgeClass, edgeWidth, fit, panes} from './dag.js';
import {address, badge, card, h, link, notice, onAction, show, table} from './dom.js';
import {eventTable} from './events.js';
import {counted, names, paths, percent, rate} from './format.js';
import {topologyMap} from './map.js';
import {inUse, versionOf, versions} from './versions.js';

const shownOmissions = 100;

let backups = false; // whether those that stand by are drawn

export function tunnelView(name) {
  const map = topologyMap(), top = h('div.stack'), events = h('div'), below = h('div.stack');
  const middle = h('div.columns', {hidden: true}, card('In the network', map.element), card('Events', events));
  const element = h('div.stack', top, middle, below);
  const entries = new Map();
  let latest;

  const draw = async () => {
    const {tunnel: status, explanation, events: history, intent} = latest, all = versions(status, entries);
    show(top, heading(status), all.length > 0 && await dagCard(status, all), notices(status));
    fit(top);
    show(events, eventTable(history, {tunnels: false}));
    show(below, all.length > 0 && card('Policies', policyTable(status, all)),
      h('div.columns', card('Intent', h('pre', intent)), explanation && card('Why this DAG', reasons(explanation))));
    middle.hidden = false;
    map.draw(focusOn(all));
  };
  onAction(top, {
    backups() {
      backups = !backups;
      draw();
    },
    node: (node) => (location.hash = address('node', node)),
  });
  return {
    element,
    async update() {
      try {
        const described = await call('Describe', {name}), same = latest?.tunnel.revision === described.tunnel.revision;
        latest = {...described, intent: same ? latest.intent : (await helper('format', described.tunnel.tunnel)).text};
        await draw();
      } catch (error) {
        if (error.code !== 'not_found') throw error;
        show(top, h('h1', name), notice('warn', latest ? 'This tunnel has been deleted.' : error.message));
        show(below);
        middle.hidden = true;
      }
    },
  };
}

function heading({name, state, tunnel, plan}) {
  const facts = [
    `${names(tunnel.ingresses)} → ${names(tunnel.egresses)}`, `colour ${tunnel.color}`,
    plan && `${paths(plan.paths)} ${plan.paths === '1' ? 'path' : 'paths'}`,
    plan && counted(plan.policies.filter((p) => p.role === 'junction').length, 'junction'),
    plan?.bandwidth && rate(plan.bandwidth),
    tunnel.protect && tunnel.protect !== 'none' && `${tunnel.protect} protection`,
  ];
  return h('h1', name, badge(state), h('small', facts.filter(Boolean).join(' · ')), h('a.button', {href: address('preview', name)}, 'Change…'));
}

function notices({failure, waiting, plan}) {
  return [
    failure && notice('bad', failure.node && [link('node', failure.node), ': '], failure.reason),
    waiting.length > 0 && notice('busy', h('b', 'Waiting for '), waiting.slice(0, 3).join('; '), waiting.length > 3 && `; and ${waiting.length - 3} more`),
    plan?.notes.map((note) => notice('quiet', note)),
  ];
}

function stage(status, {number, switched, ingresses}) {
  if (switched === 0) return number === status.version ? ['busy', 'being installed, egress first'] : ['quiet', 'no new traffic; held, then withdrawn'];
  const entered = switched < ingresses ? `${switched} of ${ingresses} ingresses send into it` : 'the ingress sends into it';
  return ['good', entered];
}

async function dagCard(status, all) {
  const headings = all.map((version) => {
    const [tone, text] = stage(status, version);
    return [`Version ${version.number}`, version.color && h('small', `colour ${version.color}`), all.length > 1 && h('span.badge', {class: tone}, text)];
  });
  const protectable = status.policies.some((p) => p.backups.length > 0);
  return card([all.length > 1 ? 'Make-before-break' : 'DAG', protectable && h('button', {'data-backups': true, 'aria-pressed': String(backups)}, 'Draw backups')],
    await panes(all, headings, {backups}));
}

// focusOn marks the versions on the map, with the one that carries the traffic on top.
function focusOn(all) {
  const edgesOf = ({edges, switched}) => [...edges.values()].map((e) => (switched === 0 && e.kind === 'path' ? {...e, kind: 'planned'} : e));
  const edges = all.toSorted((a, b) => a.switched - b.switched).flatMap(edgesOf).filter((e) => e.kind !== 'unused');
  const hops = new Map(edges.map((e) => [e.key, {class: edgeClass(e), width: edgeWidth(e) * 0.8}]));
  return {hops, nodes: new Map(all.flatMap((version) => [...version.nodes.values()].map((n) => [n.name, n.role])))};
}

// meaning spells a list out as the drafts do.
function meaning({segments, junction, via, to}) {
  const words = segments.map((s) => (s.adjacency ? `Adj ${s.from}-${s.to}` : `Node ${s.to}`));
  return [...words, via ? `BSID of ${via} at ${to}` : junction && `BSID ${to}`].filter(Boolean).join(', ');
}

// policyTable has a row for each list, from the ingress down, the newest version first.
export function policyTable(status, all) {
  const policies = status.policies.toReversed().sort((a, b) => versionOf(status, b) - versionOf(status, a));
  const rows = policies.map((p) => {
    const lists = [...p.lists, ...p.backups], rowspan = Math.max(1, lists.length), version = versionOf(status, p);
    const lead = [link('node', p.node), p.role, `v${version}`, [badge(p.repairing ? 'repairing' : p.state), p.reason && h('small', p.reason)], p.srv6Bsid || p.bsid || '?']
      .map((cell) => h('td', {rowspan}, cell));
    const cells = (l) => {
      const share = all.find((v) => v.number === version)?.carried.get(l), backup = !p.lists.includes(l);
      return [
        h('td.num', l.weight), h('td.num', share ? percent(share) : '–'), h('td.stack-of', [...l.labels, ...l.sids].map((sid) => h('code', sid))),
        h('td', meaning(l.detail.list)),
        h('td.whole', backup && h('span.badge.backup', 'backup'), l.down ? badge('down') : backup && inUse(p).includes(l) && badge('in use')),
      ];
    };
    return lists.length ? lists.map((l, i) => h('tr', {class: i > 0 && 'more'}, i === 0 && lead, cells(l))) : h('tr', lead);
  });
  return table(['Node', 'Role', 'Version', 'State', 'BSID', '#Weight', '#Share', 'Segments', 'Meaning', ''], rows);
}

function reasons({pairs, links}) {
  const length = (cost) => (cost >= 2 ** 60 ? 'any' : cost);
  return [
    table(['Ingress', 'Egress', '#Shortest', '#Longest', '#Allowed'], pairs.map((p) => h('tr', h('td', p.ingress), h('td', p.egress),
      p.leftOut ? h('td', {colspan: 3}, p.leftOut) : [p.shortest, p.longest, p.bound].map((cost) => h('td.num', length(cost)))))),
    links.length > 0 && h('details', h('summary', `${counted(links.length, 'link')} left out`),
      table(['From', 'To', 'Why'], links.slice(0, shownOmissions).map((l) => h('tr', {title: l.link}, h('td', l.from), h('td', l.to), h('td', l.reason)))),
      links.length > shownOmissions && h('p.muted', 'mpte describe -o json lists them all.')),
  ];
}
