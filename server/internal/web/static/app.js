// Routing, and keeping the page in step with the controller.
//
// A view is a function of a name that returns {element, update}. update reads
// what the view needs besides the network, and draws it.

import {call, signedIn, signIn, signOut, stream} from './api.js';
import {badge, byId, h, notice, onAction, plain, show} from './dom.js';
import {eventsView} from './events.js';
import {network, learn, record} from './network.js';
import {networkView, nodeView} from './overview.js';
import {previewView} from './preview.js';
import {sidebar} from './sidebar.js';
import {tunnelView} from './tunnel.js';

const views = new Map(Object.entries({network: networkView, node: nodeView, tunnel: tunnelView, events: eventsView, preview: previewView}));
const keptEvents = 1000;
const leastPause = 250;
const retryPause = 1000;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const list = sidebar(() => refresh({now: true}));
let view, offline, failure;
let stale = false, topologyStale = true, wake = () => {}, hurry = () => {}, hurried = false;

// refresh asks for the page to be read again: at once if the user is waiting, and otherwise after a pause.
function refresh({now = false, topology = false}) {
  stale = true;
  topologyStale ||= topology;
  hurried ||= now;
  wake();
  if (now) hurry();
}

// Pausing three times as long as a reading took keeps an open page from loading a busy controller.
async function keepFresh() {
  for (;;) {
    while (!stale || document.hidden || offline !== '') await new Promise((resolve) => (wake = resolve));
    const start = performance.now();
    stale = hurried = false;
    await read();
    if (hurried) continue;
    const pause = Math.max(failure ? retryPause : leastPause, 3 * (performance.now() - start));
    await Promise.race([sleep(pause), new Promise((resolve) => (hurry = resolve))]);
  }
}

async function read() {
  const readTopology = async () => {
    topologyStale = false;
    const [topology, peers] = await Promise.all([call('GetTopology'), call('ListPeers')]);
    learn(topology, peers);
  };
  try {
    await Promise.all([topologyStale && readTopology(), list.update()]);
    await view.update();
    failure = '';
  } catch (error) {
    failure = error.message;
    stale = topologyStale = true;
  }
  showStatus();
}

async function follow() {
  for (;;) {
    try {
      let first = true;
      for await (const change of stream('Watch', {events: {limit: keptEvents}})) {
        record(change.events, first ? 0 : keptEvents);
        first = false;
        offline = '';
        refresh({topology: change.all || change.topology || change.peers || change.tunnels.length > 0});
      }
      offline = 'The controller has stopped.';
    } catch (error) {
      offline = error.message;
      if (error.code === 'unauthenticated') {
        await askForToken();
        continue;
      }
    }
    showStatus();
    await sleep(retryPause);
  }
}

function askForToken() {
  const dialog = byId('sign-in');
  show(byId('refusal'), signedIn() && 'The controller refused that token.');
  signOut();
  dialog.showModal();
  dialog.oncancel = (event) => event.preventDefault();
  return new Promise((resolve) => {
    dialog.onsubmit = (event) => {
      event.preventDefault();
      signIn(byId('token').value.trim());
      byId('token').value = '';
      dialog.close();
      resolve();
    };
  });
}

function showStatus() {
  const {controllers, storeFault, paused} = network;
  const self = controllers.find((c) => c.self), leader = controllers.find((c) => c.role === 'leader');
  document.body.classList.toggle('stale', Boolean(offline || failure));
  show(byId('status'),
    self && [h('span', self.routerId), badge(self.role), self !== leader && h('span', leader ? `${leader.routerId} leads` : 'no controller leads')],
    badge(offline ? 'offline' : failure ? 'stale' : 'live'),
    signedIn() && h('button', {'data-leave': true}, 'Sign out'));
  show(byId('alerts'),
    (offline || failure) && notice('bad', offline || failure, ' What is shown may be out of date. Trying again.'),
    storeFault && notice('bad', `This controller cannot reach the shared state: ${storeFault}`),
    paused && !offline && notice('warn', `The controller is changing nothing: ${paused}`));
}

function route() {
  const [, wanted, encoded = ''] = location.hash.split('/');
  const kind = views.has(wanted) ? wanted : 'network';
  const name = new URLSearchParams(`name=${encoded.replaceAll('+', '%2B')}`).get('name'); // unlike decodeURIComponent, it never throws
  view = views.get(kind)(name);
  byId('view').replaceChildren(view.element);
  document.title = name ? `${plain(name)} · mpte` : 'mpte';
  for (const tab of document.querySelectorAll('nav a')) tab.classList.toggle('current', tab.dataset.view === kind);
  list.select(kind, name);
  refresh({now: true});
}

onAction(byId('status'), {
  leave() {
    signOut();
    location.reload();
  },
});
addEventListener('hashchange', route);
document.addEventListener('visibilitychange', () => wake());
route();
keepFresh();
follow();
