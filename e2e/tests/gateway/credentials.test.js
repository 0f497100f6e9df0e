// No credential of Wicket's reaches the application, whether or not it counts at this Gate.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { after, before, test } from 'node:test';
import { freePort } from '../../lib/ports.js';
import { resource, secret } from '../../lib/resources.js';
import { bearer, send, socket } from './support/client.js';
import { GATE, member, startWorld, until } from './support/world.js';

const OTHER = 'default/other';
const random = (encoding) => randomBytes(32).toString(encoding);
const sha256 = (text) => createHash('sha256').update(text).digest('hex');
const applicationTokens = () => ['its-own', random('hex'), random('base64url'), `e30.e30.${'a'.repeat(86)}`];
const staticToken = (key, member) => ({ secretRef: { name: 'static', key }, member });
const fixed = {
  'a static token whose Member is suspended': 'the-fixed-token-of-this-gate',
  "another Gate's static token": 'the-fixed-token-of-another-gate',
  'an imported token': 'legacy-1',
  'an imported token for another Gate': 'legacy-2',
  "a suspended Member's imported token": 'legacy-3',
};
let world, session, made;

async function credentialsFor(gate, where) {
  const { accessToken, refreshToken, headers } = await world.login('bob', { gate });
  const credentials = {
    [`an access token for ${where}`]: accessToken,
    [`a refresh token for ${where}`]: refreshToken,
    'a portal session': headers.cookie.split(/[=;]/)[1],
  };
  if (!gate) return credentials;
  const { json } = await world.portal('POST', '/auth/gateway-token', bearer(accessToken), { gate });
  credentials[`a gateway token for ${where}`] = json.gatewayToken;
  credentials[`a token for ${where}`] = (await world.token('bob', { gates: [gate] })).token;
  return credentials;
}

/** One of every kind that Wicket makes, none of which the sidecar has seen. */
const makeCredentials = async () => ({
  ...(await credentialsFor(GATE, 'this Gate')),
  ...(await credentialsFor(OTHER, 'another Gate')),
  ...(await credentialsFor(undefined, 'the portal')),
  'an admin token': (await world.token('alice', { scopes: ['admin'] })).token,
  'a setup token': `wks_${random('base64url')}`,
});

before(async () => {
  const imported = (name, terms) => ({ name, sha256: sha256(name), ...terms });
  const carol = (suspended) => member('carol', { suspended, tokens: [imported('legacy-3')] });
  const other = { urls: [`http://127.0.0.1:${await freePort()}`], port: 1, staticToken: staticToken('there', 'bob') };
  world = await startWorld({
    relayed: true,
    operatorArgs: ['--cookie-name', 'portal'],
    resources: [
      secret('default/static', { here: 'the-fixed-token-of-this-gate', there: 'the-fixed-token-of-another-gate' }),
      resource('Gate', 'other', other),
      carol(false),
      member('dave', { tokens: [imported('legacy-1'), imported('legacy-2', { gates: [OTHER] })] }),
    ],
    gate: {
      // The portal's host.
      urls: [`http://localhost:${await freePort()}`],
      routes: [
        { path: '/public/**', public: true },
        { path: '/ws', auth: ['GatewayToken'] },
        { path: '/first', auth: ['GatewayToken'], firstMessage: true },
      ],
      landingPath: '/public/landing',
      session: { cookieName: 'here' },
      staticToken: staticToken('here', 'carol'),
    },
  });
  const status = async () => (await world.get('/a', bearer('legacy-3'))).status;
  await until(async () => (await status()) === 200);
  await world.dev.apply(carol(true));
  await until(async () => (await status()) === 401);
  session = await world.session('bob');
  made = await makeCredentials();
});
after(() => world?.stop());

async function seen(path, headers) {
  const response = await world.get(path, headers);
  assert.equal(response.status, 200, response.body);
  return response.json;
}

async function seenBySocket(path, headers, protocols, firstMessage) {
  const client = await socket(world.url, path, headers, protocols);
  if (firstMessage) client.send(JSON.stringify(firstMessage));
  return client.json().finally(() => client.close());
}

async function assertNotForwarded(credentials, carry) {
  const arrived = [];
  for (const [name, credential] of Object.entries(credentials)) {
    if (JSON.stringify(await carry(credential)).includes(credential)) arrived.push(name);
  }
  assert.deepEqual(arrived, []);
}

for (const scheme of ['Bearer ', 'bEARER    ', 'Bearer\t']) {
  test(`none arrives on a public route after ${JSON.stringify(scheme)}`, () =>
    assertNotForwarded({ ...made, ...fixed }, (text) => seen('/public/a', { authorization: scheme + text })));
}

test('none that Wicket made arrives under another scheme, or none', async () => {
  for (const scheme of ['', 'Token ']) {
    await assertNotForwarded(made, (text) => seen('/public/a', { authorization: scheme + text }));
  }
  for (const [name, text] of Object.entries(made)) {
    const { headers } = await seen('/public/a', { authorization: `Basic ${btoa(`git:${text}`)}` });
    assert.equal(headers.authorization, undefined, name);
  }
});

test('none arrives in a repeated header', async () => {
  const token = made['an access token for the portal'];
  assert.equal((await world.get('/public/a', { authorization: ['Bearer a', `Bearer ${token}`] })).status, 400);
  assert.equal((await seen('/public/a', bearer(`a, Bearer ${token}`))).headers.authorization, undefined);
});

test('one that is meant for somewhere else gives 401 alone, and is removed beside a session', async () => {
  for (const name of ['an access token for the portal', 'a portal session', 'a gateway token for another Gate']) {
    const refused = await world.get('/a', bearer(made[name]));
    assert.deepEqual([refused.status, refused.json.type], [401, 'urn:wicket:problem:dead-credential']);
    const { headers } = await seen('/a', { ...session, ...bearer(made[name]) });
    assert.deepEqual([headers.authorization, headers['x-user-name']], [undefined, 'bob']);
  }
});

test('none arrives as ?token=, but for a gateway token at the landing path', async () => {
  await assertNotForwarded({ ...made, ...fixed }, (text) => seen(`/public/a?token=a&%74oken=${text}`));
  const { 'a gateway token for this Gate': landing, ...rest } = { ...made, ...fixed };
  await assertNotForwarded(rest, (text) => seen(`/public/landing?token=${text}`));
  assert.equal((await seen(`/public/landing?token=${landing}`)).url, `/public/landing?token=${landing}`);
  assert.equal((await seen(`/a?b=%20&token=${landing}&c`, session)).url, '/a?b=%20&c');
});

test('none arrives beside the gateway token that opens a socket', async () => {
  const token = made['a gateway token for this Gate'];
  await assertNotForwarded({ ...made, ...fixed }, (text) => seenBySocket(`/ws?token=${token}`, bearer(text)));
  await assertNotForwarded(made, (text) => seenBySocket('/first', {}, [text], { type: 'connect', auth: { token } }));
});

test('none that Wicket made arrives as a subprotocol, and the others do', async () => {
  for (const [name, text] of Object.entries(made)) {
    const { headers } = await seenBySocket('/a', session, ['chat', text, `bearer.${text}`, 'v2']);
    assert.equal(headers['sec-websocket-protocol'], 'chat, v2', name);
  }
});

test("the portal's cookie does not arrive at a Gate that names its own otherwise", async () => {
  const { cookie } = (await world.loginOnce('bob')).headers;
  const { headers } = await seen('/a', { cookie: `${cookie}; a=1; __Host-${cookie}; ${session.cookie}` });
  assert.equal(headers.cookie, 'a=1');
});

test("the application's own tokens arrive, even those that look like Wicket's", async () => {
  for (const text of applicationTokens()) {
    for (const [path, more] of [['/public/a'], ['/a', session]]) {
      const { url, headers } = await seen(`${path}?token=${text}`, { ...more, ...bearer(text) });
      assert.deepEqual([url, headers.authorization], [`${path}?token=${text}`, `Bearer ${text}`]);
    }
    assert.equal((await seenBySocket('/a', session, [text])).headers['sec-websocket-protocol'], text);
  }
});

test('invalid tokens from an address do not block a new valid credential from it', async () => {
  for (const junk of [() => `wkt_${random('base64url')}`, () => `wkt_${random('hex')}`, () => random('hex')]) {
    const [token, login] = [await world.token('bob'), await world.login('bob')];
    const refusals = await Promise.all(Array.from({ length: 150 }, () => world.get('/a', bearer(junk()))));
    assert.deepEqual(new Set(refusals.map(({ status }) => status)), new Set([401]));
    assert.equal((await world.get('/a', token.headers)).status, 200);
    assert.equal((await world.get('/a', await world.session('bob', login))).status, 200);
  }
});

test("in an outage, a cached lookup decides what is removed, and otherwise the token's format", async () => {
  const [unseen, known] = [await makeCredentials(), applicationTokens()];
  for (const text of [...known, ...Object.values(fixed)]) await seen('/public/a', bearer(text));
  world.relay.refuse();
  await until(async () => (await send(world.sidecar.admin, '/health')).status === 503);
  await assertNotForwarded({ ...unseen, ...fixed }, (text) => seen(`/public/a?token=${text}`, bearer(text)));
  for (const text of [...known, ...applicationTokens(), 'never-seen']) {
    assert.equal((await seen('/a', { ...session, ...bearer(text) })).headers.authorization, `Bearer ${text}`);
  }
});

test('a credential is found in Basic without padding, and among the parameters of another scheme', async () => {
  const unseen = await makeCredentials();
  const forms = [
    (text) => `Basic ${Buffer.from(`uu:${text}`).toString('base64').replaceAll('=', '')}`,
    (text) => `Token token="${text}"`,
    (text) => `Bearer own, Bearer ${text}`,
  ];
  for (const form of forms)
    await assertNotForwarded(unseen, (text) => seen('/public/a', { authorization: form(text) }));
});
