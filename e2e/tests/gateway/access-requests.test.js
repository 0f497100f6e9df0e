// A requested group ends at the sidecar, whether or not it can hear the operator.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';

import { resource } from '../../lib/resources.js';
import { socket } from './support/client.js';
import { startWorld, until, withinOneSecond } from './support/world.js';

let world;
before(async () => {
  const [eligible, approvers] = [{ members: ['bob'] }, { members: ['alice'] }];
  world = await startWorld({
    gate: { routes: [{ path: '/prod/**', groups: ['prod'] }] },
    resources: [resource('AccessPolicy', 'prod', { group: 'prod', eligible, approvers, maxDuration: '1h' })],
    relayed: true,
  });
});
after(() => world?.stop());

/** Gives the time at which it ends, once the sidecar knows of it. */
async function approve(name, duration, headers) {
  const spec = { member: 'bob', policy: 'prod', duration, reason: 'Incident', decision: 'Approved' };
  await world.dev.apply(resource('AccessRequest', name, spec));
  await until(async () => (await world.get('/prod/a', headers)).status === 200);
  return Date.parse((await world.dev.reaches('AccessRequest', name)).status.expiresAt);
}

test('deleting a request closes the streams that needed its group, and no others', async () => {
  const { headers } = await world.token('bob');
  await approve('deleted', '1h', headers);
  const [needing, other] = [await socket(world.url, '/prod/ws', headers), await socket(world.url, '/ws', headers)];
  await other.next();
  await world.dev.remove('AccessRequest', 'deleted');
  assert.equal((await withinOneSecond(needing.ended)).code, 1008);
  assert.ok(await other.echoes());
  other.close();
});

test('the group ends on time although the operator has just gone silent', async () => {
  const session = await world.session('bob');
  const endsAt = await approve('short', '6s', session);
  const client = await socket(world.url, '/prod/ws', session);
  await client.next();
  // Too late for the sidecar to have noticed the silence.
  await until(() => Date.now() > endsAt - 1000, 20_000);
  world.relay.drop();
  await client.ended;
  const late = Date.now() - endsAt;
  assert.ok(late > -100 && late < 1000, `it closed ${late} ms after the time`);
  assert.equal((await world.get('/prod/a', session)).status, 503);

  world.relay.restore();
  await until(async () => (await world.get('/prod/a', session)).status === 403, 20_000);
  assert.equal((await world.get('/a', session)).status, 200);
});
