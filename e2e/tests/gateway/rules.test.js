import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { WICKET, run } from '../../lib/programs.js';
import { condition } from '../../lib/resources.js';
import { bearer, navigation, raw, send } from './support/client.js';
import { GATE, member, withinOneSecond, startWorld, until } from './support/world.js';

const routes = [
  { path: '/public/**', public: true },
  { path: '/admin/**', roles: ['owner'] },
  { path: '/sre/**', groups: ['sre'] },
  { path: '/bobs/**', members: ['bob'] },
  { path: '/api/**', methods: ['GET'], scopes: ['read'] },
  { path: '/api/**', scopes: ['write'] },
  { path: '/pages/**', auth: ['Session'] },
  { path: '/machines/**', auth: ['Token'] },
  { path: '/limited/address', public: true, rateLimit: { requests: 2, per: '1h', by: 'Address' } },
  { path: '/limited/refilling', rateLimit: { requests: 1, per: '1s' } },
];
let world, alice, bob;

before(async () => {
  world = await startWorld({ gate: { routes }, resources: [member('carol', { groups: ['sre'] })] });
  [alice, bob] = [await world.session('alice'), await world.session('bob')];
});
after(() => world?.stop());

const status = async (path, headers) => (await world.get(path, headers)).status;

test('a request without a live credential gets 401, and a problem document', async () => {
  const anonymous = await world.get('/private');
  assert.equal(anonymous.status, 401);
  assert.equal(anonymous.headers['www-authenticate'], 'Bearer realm="wicket"');
  assert.equal(anonymous.headers['content-type'], 'application/problem+json');
  assert.equal(anonymous.json.traceId, anonymous.headers['x-trace-id']);
  assert.match((await world.get('/private', bearer('wkt_unknown'))).headers['www-authenticate'], /invalid_token/);
});

test('only a navigation that a session would help is sent to sign in', async () => {
  assert.ok((await world.get('/private', navigation)).headers.location.startsWith(`${world.dev.portal}/auth/login?`));
  assert.equal(await status('/private', { accept: 'text/html', 'sec-fetch-mode': 'cors' }), 401);
  assert.equal(await status('/machines/a', navigation), 401);
  assert.equal((await world.post('/private', navigation)).status, 401);
});

test('roles, groups and Members', async () => {
  const carol = (await world.token('carol')).headers;
  const who = (path) => Promise.all([alice, bob, carol].map((headers) => status(path, headers)));
  assert.deepEqual(await who('/admin/a'), [200, 403, 403]);
  assert.deepEqual(await who('/sre/a'), [403, 403, 200]);
  assert.deepEqual(await who('/bobs/a'), [403, 200, 403]);
  assert.match((await world.get('/admin/a', { ...bob, ...navigation })).body, /You do not have access/);
});

test('a session holds every scope, and a token those that it was given', async () => {
  const reader = (await world.token('bob', { scopes: ['read'] })).headers;
  assert.equal(await status('/api/a', reader), 200);
  const refused = await world.post('/api/a', reader);
  assert.equal(refused.status, 403);
  assert.match(refused.headers['www-authenticate'], /insufficient_scope/);
  assert.equal((await world.post('/api/a', bob)).status, 200);
});

test('a route takes only its kinds of credential, and an access token counts as a session', async () => {
  assert.equal(await status('/pages/a', (await world.token('bob')).headers), 403);
  assert.equal(await status('/machines/a', bob), 403);
  const seen = await world.get('/pages/a', bearer((await world.loginOnce('bob')).accessToken));
  assert.deepEqual([seen.json.headers['x-user-name'], seen.json.headers.authorization], ['bob', undefined]);
});

test('credentials meant for elsewhere are refused', async () => {
  assert.equal(await status('/private', (await world.token('bob', { gates: ['other/gate'] })).headers), 403);
  const portalSession = (await world.loginOnce('bob')).headers.cookie.split('=')[1];
  assert.equal(await status('/private', { cookie: `${bob.cookie.split('=')[0]}=${portalSession}` }), 401);
});

test('a public route identifies a caller who has a credential, and admits one whose credential is dead', async () => {
  assert.equal((await world.get('/public/a', bob)).json.headers['x-user-name'], 'bob');
  const { headers } = (await world.get('/public/a', bearer('wkt_unknown'))).json;
  assert.deepEqual([headers['x-user-name'], headers.authorization], [undefined, undefined]);
});

test('no spelling of a path gets a weaker rule', async () => {
  const reached = world.application.requests.length;
  for (const path of [
    '/public/../private',
    '/public/%2e%2e/private',
    '/public/..%2Fprivate',
    '/public/..;/private',
    '/public/..\\private',
    '/publicity',
  ]) {
    assert.equal(await status(path), 401, path);
  }
  for (const path of [
    '//admin/a',
    '/ADMIN/a',
    '/%61dmin/a',
    '/x/../admin/a',
    '/admin;x/a',
    '/admin%2Fa',
    '/admin#/../x',
    'http://app/admin/a',
  ]) {
    assert.equal(await status(path, bob), 403, path);
  }
  assert.equal(world.application.requests.length, reached);
});

test('nothing that the caller picks freely makes a route public', async () => {
  assert.equal(await status('/private?x=/public/a'), 401);
  for (const name of ['x-forwarded-uri', 'x-original-url', 'x-rewrite-url'])
    assert.equal(await status('/private', { [name]: '/public/a' }), 401);
  assert.equal(await status('/private', { 'user-agent': 'kube-probe/1.33' }), 401);
});

test('errors never end in allow', async () => {
  assert.equal(await status('/%zz', alice), 400);
  assert.equal(await status('/private', { ...navigation, cookie: alice.cookie.slice(0, -20) }), 302);
  assert.match(
    await raw(world.url, `CONNECT localhost:1 HTTP/1.1\r\nhost: a\r\ncookie: ${alice.cookie}\r\n\r\n`),
    /^HTTP\/1.1 400/,
  );
});

test('path and query reach the application byte for byte', async () => {
  for (const [method, path] of [
    ['GET', '/vhosts/%2F/permissions'],
    ['POST', '/a//b?q=1;2'],
    ['PATCH', '/a/./b?token=x&y=%zz&'],
    ['GET', '/auth/own?'],
  ]) {
    const { json } = await send(world.url, path, { method, headers: bob });
    assert.deepEqual([json.method, json.url], [method, path]);
  }
});

test('wicket explain names the rule, and agrees with the sidecar', async () => {
  for (const [path, rule] of [
    ['/admin/a', /routes\[1\]/],
    ['/bobs/a', /routes\[3\]/],
    ['/public/../admin/a', /Also.*routes\[1\]/],
    ['/a', /no route/],
  ]) {
    const asBob = ['explain', '-f', world.dev.manifests, '--gate', GATE, '--member', 'bob'];
    const { code, stdout } = await run(WICKET, [...asBob, 'GET', path]);
    const answer = await world.get(path, bob);
    assert.match(stdout, rule);
    assert.equal(code, answer.status === 200 ? 0 : 3, stdout);
    assert.ok(
      stdout.includes(answer.status === 200 ? 'Allowed' : `Refused with ${answer.status}: ${answer.json.detail}`),
      stdout,
    );
  }
});

test('a limit by address ignores what the caller says its address is', async () => {
  const statuses = [];
  for (const last of [1, 2, 3])
    statuses.push(await status('/limited/address', { 'x-forwarded-for': `203.0.113.${last}` }));
  assert.deepEqual(statuses, [200, 200, 429]);
});

test('a bucket fills again', async () => {
  assert.deepEqual([await status('/limited/refilling', bob), await status('/limited/refilling', bob)], [200, 429]);
  await until(async () => (await status('/limited/refilling', bob)) === 200);
});

test('an edit of the Gate reaches the running sidecar within a second', async () => {
  await world.editGate({ routes: [{ path: '/private', public: true }, ...routes] });
  await withinOneSecond(until(async () => (await status('/private')) === 200));
});

test('a list that is given and empty admits nobody, and the status and wicket explain say so', async () => {
  const closed = ['groups', 'roles', 'members', 'installationRoles'].map((list) => ({ path: `/${list}`, [list]: [] }));
  closed.push({ path: '/public/closed', public: true, groups: [] });
  const gate = await world.editGate({ routes: [...closed, ...routes] });
  await until(async () => (await status('/groups', alice)) === 403);
  for (const { path } of closed)
    assert.deepEqual([await status(path, alice), await status(path, bob), await status(path)], [403, 403, 401], path);
  assert.deepEqual([await status('/admin/a', alice), await status('/public/a')], [200, 200]);

  assert.equal(condition(gate).status, 'True');
  assert.match(
    condition(gate, 'RoutesClosed').message,
    /routes\[1\].roles: is empty.*admits nobody, although it is public/,
  );
  await world.dev.process.printed(/routes\[0\].groups: is empty/);
  const page = await world.portal('GET', '/console/gates', (await world.loginOnce('alice')).headers);
  assert.match(page.body, /the route \/groups admits nobody/);
  const asAlice = ['explain', '-f', world.dev.manifests, '--gate', GATE, '--member', 'alice'];
  const { code, stdout } = await run(WICKET, [...asAlice, 'GET', '/roles']);
  assert.match(stdout, /admits nobody, since its list `roles` is empty\nRefused with 403/);
  assert.equal(code, 3);

  assert.equal(condition(await world.editGate({ routes }), 'RoutesClosed'), undefined);
  await until(async () => (await status('/groups', alice)) === 200);
});

test('guessing is limited, reaches the operator rarely, and leaves known credentials alone', async () => {
  const sidecar = await world.addSidecar();
  const { headers } = await world.token('bob');
  assert.equal((await send(sidecar.url, '/a', { headers })).status, 200);
  const guess = async (index) => (await send(sidecar.url, '/a', { headers: bearer(`wkt_guess${index}`) })).status;
  const statuses = await Promise.all(Array.from({ length: 500 }, (_, index) => guess(index)));
  assert.deepEqual(new Set(statuses), new Set([401, 429]));
  assert.ok((await sidecar.metric('lookups_total')) < 250);
  assert.equal((await send(sidecar.url, '/a', { headers })).status, 200);
  assert.equal(await sidecar.metric('lookups_total{result="granted"}'), 1);
});
