// Cut off from its operator, a sidecar fails static and then closed.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { navigation, send, socket } from './support/client.js';
import { startWorld, until } from './support/world.js';

const GRACE_SECONDS = 12;
let world;

before(async () => {
  world = await startWorld({
    gate: { outageGrace: `${GRACE_SECONDS}s`, routes: [{ path: '/public', public: true }] },
    relayed: true,
  });
});
after(() => world?.stop());

const status = async (headers, path = '/a') => (await world.get(path, headers)).status;
const admin = async (path, sidecar = world.sidecar) => (await send(sidecar.admin, path)).status;

async function restore() {
  world.relay.restore();
  await until(async () => (await admin('/health')) === 200);
}

for (const [cut, reason] of [
  ['refuse', /operator/],
  ['drop', /silent/],
]) {
  test(`while the network ${cut}s the link's packets`, async (t) => {
    t.after(restore);
    const [session, revoked, unseen] = [await world.session('bob'), await world.token('bob'), await world.token('bob')];
    assert.equal(await status(revoked.headers), 200);
    const client = await socket(world.url, '/ws', session);
    await client.next();
    world.relay[cut]();
    const cutAt = Date.now();
    await revoked.revoke();

    assert.equal(await status(unseen.headers), 503);
    await until(async () => (await admin('/health')) === 503, 8000);
    assert.match((await send(world.sidecar.admin, '/health')).json.reason, reason);
    assert.deepEqual(
      [await admin('/live'), await admin('/ready'), await world.sidecar.metric('link_up')],
      [200, 200, 0],
    );
    assert.equal(await status(session), 200);
    assert.ok(await client.echoes());

    assert.equal((await client.ended).code, 1013);
    assert.ok(Date.now() - cutAt < (GRACE_SECONDS + 1) * 1000);
    for (const response of [
      await world.get('/a', { ...session, ...navigation }),
      await world.post('/auth/logout', session),
    ]) {
      assert.deepEqual([response.status, response.headers['set-cookie']], [503, undefined]);
    }
    assert.equal(await status(session, '/public'), 200);

    await restore();
    assert.deepEqual(
      [await status(session), await status(unseen.headers), await status(revoked.headers)],
      [200, 200, 401],
    );
  });
}

test('a short outage fails no request, and drops no cached grant', async () => {
  const [known, unseen] = [await world.token('bob'), await world.token('bob')];
  await status(known.headers);
  const lookups = await world.sidecar.metric('lookups_total{result="granted"}');
  world.relay.restore();
  assert.deepEqual([await status(unseen.headers), await status(known.headers)], [200, 200]);
  assert.equal(await world.sidecar.metric('lookups_total{result="granted"}'), lookups + 1);
});

test('a sidecar that starts in an outage is alive, not ready, and lets nobody in', async () => {
  world.relay.refuse();
  const sidecar = await world.addSidecar({ ready: false });
  assert.deepEqual(
    [await admin('/live', sidecar), await admin('/ready', sidecar), (await send(sidecar.url, '/public')).status],
    [200, 503, 503],
  );
  await restore();
  await until(async () => (await admin('/ready', sidecar)) === 200);
});

test('deleting the Gate closes it', async () => {
  await world.dev.remove('Gate', 'app');
  await until(async () => (await status({}, '/public')) === 503);
  assert.equal(await admin('/health'), 503);
});
