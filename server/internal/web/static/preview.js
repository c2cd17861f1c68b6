// A tunnels file, what it would change, and a button that applies exactly that.

import {call, helper} from './api.js';
import {fit, panes} from './dag.js';
import {address, badge, card, figure, h, notice, onAction, show, table} from './dom.js';
import {count, counted, paths, percent} from './format.js';
import {network} from './network.js';
import {policyTable} from './tunnel.js';
import {versions} from './versions.js';

const shownTunnels = 100;
const example = 'tunnels:\n  - name: a-to-h\n    color: 50\n    ingresses: [A]\n    egresses: [H]\n    slack: 25%';

let draft = '';

// previewView starts from the intent of the named tunnel, or else from the last text typed.
export function previewView(name) {
  const editor = h('textarea', {rows: 7, spellcheck: 'false', placeholder: example, 'aria-label': 'Tunnels file'});
  const outcome = h('div.stack', {id: 'outcome'});
  const element = h('div.stack', card(['Tunnels file', h('small', 'a preview changes nothing'), h('button.primary', {'data-preview': true, title: 'Ctrl+Enter'}, 'Preview')], editor), outcome);
  let previewed, loaded = !name, turn = 0;
  editor.value = name ? '' : draft;

  // attempt shows what step returns, unless the text has changed or another step has begun since.
  const attempt = async (step) => {
    const mine = ++turn;
    const content = await step().catch((error) => notice('bad', error.message));
    if (mine !== turn) return;
    show(outcome, content);
    fit(outcome);
  };
  const preview = () => attempt(async () => {
    show(outcome, notice('busy', 'Computing…'));
    const {tunnels} = await helper('parse', {text: editor.value});
    const result = await call('Apply', {tunnels, dryRun: true});
    previewed = {tunnels, result};
    return report(result, result.tunnels.find((t) => t.change !== 'none') ?? result.tunnels[0]);
  });
  onAction(element, {
    preview,
    choose: (chosen) => attempt(() => report(previewed.result, previewed.result.tunnels.find((t) => t.name === chosen))),
    apply: () => attempt(async () => {
      const {tunnels, result} = previewed;
      show(outcome, notice('busy', 'Applying…'));
      await call('Apply', {tunnels, precondition: result.precondition});
      draft = '';
      location.hash = tunnels.length === 1 ? address('tunnel', tunnels[0].name) : '#/events';
    }),
  });
  editor.addEventListener('input', () => {
    draft = editor.value;
    attempt(async () => null);
  });
  editor.addEventListener('keydown', (event) => event.key === 'Enter' && (event.ctrlKey || event.metaKey) && preview());
  return {
    element,
    async update() {
      if (loaded) return;
      loaded = true;
      await attempt(async () => {
        editor.value = (await helper('format', (await call('GetTunnel', {name})).tunnel.tunnel)).text;
      });
    },
  };
}

async function report({tunnels, maxUtilization, preempted}, chosen) {
  const failed = tunnels.filter((t) => t.failure), changed = tunnels.filter((t) => !t.failure && t.change !== 'none');
  const peak = [...network.links.values()].reduce((most, l) => Math.max(most, l.utilization), 0);
  const listed = [...new Set([...failed, ...changed, ...tunnels])].slice(0, shownTunnels);
  return [
    h('div.figures', figure('would change', count(changed.length)), figure('cannot be computed', count(failed.length), failed.length > 0 && 'bad'),
      figure('busiest link', maxUtilization || peak ? `${percent(peak)} → ${percent(maxUtilization)}` : '–', maxUtilization >= 0.9 && 'bad')),
    Object.entries(preempted).slice(0, shownTunnels).map(([loser, winner]) => notice('warn', `${loser} would give up its bandwidth to ${winner}.`)),
    card(['Changes', listed.length < tunnels.length && h('small', `the first ${listed.length} of ${count(tunnels.length)}`),
      h('button.primary', {'data-apply': true, disabled: failed.length > 0}, `Apply ${counted(tunnels.length, 'tunnel')}`)],
    table(['Tunnel', 'Change', '#Paths', '#Policies', ''], listed.map((t) => h('tr',
      h('td', h('button.plain', {'data-choose': t.name, 'aria-pressed': String(t === chosen)}, t.name)), h('td', badge(t.failure ? 'failed' : t.change)),
      h('td.num', paths(t.paths)), h('td.num', t.policies.length), h('td', t.failure?.reason ?? t.plan?.notes.join('; ')))))),
    chosen.plan && await comparison(chosen),
  ];
}

async function comparison(planned) {
  const after = versions(planned);
  const now = planned.change === 'create' ? [] : versions((await call('GetTunnel', {name: planned.name})).tunnel).slice(-1);
  for (const edge of after[0].edges.values()) {
    if (edge.kind === 'planned' && now[0]?.edges.get(edge.key)?.kind === 'path') edge.kind = 'path';
  }
  return [
    card(planned.name, await panes([...now, ...after], now.length ? ['Now', 'After'] : ['After'], {backups: false})),
    card('Policies that would be sent', policyTable(planned, after)),
  ];
}
