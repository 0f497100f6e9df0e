// One replica on SQLite, on a disk of 16 MB.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { audit, call } from '../../lib/api.js';
import * as cluster from '../../lib/cluster.js';
import { succeed } from '../../lib/programs.js';
import { resource } from '../../lib/resources.js';
import { sleep } from '../../lib/wait.js';
import { startApiRelay } from './support/api-relay.js';
import { NODE, crash } from './support/node.js';

const { apply, get, kubectl, patch, reaches, secretValue, status, turns, until } = cluster;
const disk = join(NODE, 'volumes/small');
mkdirSync(disk);
await succeed('mount', ['-t', 'tmpfs', '-o', 'size=16m', 'tmpfs', disk]);
const { spec } = await get('persistentvolume volume-1');
const volume = { ...spec, claimRef: undefined, local: { path: disk }, storageClassName: 'small' };
await apply({ apiVersion: 'v1', kind: 'PersistentVolume', metadata: { name: 'small' }, spec: volume });

after(cluster.uninstall);
const { portal, admin } = await cluster.install({
  persistence: { storageClass: 'small' },
  enrollment: { perHour: 1000 },
});
await cluster.namespace('apps');
const app = await cluster.deploy(cluster.hello('apps'));
const token = await cluster.memberWithToken('ci');
const tokensOf = (member) =>
  until(async () =>
    (await call(`${portal}/members/${member}/tokens`, { token: admin })).body.map(({ label }) => label),
  );

/** kube-proxy follows a pod's readiness up to a second late, so one answer may come just before the Service drops it. */
async function isRouted() {
  for (const end = Date.now() + 2000; Date.now() < end; await sleep(50)) await status(`${portal}/health`);
  return true;
}

test('a restart fails none of the callers whom a pod sees for the first time meanwhile', async (t) => {
  const newToken = async () =>
    (await call(`${portal}/members/olive/tokens`, { token: admin, body: {} })).body.plaintext;
  const unseen = await Promise.all(Array.from({ length: 200 }, newToken));
  let isOver = false;
  const restart = cluster
    .kubectl('rollout restart deployment/wicket -n wicket')
    .then(() => cluster.scaleOperator(1))
    .finally(() => (isOver = true));
  async function visit(token) {
    const started = performance.now();
    return { answer: await status(app, token), waited: Math.round(performance.now() - started) };
  }
  const visits = [];
  for (; !isOver && unseen.length > 0; await sleep(200)) visits.push(visit(unseen.pop()));
  const [outcomes] = await Promise.all([Promise.all(visits), restart]);
  t.diagnostic(
    `${outcomes.length} first visits, the longest of ${Math.max(...outcomes.map(({ waited }) => waited))} ms`,
  );
  assert.deepEqual(
    outcomes.filter(({ answer }) => answer !== 200),
    [],
  );
  await until(isRouted);
});

test('a request in flight is still answered 20 seconds after the operator was told to stop', async () => {
  const [{ metadata, status: pod }] = await cluster.operatorPods();
  const headers = { authorization: `Bearer ${admin}`, 'content-type': 'application/json', expect: '100-continue' };
  const slow = request(`http://${pod.podIP}:8080/members/olive/tokens`, { method: 'POST', headers });
  const answered = once(slow, 'response');
  await once(slow, 'continue');
  await cluster.kubectl(`delete pod ${metadata.name} -n wicket --wait=false`);
  await sleep(20_000);
  slow.end('{}');
  assert.equal((await answered)[0].resume().statusCode, 201);
  await cluster.scaleOperator(1);
  await until(isRouted);
});

test('kill -9 during enrollment and delivery never gives two tokens, or a Secret whose token is dead', async (t) => {
  const [names, collected] = [[], new Map()];
  const poll = async (name, device_code) => {
    const { body } = await call(`${portal}/enroll/poll`, { body: { device_code } });
    if (body.access_token) collected.set(name, [...(collected.get(name) ?? []), body.access_token]);
    return body.error === 'expired_token';
  };
  const devices = new Map();
  for (let round = 0; round < 6; round++) {
    const batch = Array.from({ length: 6 }, (_, index) => `r${round}-${index}`);
    names.push(...batch);
    await until(() =>
      apply(batch.map((name) => resource('EnrollmentRequest', `wicket/${name}`, { member: 'ci', secretName: name }))),
    );
    const device = (await call(`${portal}/enroll`, { body: { label: `device-${round}` } })).body;
    devices.set(`device-${round}`, device.device_code);
    await patch(`enrollmentrequest ${device.user_code.toLowerCase()} -n wicket`, {
      decision: 'Approved',
      member: 'ci',
    });

    const [pod] = await cluster.operatorPods();
    const approveAll = () => patch(`enrollmentrequest ${batch.join(' ')} -n wicket`, { decision: 'Approved' });
    const members = batch.map((name) =>
      resource('Member', `wicket/${name}`, { tokens: [{ name, secretName: `member-${name}` }] }),
    );
    const delay = 100 + Math.random() * 600;
    t.diagnostic(`round ${round}: killed after ${Math.round(delay)} ms`);
    await Promise.allSettled([
      approveAll(),
      apply(members),
      sleep(delay).then(() => Promise.all([crash(pod), poll(`device-${round}`, device.device_code)])),
    ]);
    await until(async () =>
      (await cluster.operatorPods())[0].status.containerStatuses.every(
        ({ ready, restartCount }) => ready && restartCount > round,
      ),
    );
    await until(isRouted);
    await until(approveAll);
  }

  await cluster.kubectl('wait -n wicket --for condition=Ready --timeout=90s members --all');
  for (const name of names) {
    await reaches(`enrollmentrequest ${name} -n wicket`);
    for (const secret of [name, `member-${name}`]) await turns(app, await secretValue(secret), 200);
    assert.deepEqual(await tokensOf(name), [name]);
  }
  for (const [name, code] of devices) await until(() => poll(name, code));
  for (const tokens of collected.values())
    assert.deepEqual(await Promise.all(tokens.map((each) => status(app, each))), [200]);
  assert.deepEqual((await tokensOf('ci')).sort(), ['ci', ...names, ...devices.keys()].sort());
  assert.equal((await audit(portal, admin, { action: 'enrollment.issued' })).length, names.length + devices.size);
});

test('a suspension and a deletion do not wait for the list of Members, and a stale list undoes neither', async (t) => {
  const names = ['suspended', 'suspended-again', 'deleted'];
  const tokens = await Promise.all(names.map((name) => cluster.memberWithToken(name)));
  for (const each of [token, ...tokens]) await turns(app, each, 200);
  await patch('member suspended-again -n wicket', { suspended: true });
  await reaches('member suspended-again -n wicket');
  const relay = await startApiRelay(t);
  await cluster.scaleOperator(0);
  await patch('member suspended-again -n wicket', { suspended: false });
  await apply(resource('Member', 'wicket/listed', {}));
  await kubectl('set env deployment/wicket -n wicket', ...relay.variables);
  try {
    await cluster.scaleOperator(1);
    await until(() => relay.answered.has('list') && relay.answered.has('earlyWatch'));
    for (const name of ['suspended-again', 'suspended']) await patch(`member ${name} -n wicket`, { suspended: true });
    await kubectl('delete member deleted -n wicket');
    for (const each of tokens) await turns(app, each, 401);
    await turns(app, token, 200);

    relay.release('list');
    await reaches('member listed -n wicket');
    relay.release('watch');
    await reaches('member suspended -n wicket');
  } finally {
    await cluster.scaleOperator(0);
    await kubectl('set env deployment/wicket -n wicket KUBERNETES_SERVICE_HOST- KUBERNETES_SERVICE_PORT-');
    await cluster.scaleOperator(1);
  }
  await until(isRouted);
  for (const name of names) {
    const records = await audit(portal, admin, { target: `member/${name}` });
    const changes = records.map(({ action }) => action).filter((action) => action.startsWith('member.'));
    assert.deepEqual(changes, [name === 'deleted' ? 'member.deleted' : 'member.suspended', 'member.created'], name);
  }
  await patch('member suspended -n wicket', { suspended: false });
  await turns(app, tokens[0], 200);
});

test('a full disk gives a clear error, and leaves a sound database', async () => {
  const make = () => call(`${portal}/members/ci/tokens`, { token: admin, body: { label: 'x'.repeat(100) } });
  await turns(app, token, 200);
  assert.throws(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(16 << 20)), /ENOSPC/);
  const acknowledged = [];
  let answer;
  while ((answer = await make()).status === 201 && acknowledged.length < 2000) acknowledged.push(answer.body.plaintext);
  assert.equal(answer.status, 503);
  assert.match(answer.body.detail, /full/);
  assert.deepEqual([await status(app, token), await status(app)], [200, 401]);

  rmSync(join(disk, 'filler'));
  acknowledged.push(await until(async () => (await make()).body.plaintext));
  for (const each of acknowledged.slice(-20)) assert.equal(await status(app, each), 200);
  await cluster.scaleOperator(0);
  const check =
    'import sqlite3, sys; print(*sqlite3.connect(sys.argv[1]).execute("PRAGMA integrity_check").fetchone())';
  assert.equal(await succeed('python3', ['-c', check, join(disk, 'wicket.db')]), 'ok\n');
});
