import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { call } from '../../lib/api.js';
import { secret } from '../../lib/resources.js';
import { bearer, socket } from './support/client.js';
import { GATE, withinOneSecond, startWorld } from './support/world.js';

const STATIC_TOKEN = 'an-old-clients-fixed-token';
const gate = {
  routes: [
    { path: '/ws', auth: ['GatewayToken'] },
    { path: '/first', auth: ['GatewayToken'], firstMessage: true },
    { path: '/owners', auth: ['GatewayToken'], roles: ['owner'] },
    { path: '/landing', auth: ['GatewayToken', 'Session'] },
  ],
  staticToken: { secretRef: { name: 'static', key: 'token' }, member: 'bob' },
  landingPath: '/landing',
};
let world;

before(async () => {
  const resources = [secret('default/static', { token: STATIC_TOKEN })];
  world = await startWorld({ gate, resources, relayed: true, args: ['--access-log', '--header-timeout', '1'] });
});
after(() => world?.stop());

const connect = (token) => JSON.stringify({ type: 'connect', auth: { token } });
const refresh = (jwt) => JSON.stringify({ type: 'refresh_gateway_token', jwt });

test('?token= opens a socket, and reaches neither the application nor the log', async () => {
  const token = await world.gatewayToken('bob');
  const client = await socket(world.url, `/ws?a=%20&token=${token}&b`);
  const hello = await client.json();
  assert.deepEqual([hello.url, hello.headers['x-user-name']], ['/ws?a=%20&b', 'bob']);
  assert.ok(await client.echoes());
  assert.equal((await world.audited('websocket.opened')).actor, 'bob');
  assert.ok(world.sidecar.logs.some((line) => line.path === '/ws' && line.member === 'bob'));
  assert.ok(!JSON.stringify(world.sidecar.logs).includes(token));
});

test('a token from the portal works too, and on no other kind of route', async () => {
  const { accessToken } = await world.loginOnce('bob');
  const { gatewayToken } = (await world.portal('POST', '/auth/gateway-token', bearer(accessToken), { gate: GATE }))
    .json;
  assert.equal((await (await socket(world.url, `/ws?token=${gatewayToken}`)).json()).headers['x-user-name'], 'bob');
  assert.equal((await world.get(`/other?token=${gatewayToken}`)).status, 401);
  assert.equal((await world.get('/other', bearer(gatewayToken))).status, 403);
});

test('failure closes with 1008 before the application is dialled, and is audited', async () => {
  const [bobs, ordinary] = [await world.gatewayToken('bob'), await world.token('bob')];
  const reached = world.application.requests.length;
  for (const path of [
    '/ws',
    '/ws?token=wrong',
    `/ws?token=${ordinary.token}`,
    `/owners?token=${bobs}`,
    '/first?token=wrong',
  ]) {
    assert.equal((await (await socket(world.url, path)).ended).code, 1008, path);
  }
  assert.equal(world.application.requests.length, reached);
  assert.equal((await world.audited('websocket.refused', (event) => event.target === '/owners')).actor, 'bob');
});

test('the first message may bring the token, in fragments, with more right behind it', async () => {
  const message = connect(await world.gatewayToken('bob'));
  const client = await socket(world.url, '/first', {}, ['chat', 'other']);
  client.send(message.slice(0, 20), { fin: false });
  client.ping();
  client.send(message.slice(20));
  client.send('right behind');
  const { headers } = await client.json();
  assert.deepEqual(
    [headers['x-user-name'], headers['sec-websocket-protocol'], client.protocol],
    ['bob', 'chat', 'chat'],
  );
  assert.equal(String(await client.next()), 'right behind');
});

test('a first message that is wrong, too large or late closes with 1008', async () => {
  const token = await world.gatewayToken('bob');
  const reached = world.application.requests.length;
  for (const message of [
    connect('wrong'),
    'hello',
    '[]',
    Buffer.from(connect(token)),
    connect(token) + ' '.repeat(8192),
    undefined,
  ]) {
    const client = await socket(world.url, '/first');
    if (message) client.send(message);
    assert.equal((await client.ended).code, 1008);
  }
  assert.equal(world.application.requests.length, reached);
});

test('after a refresh in the socket, it stays open only while the new token is valid', async () => {
  const old = await world.gatewayToken('bob');
  const client = await socket(world.url, `/ws?token=${old}`);
  await client.next();
  client.send(refresh((await world.loginOnce('bob')).accessToken));
  const reply = await client.json();
  assert.equal(reply.type, 'gateway_token_refreshed');
  assert.ok(/^[0-9a-f]{64}$/.test(reply.token) && Date.parse(reply.expiresAt) > Date.now() + 3_500_000);

  const onOldToken = await socket(world.url, `/ws?token=${old}`);
  await world.portal('POST', '/auth/revoke', {}, { token: old });
  await withinOneSecond(onOldToken.ended);
  assert.ok(await client.echoes());
  await world.portal('POST', '/auth/revoke', {}, { token: reply.token });
  assert.equal((await withinOneSecond(client.ended)).code, 1008);
});

test("a refresh with a dead access token, or another Member's, closes the socket", async () => {
  for (const jwt of ['junk', (await world.loginOnce('alice')).accessToken]) {
    const client = await socket(world.url, `/ws?token=${await world.gatewayToken('bob')}`);
    client.send(refresh(jwt));
    assert.equal((await client.ended).code, 1008);
  }
});

test('a refresh with an access token for somewhere else says so as it closes the socket', async () => {
  const client = await socket(world.url, `/ws?token=${await world.gatewayToken('bob')}`);
  client.send(refresh((await world.login('bob', { gate: undefined })).accessToken));
  const reason = `jwt has the wrong audience: ask for an access token with gate=${GATE}`;
  assert.deepEqual(await client.ended, { code: 1008, reason });
});

test("a Gate sets its tokens' lifetime, and can have a refresh end the old one", async (t) => {
  await world.editGate({ gatewayToken: { lifetime: '10m', revokeOnRefresh: true } });
  t.after(() => world.editGate());
  const { accessToken } = await world.loginOnce('bob');
  const old = await world.gatewayToken('bob');
  const [client, other] = [await socket(world.url, `/ws?token=${old}`), await socket(world.url, `/ws?token=${old}`)];
  await client.next();
  client.send(refresh(accessToken));
  const reply = await client.json();
  assert.equal(Math.round((Date.parse(reply.expiresAt) - Date.now()) / 60_000), 10);
  assert.equal((await world.get(`/ws?token=${old}`)).status, 401);
  assert.equal((await withinOneSecond(other.ended)).code, 1008);
  assert.ok(await client.echoes());
  assert.equal((await world.audited('gateway_token.revoked')).actor, 'bob');

  const onStatic = await socket(world.url, `/ws?token=${STATIC_TOKEN}`);
  await onStatic.next();
  onStatic.send(refresh(accessToken));
  assert.equal((await onStatic.json()).type, 'gateway_token_refreshed');
  assert.equal((await world.get(`/ws?token=${STATIC_TOKEN}`)).status, 200);

  await world.editGate({ gatewayToken: { lifetime: '1s' } });
  assert.equal((await (await socket(world.url, `/ws?token=${await world.gatewayToken('bob')}`)).ended).code, 1008);
});

test('a session gets a gateway token, and a refresh replaces it', async () => {
  const session = await world.session('bob');
  assert.equal((await world.post('/auth/gateway-token', { ...session, origin: 'https://other.example' })).status, 403);
  assert.equal((await world.post('/auth/gateway-token', (await world.token('bob')).headers)).status, 403);
  const first = (await world.post('/auth/gateway-token', session)).json.gatewayToken;
  const second = (await world.post('/auth/gateway-token/refresh', bearer(first))).json.gatewayToken;
  assert.deepEqual(
    [(await world.get(`/ws?token=${first}`)).status, (await world.get(`/ws?token=${second}`)).status],
    [401, 200],
  );
});

test("an RFC 8693 exchange gives one too, and revoking all of a Member's closes only their sockets", async () => {
  const { accessToken, headers } = await world.loginOnce('bob');
  const exchange = new URLSearchParams({
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    subject_token: accessToken,
    audience: GATE,
  });
  const token = (await call(`${world.dev.portal}/auth/token`, { body: exchange })).body.access_token;
  const [bobs, alices] = [
    await socket(world.url, `/ws?token=${token}`),
    await socket(world.url, `/ws?token=${await world.gatewayToken('alice')}`),
  ];
  await Promise.all([bobs.next(), alices.next()]);
  await world.portal('DELETE', '/members/bob/gateway-tokens', headers);
  assert.equal((await withinOneSecond(bobs.ended)).code, 1008);
  assert.ok(await alices.echoes());
});

test('sign-in lands with a fresh token, unless it was for a deep link', async () => {
  const login = await world.loginOnce('bob');
  const landed = new URL((await world.followSignIn(login, '/')).headers.location);
  assert.equal(landed.pathname, '/landing');
  assert.equal((await world.get(`/ws${landed.search}`)).json.headers['x-user-name'], 'bob');
  assert.equal((await world.followSignIn(login, '/deep?a=1')).headers.location, `${world.url}/deep?a=1`);
});

test('the static token stands for its Member, even at first use in an outage', async () => {
  const { accessToken } = await world.loginOnce('bob');
  world.relay.refuse();
  const client = await socket(world.url, `/ws?token=${STATIC_TOKEN}`);
  assert.equal((await client.json()).headers['x-user-name'], 'bob');
  client.send(refresh(accessToken));
  assert.equal((await client.json()).type, 'gateway_token_refresh_failed');
  assert.ok(await client.echoes());
  world.relay.restore();
  await world.editGate({ staticToken: undefined });
  assert.equal((await client.ended).code, 1008);
});
