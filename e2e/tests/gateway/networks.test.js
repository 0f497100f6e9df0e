// `networks` holds on every way in. Clients choose their address from 127.0.0.0/8.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { after, before, test } from 'node:test';
import { WICKET, run } from '../../lib/programs.js';
import { navigation, socket } from './support/client.js';
import { member, startWorld, until, withinOneSecond } from './support/world.js';

const [INSIDE, OUTSIDE, PROXY] = ['127.1.0.1', '127.2.0.1', '127.0.0.1'];
const gate = {
  access: { groups: ['sre'], networks: ['127.1.0.0/16', PROXY] },
  trustedProxies: [PROXY],
  routes: [
    { path: '/healthz', public: true, networks: ['127.1.0.0/16'] },
    { path: '/public/**', public: true },
  ],
};
let world, carol;

async function status(localAddress, path, headers, origin = world.url) {
  const [response] = await once(http.get(origin + path, { localAddress, headers, agent: false }), 'response');
  return response.resume().statusCode;
}

before(async () => {
  world = await startWorld({ gate, resources: [member('carol', { groups: ['sre'] })] });
  carol = (await world.token('carol')).headers;
});
after(() => world?.stop());

test("the client must be in the Gate's networks, and in its route's", async () => {
  const statuses = async (from) => [
    await status(from, '/a', carol),
    await status(from, '/a'),
    await status(from, '/healthz'),
    await status(from, '/healthz', carol),
    await status(from, '/public/a'),
  ];
  assert.deepEqual(await statuses(INSIDE), [200, 401, 200, 200, 200]);
  assert.deepEqual(await statuses(OUTSIDE), [403, 403, 403, 403, 200]);
});

test('only a trusted proxy can name the client, and what another forwards is in no network', async () => {
  const via = (proxy, headers) => status(proxy, '/a', { ...carol, ...headers });
  for (const [named, expected] of [
    [INSIDE, 200],
    [OUTSIDE, 403],
    [`${INSIDE}, ${OUTSIDE}`, 403],
    ['unknown', 403],
    [`203.0.113.9, ${INSIDE}`, 403],
  ]) {
    assert.equal(await via(PROXY, { 'x-forwarded-for': named }), expected, named);
  }
  assert.equal(await via(PROXY, { 'x-real-ip': OUTSIDE }), 403);
  for (const name of ['x-forwarded-for', 'forwarded', 'x-real-ip', 'via']) {
    assert.deepEqual([await via(INSIDE, { [name]: INSIDE }), await via(OUTSIDE, { [name]: INSIDE })], [403, 403], name);
  }
});

test('forward auth goes by the address that its trusted proxy names', async () => {
  const { url } = await world.addSidecar({ args: ['--forward-auth'] });
  const asked = { ...carol, 'x-original-method': 'GET', 'x-original-url': `${world.url}/a?q="a"` };
  const check = (from, client) =>
    status(from, '/check/nginx', { ...asked, ...(client && { 'x-forwarded-for': client }) }, url);
  assert.deepEqual(
    [await check(PROXY, INSIDE), await check(PROXY, OUTSIDE), await check(PROXY), await check(INSIDE)],
    [200, 403, 403, 403],
  );
});

test('a person who is refused is told who they are, and what they lack', async () => {
  const page = async (name, from) =>
    (await world.get('/a', { ...navigation, ...(await world.session(name)), 'x-forwarded-for': from })).body;
  assert.match(await page('bob', INSIDE), /signed in as bob \(bob@example.com\).*one of these groups: sre/);
  assert.match(await page('carol', OUTSIDE), /signed in as carol.*network of 127.2.0.1/);
});

test('wicket explain takes the address', async () => {
  const asking = ['explain', '-f', world.dev.manifests, '--gate', 'default/app', '--member', 'carol'];
  const explain = async (...flags) => (await run(WICKET, [...asking, ...flags, 'GET', '/a'])).code;
  assert.deepEqual(
    [await explain('--address', INSIDE), await explain('--address', OUTSIDE), await explain()],
    [0, 3, 3],
  );
});

test('an open stream ends when its network is dropped, or its proxy is no longer trusted', async () => {
  const from = (client) => socket(world.url, '/ws', { ...carol, 'x-forwarded-for': client });
  const [stays, goes] = [await from(INSIDE), await from('127.1.9.9')];
  await stays.next();
  await world.editGate({ access: { networks: [INSIDE] } });
  assert.equal((await withinOneSecond(goes.ended)).code, 1008);
  assert.ok(await stays.echoes());
  await world.editGate({ trustedProxies: [] });
  assert.equal((await withinOneSecond(stays.ended)).code, 1008);

  await world.editGate({ access: { networks: [] } });
  await until(async () => (await status(INSIDE, '/a', carol)) === 403);
});
