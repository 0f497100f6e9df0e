// `mode: Observe` lets everyone through, and counts whom `Enforce` would refuse.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { eventually } from '../../lib/wait.js';
import { bearer, navigation, send, socket } from './support/client.js';
import { GATE, member, startWorld, until, withinOneSecond } from './support/world.js';

const gate = {
  mode: 'Observe',
  access: { groups: ['sre'] },
  unmatched: 'NotFound',
  outageGrace: '0s',
  routes: [
    { path: '/limited', rateLimit: { requests: 1, per: '1h' } },
    { path: '/first', auth: ['GatewayToken'], firstMessage: true },
    { path: '/app/**' },
  ],
};
let world, carol, bob;
const observed = (reason) => world.sidecar.metric(`observed_refusals_total{reason="${reason}"}`);
const summary = async () =>
  (await world.portal('GET', `/console/gates/${GATE}/observed`, (await world.loginOnce('alice')).headers)).body;

before(async () => {
  world = await startWorld({ gate, relayed: true, resources: [member('carol', { groups: ['sre'] })] });
  [carol, bob] = [await world.token('carol'), await world.token('bob')];
});
after(() => world?.stop());

test('whoever would be refused gets in without an identity, and is counted and logged', async () => {
  const forged = { 'x-user-name': 'forged', x_user_role: 'owner' };
  for (const [path, headers, reason] of [
    ['/app/anonymous', navigation, 'no-credential'],
    ['/app/outsider', bob.headers, 'forbidden'],
    ['/app/dead', bearer(`wkt_${'a'.repeat(43)}`), 'dead-credential'],
    ['/elsewhere', carol.headers, 'not-found'],
    ['/app/%00', carol.headers, 'malformed'],
  ]) {
    const before = await observed(reason);
    const { status, json } = await world.get(path, { ...headers, ...forged });
    assert.deepEqual([status, json.url], [200, path]);
    assert.doesNotMatch(JSON.stringify(json.headers), /x.user|wkt_/, path);
    assert.equal(await observed(reason), before + 1, path);
    await until(() => world.sidecar.logs.some((line) => line.path === path && line.would_refuse === reason));
  }
  assert.equal(await world.sidecar.metric('refusals_total'), 0);
  assert.equal(world.sidecar.logs.find((line) => line.path === '/app/outsider').member, 'bob');
});

test("whoever is admitted keeps their identity, even over a rate limit, and the application's own token passes", async () => {
  for (let count = 0; count < 2; count++) {
    assert.equal((await world.get('/limited', carol.headers)).json.headers['x-user-name'], 'carol');
  }
  assert.equal(await observed('rate-limited'), 1);
  const { json } = await world.get(`/app/own?token=theirs`, bearer('the-applications-own'));
  assert.deepEqual([json.url, json.headers.authorization], ['/app/own?token=theirs', 'Bearer the-applications-own']);
  assert.equal((await world.get(`/app/a?token=${carol.token}`)).json.url, '/app/a');
});

test('the console sums it up by caller, for managers alone', async () => {
  for (let count = 0; count < 3; count++) await world.get('/app/"b"?secret', { 'user-agent': '<i>/1.0 (more)' });
  const text = await eventually(async () => {
    const page = await summary();
    return /&#60;i&#62;\/1\.0<[^]*?"Requests">3</.test(page) && page;
  });
  assert.match(text, /<strong>bob<\/strong>[^]*?\/app\/\*\*[^]*?not admitted/);
  assert.doesNotMatch(text, /<i>|"b"|secret/);
  const { headers } = await world.loginOnce('bob');
  assert.equal((await send(world.dev.portal, `/console/gates/${GATE}/observed`, { headers })).status, 403);
});

test("a socket's first message reaches the application, unless it holds one of Wicket's tokens", async () => {
  const connect = (token) => JSON.stringify({ type: 'connect', auth: { token } });
  for (const [first, name, isPassedOn] of [
    ['hello', undefined, true],
    [Buffer.from('binary'), undefined, true],
    ['x'.repeat(40_000), undefined, true],
    [connect('the-applications-own'), undefined, true],
    [connect(await world.gatewayToken('bob')), undefined, false],
    [connect(await world.gatewayToken('carol')), 'carol', false],
  ]) {
    const client = await socket(world.url, '/first');
    client.send(first);
    client.send('second');
    assert.equal((await client.json()).headers['x-user-name'], name);
    assert.equal(String(await client.next()), isPassedOn ? String(first) : 'second');
    client.close();
  }
});

test('forward auth lets everyone through too', async () => {
  const { url } = await world.addSidecar({ args: ['--forward-auth'] });
  const asked = {
    'x-forwarded-method': 'GET',
    'x-forwarded-uri': '/app/a',
    'x-forwarded-host': new URL(world.url).host,
  };
  const { status, headers } = await send(url, '/check/forward', { headers: { ...asked, ...bob.headers } });
  assert.deepEqual([status, headers['x-user-name']], [200, '']);
});

test('an outage refuses nobody, and leaves the pod ready', async () => {
  const stranger = await socket(world.url, '/app/ws');
  await stranger.next();
  world.relay.refuse();
  await until(async () => !(await world.get('/app/a', carol.headers)).json.headers['x-user-name']);
  assert.ok((await observed('outage')) > 0 && (await stranger.echoes()));
  assert.equal((await send(world.sidecar.admin, '/ready')).status, 200);
  world.relay.restore();
  await until(async () => (await world.get('/app/a', carol.headers)).json.headers['x-user-name'], 20_000);
});

test('Enforce ends the streams that Observe let in, and clears the summary', async () => {
  const [stranger, known] = [await socket(world.url, '/app/ws'), await socket(world.url, '/app/ws', carol.headers)];
  await Promise.all([stranger.next(), known.next()]);
  assert.equal((await world.editGate({ mode: 'Enforce' })).status.mode, 'Enforce');
  assert.equal((await withinOneSecond(stranger.ended)).code, 1008);
  assert.ok(await known.echoes());
  assert.deepEqual([(await world.get('/app/a')).status, (await world.get('/app/a', bob.headers)).status], [401, 403]);
  assert.match(await summary(), /enforces its rules[^]*Nothing to show/);
});
