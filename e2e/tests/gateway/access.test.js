// A Gate's `access` holds on every way in.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { secret } from '../../lib/resources.js';
import { bearer, send, socket } from './support/client.js';
import { member, startWorld, until, withinOneSecond } from './support/world.js';

const STATIC_TOKEN = 'an-old-clients-fixed-token';
const gate = {
  access: { groups: ['sre'] },
  trustedProxies: ['127.0.0.1'],
  staticToken: { secretRef: { name: 'static', key: 'token' }, member: 'bob' },
  routes: [
    { path: '/public/**', public: true },
    { path: '/admin/**', roles: ['admin'] },
    { path: '/ws', auth: ['Token', 'GatewayToken'] },
    { path: '/api/**', auth: ['AccessToken', 'GatewayToken'] },
  ],
};
let world, carol, bob;
const status = async (path, headers) => (await world.get(path, headers)).status;

before(async () => {
  const resources = [member('carol', { groups: ['sre'] }), secret('default/static', { token: STATIC_TOKEN })];
  world = await startWorld({ gate, resources });
  [carol, bob] = [(await world.token('carol')).headers, (await world.token('bob')).headers];
});
after(() => world?.stop());

test('a request needs both the access and the rules of its route', async () => {
  assert.deepEqual([await status('/a', carol), await status('/a', bob), await status('/a')], [200, 403, 401]);
  assert.equal(await status('/admin/a', carol), 403);
  assert.equal(await status('/a', (await world.token('alice')).headers), 403, 'an owner is no exception');
});

test('no kind of credential gets round it', async () => {
  const reached = world.application.requests.length;
  assert.equal(await status('/a', await world.session('bob')), 403);
  assert.equal(await status('/api/a', bearer((await world.loginOnce('bob')).accessToken)), 403);
  assert.equal(await status('/api/a', bearer(await world.gatewayToken('bob'))), 403);
  assert.equal(await status('/api/a', bearer(STATIC_TOKEN)), 403);
  assert.equal(world.application.requests.length, reached);
  assert.equal(await status('/api/a', bearer(await world.gatewayToken('carol'))), 200);
});

test('on a public route, a caller without access is anonymous', async () => {
  assert.equal((await world.get('/public/a', carol)).json.headers['x-user-name'], 'carol');
  const { headers } = (await world.get('/public/a', bob)).json;
  assert.deepEqual([headers['x-user-name'], headers.authorization], [undefined, undefined]);
});

test('it decides for forward auth too', async () => {
  const { url } = await world.addSidecar({ args: ['--forward-auth'] });
  const asked = { 'x-forwarded-method': 'GET', 'x-forwarded-uri': '/a', 'x-forwarded-host': new URL(world.url).host };
  const check = async (caller) => (await send(url, '/check/forward', { headers: { ...asked, ...caller } })).status;
  assert.deepEqual([await check(carol), await check(bob)], [200, 403]);
});

test('an open stream ends when its Member leaves the group, or the list changes', async () => {
  const carols = await socket(world.url, '/ws', carol);
  await world.dev.apply(member('carol'));
  assert.equal((await withinOneSecond(carols.ended)).code, 1008);

  await world.editGate({ access: { members: ['bob'] } });
  await until(async () => (await status('/a', bob)) === 200);
  const bobs = await socket(world.url, '/ws', bob);
  await world.editGate({ access: { members: [] } });
  assert.equal((await withinOneSecond(bobs.ended)).code, 1008);
  assert.deepEqual([await status('/a', bob), await status('/public/a')], [403, 200]);
});
