// How the operator's time and memory grow with the number of Members. Run it on a new node: see docs/performance.md.
import assert from 'node:assert/strict';

import { megabytes, milliseconds, range, row, spread } from '../bench/measure.js';
import * as cluster from '../lib/cluster.js';
import { succeed } from '../lib/programs.js';
import { resource } from '../lib/resources.js';
import { eventually, sleep } from '../lib/wait.js';

const { kubectl } = cluster;
const BATCH = 5000;
const HELD = Number(process.argv[2] ?? 50_000);

/** Resident megabytes, now and at most so far. */
async function memory() {
  const [{ status }] = await cluster.operatorPods();
  const tasks = await succeed('ctr', ['-n', 'k8s.io', 'tasks', 'list']);
  const [, pid] = new RegExp(`${status.containerStatuses[0].containerID.split('//')[1]} +(\\d+)`).exec(tasks);
  return { resident: Math.round(megabytes({ pid })), peak: Math.round(megabytes({ pid }, 'VmHWM')) };
}

/** The API server's own count of the changes that it has been asked to make to Members. */
async function writes(subresource = '\\w*') {
  const samples = (await kubectl('get --raw /metrics')).matchAll(
    new RegExp(
      `^apiserver_request_total{.*resource="members".*subresource="${subresource}",verb="(?:PATCH|PUT|APPLY)".*} (\\S+)$`,
      'gm',
    ),
  );
  return [...samples].reduce((sum, [, count]) => sum + Number(count), 0);
}

const members = (from, to) =>
  range(to - from).map((index) =>
    resource('Member', `wicket/member-${from + index}`, { email: `${from + index}@example.com`, groups: ['staff'] }),
  );

const create = (items) =>
  succeed('kubectl', ['create', '--validate=false', '-f', '-'], { input: cluster.asList(items) });

/** The milliseconds from the API server's answer to a suspension until the Member's token is refused. */
async function suspension(url, token) {
  await cluster.turns(url, token, 200);
  await cluster.patch('member subject -n wicket', { suspended: true });
  const delay = await cluster.turns(url, token, 401);
  await cluster.patch('member subject -n wicket', { suspended: false });
  return delay;
}

/**
 * Creates Members while the operator is away, and times it from its start to its last write. Meanwhile it suspends
 * another Member every few seconds.
 */
async function reconcile(items, url, token) {
  await cluster.scaleOperator(0);
  const kubectlSeconds = (await milliseconds(() => create(items))) / 1000;
  const [before, delays] = [await writes('status'), []];
  await cluster.scaleOperator(1);
  // Each suspension writes two statuses of its own.
  while ((await writes('status')) < before + items.length + 2 * delays.length) {
    delays.push(await suspension(url, token));
    await sleep(3000);
  }
  await sleep(3000);
  const log = (await kubectl('logs -n wicket deployment/wicket')).split('\n');
  const logged = (pattern) => Date.parse(JSON.parse(log.findLast((line) => pattern.test(line))).timestamp);
  const seconds = (logged(/Member wicket\/member-/) - logged(/"message":"ready"/)) / 1000;
  row(
    `${items.length} new Members`,
    `kubectl ${kubectlSeconds.toFixed(1)} s`,
    `the operator ${seconds.toFixed(1)} s, or ${(seconds / kubectlSeconds).toFixed(2)} times`,
    `${delays.length} suspensions meanwhile, ms: ${spread(delays, 0)}`,
    `MB: ${JSON.stringify(await memory())}`,
  );
}

/** Creates Members while the operator runs, and returns once it has caught up. */
async function grow(from, to) {
  const before = await writes('status');
  for (let next = from; next < to; next += BATCH) await create(members(next, Math.min(to, next + BATCH)));
  await eventually(async () => (await writes('status')) >= before + to - from, { within: 3_600_000, every: 3000 });
}

async function hold(label, url, token) {
  const delays = [];
  while (delays.length < 20) delays.push(await suspension(url, token));
  row(label, `20 suspensions, ms: ${spread(delays, 0)}`, `MB: ${JSON.stringify(await memory())}`);
}

await cluster.install();
await cluster.namespace('shop');
const token = await cluster.memberWithToken('subject');
const url = await cluster.deploy(cluster.hello('shop'));
row('Idle', `MB: ${JSON.stringify(await memory())}`);
await reconcile(members(0, BATCH), url, token);
const settled = await writes();
await sleep(30_000);
row('Writes in the next 30 seconds', (await writes()) - settled);
assert.equal((await kubectl('get members -n wicket')).match(/ True /g).length, BATCH + 2);

await grow(BATCH, HELD);
await hold(`Holding ${HELD}`, url, token);
await cluster.scaleOperator(0);
await cluster.scaleOperator(1);
await hold('The same, just after a restart', url, token);
