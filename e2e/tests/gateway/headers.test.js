import assert from 'node:assert/strict';
import { createPublicKey, verify } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { json } from 'node:stream/consumers';
import { after, before, test } from 'node:test';
import { bearer, navigation, raw, send } from './support/client.js';
import { GATE, member, startWorld, until } from './support/world.js';

const groups = Array.from({ length: 250 }, (_, index) => `department-of-something-${index}`);
const gate = {
  routes: [{ path: '/public/**', public: true }],
  headers: { preset: 'OAuth2Proxy', map: { 'X-Who': 'DisplayName' } },
  assertion: {},
  cors: {
    origins: ['https://app.example'],
    credentials: true,
    methods: ['GET', 'PUT'],
    headers: ['X-Mine'],
    maxAge: '10m',
  },
};
let world, alice;

before(async () => {
  const resources = [member('zoe', { displayName: 'Zoë 李', groups: ['a,b', 'c'] }), member('joiner', { groups })];
  const permissive = (request, response) => response.setHeader('access-control-allow-origin', '*').end();
  world = await startWorld({ gate, resources, handlers: { permissive } });
  alice = await world.session('alice');
});
after(() => world?.stop());

const seen = async (headers, path = '/a') => (await world.get(path, headers)).json.headers;

test('the application sees who is calling, and no credential', async () => {
  const headers = await seen(alice);
  assert.equal(headers['x-user-id'], (await world.get('/auth/me', alice)).json.id);
  assert.deepEqual(
    [headers['x-user-name'], headers['x-user-email'], headers['x-user-role']],
    ['alice', 'alice@example.com', 'owner'],
  );
  assert.deepEqual(
    [headers['x-forwarded-user'], headers['x-forwarded-preferred-username']],
    [headers['x-user-id'], 'alice'],
  );
  assert.equal(headers.cookie, undefined);
  assert.equal((await seen((await world.token('bob')).headers)).authorization, undefined);
});

test("the application's own Authorization passes beside a session", async () => {
  for (const authorization of ['Bearer its-own', 'Basic YTpi']) {
    const headers = await seen({ ...alice, authorization });
    assert.deepEqual([headers.authorization, headers['x-user-name']], [authorization, 'alice']);
  }
});

test('identity headers are removed in any spelling, on every route', async () => {
  const names = [
    'X_Forwarded_User',
    'x-USER-id',
    'X.User.Name',
    'X-Forwarded-Groups',
    'x_user_groups',
    'X-Community-Id',
    'X-Who',
    'X-Wicket-Assertion',
  ];
  const forged = Object.fromEntries(names.map((name) => [name, ['mallory', 'mallory']]));
  assert.doesNotMatch(JSON.stringify(await seen({ ...forged, ...alice })), /mallory/);
  assert.doesNotMatch(JSON.stringify(await seen(forged, '/public/a')), /mallory/);
});

test('identity headers are removed from trailers', async () => {
  const head = 'POST /public/a HTTP/1.1\r\nhost: a\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n';
  const reply = await raw(world.url, `${head}1\r\na\r\n0\r\nX_User_Id: mallory\r\nx-sum: 1\r\n\r\n`);
  assert.match(reply, /"trailers":\{"x-sum":"1"\}/);
});

test("naming a header in Connection removes the caller's, never the sidecar's", async () => {
  const headers = await seen({ ...alice, connection: 'close, X-User-Name, X-Hop, X-Forwarded-For', 'x-hop': '1' });
  assert.deepEqual(
    [headers['x-user-name'], headers['x-hop'], headers['x-forwarded-for']],
    ['alice', undefined, '127.0.0.1'],
  );
});

test('values are percent-encoded', async () => {
  const headers = await seen((await world.token('zoe')).headers);
  assert.equal(headers['x-who'], encodeURIComponent('Zoë 李'));
  assert.deepEqual(headers['x-user-groups'].split(',').map(decodeURIComponent), ['a,b', 'c']);
});

test('many groups make neither a large cookie nor an unbounded header', async () => {
  const session = await world.session('joiner');
  assert.ok(session.cookie.length < 100);
  const listed = (await seen(session))['x-user-groups'];
  assert.ok(
    listed.length > 4000 && listed.length <= 4096 && listed.split(',').every((group) => groups.includes(group)),
  );
  const redirect = await world.get(`/a?${'%26'.repeat(2500)}`, navigation);
  assert.ok(redirect.status === 302 && JSON.stringify(redirect.headers).length < 4000);
});

test('cookies that HTTP/2 split are joined, and a stale or odd one hides nothing', async (t) => {
  const client = http2.connect(world.url);
  t.after(() => client.destroy());
  const city = Buffer.from('city=Zürich').toString('latin1');
  const request = client.request({
    ':path': '/a',
    cookie: [city, `${alice.cookie.split('=')[0]}=stale`, alice.cookie, 'b=2'],
  });
  await once(request, 'response');
  const { headers } = await json(request);
  assert.deepEqual([headers['x-user-name'], headers.cookie], ['alice', `${city}; b=2`]);
});

test('a trace id is kept if well formed, agrees with traceparent, and comes back', async () => {
  const trace = async (headers) => {
    const response = await world.get('/public/a', headers);
    assert.equal(response.headers['x-trace-id'], response.json.headers['x-trace-id']);
    return response.headers['x-trace-id'];
  };
  assert.equal(await trace({ 'x-trace-id': 'order-12345' }), 'order-12345');
  assert.match(await trace({ 'x-trace-id': '<script>alert(1)' }), /^[0-9a-f]{32}$/);
  const id = '4bf92f3577b34da6a3ce929d0e0e4736';
  assert.equal(await trace({ 'x-trace-id': 'order-12345', traceparent: `00-${id}-00f067aa0ba902b7-01` }), id);
});

test("the assertion verifies by the portal's keys, and is made once for a grant", async () => {
  const assertion = (await seen(alice))['x-wicket-assertion'];
  const parts = assertion.split('.');
  const [header, claims] = parts.slice(0, 2).map((part) => JSON.parse(Buffer.from(part, 'base64url')));
  const { keys } = (await send(world.dev.portal, '/.well-known/jwks.json')).json;
  const key = createPublicKey({ key: keys.find(({ kid }) => kid === header.kid), format: 'jwk' });
  assert.ok(
    verify(
      'sha256',
      Buffer.from(`${parts[0]}.${parts[1]}`),
      { key, dsaEncoding: 'ieee-p1363' },
      Buffer.from(parts[2], 'base64url'),
    ),
  );
  assert.deepEqual([claims.aud, claims.preferred_username, claims.type], [GATE, 'alice', 'assertion']);
  assert.equal((await seen(alice))['x-wicket-assertion'], assertion);
  assert.equal((await world.get('/a', bearer(assertion))).status, 401);
});

test('a preflight is answered without the application', async () => {
  const reached = world.application.requests.length;
  const preflight = (origin) =>
    send(world.url, '/a', { method: 'OPTIONS', headers: { origin, 'access-control-request-method': 'PUT' } });
  const { status, headers } = await preflight('https://app.example');
  assert.equal(status, 204);
  const allowed = ['origin', 'methods', 'headers', 'credentials'].map(
    (name) => headers[`access-control-allow-${name}`],
  );
  assert.deepEqual(
    [...allowed, headers['access-control-max-age']],
    ['https://app.example', 'GET, PUT', 'X-Mine', 'true', '600'],
  );
  assert.equal((await preflight('http://localhost:5173')).status, 204, 'wicket dev allows it');
  assert.equal((await preflight('https://app.example.net')).headers['access-control-allow-origin'], undefined);
  assert.equal(world.application.requests.length, reached);
});

test("CORS headers are on refusals too, and replace the application's", async () => {
  const refused = await world.get('/a', { origin: 'https://app.example' });
  assert.deepEqual(
    [refused.status, refused.headers['access-control-allow-origin'], refused.headers.vary],
    [401, 'https://app.example', 'Origin'],
  );
  const { headers } = await world.get('/public/permissive', { origin: 'https://other.example' });
  assert.deepEqual([headers['access-control-allow-origin'], headers.vary], [undefined, 'Origin']);
});

test('forwarded headers count only from a trusted proxy, read from the right', async () => {
  const forwarded = async (list) => {
    const sent = {
      'x-forwarded-for': list,
      'x-forwarded-host': 'chat.example',
      'x-forwarded-proto': 'https',
      'x-real-ip': '10.0.0.1',
    };
    const headers = await seen(sent, '/public/a');
    return Object.keys(sent).map((name) => headers[name]);
  };
  assert.deepEqual(await forwarded('10.0.0.1, 203.0.113.9'), ['127.0.0.1', new URL(world.url).host, 'http', undefined]);
  await world.editGate({ trustedProxies: ['127.0.0.1'] });
  await until(async () => (await forwarded('203.0.113.9'))[0] !== '127.0.0.1');
  assert.deepEqual(await forwarded('10.0.0.1, 203.0.113.9'), ['203.0.113.9', 'chat.example', 'https', '10.0.0.1']);
  assert.equal((await forwarded('unknown'))[0], '127.0.0.1');
});

for (const [preset, name] of [
  ['WebAuth', 'x-webauth-user'],
  ['Remote', 'remote-user'],
]) {
  test(`the preset ${preset} applies to credentials that are already cached`, async () => {
    await world.editGate({ headers: { preset } });
    await until(async () => (await seen(alice))[name] === 'alice');
    assert.equal((await seen({ [name]: 'mallory' }, '/public/a'))[name], undefined);
  });
}
