import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { resource } from '../../lib/resources.js';
import { cookiesOf, navigation, send } from './support/client.js';
import { member, startWorld } from './support/world.js';

let world, login;

before(async () => {
  const communities = ['acme', 'globex'];
  const memberships = [
    { name: 'acme', role: 'owner' },
    { name: 'globex', role: 'member' },
  ];
  world = await startWorld({
    gate: { communities, urls: ['https://chat.example'] },
    resources: [
      ...communities.map((name) => resource('Community', name, {})),
      member('carol', { communities: memberships }),
    ],
  });
  login = await world.login('carol', { community: 'acme' });
});
after(() => world?.stop());

const returnAddress = (response) => new URL(response.headers.location).searchParams.get('return_to');
const signInTo = (community) => world.followSignIn(login, `/auth/community?community=${community}`);

test('a deep link is kept exactly, and an address that leads elsewhere is not', async () => {
  assert.equal(returnAddress(await world.get('/r?a=1&b=%26', navigation)), `${world.url}/r?a=1&b=%26`);
  for (const target of [
    '//other.example',
    '/\\other.example',
    '/\t/other.example',
    'https://other.example/',
    `${world.url}.other.example/`,
  ]) {
    assert.equal(
      returnAddress(await world.get(`/auth/login?return_to=${encodeURIComponent(target)}`)),
      `${world.url}/`,
    );
  }
});

test('on https the cookies are Secure and have the __Host- prefix', async () => {
  const [cookie] = (await world.get('/a', { ...navigation, host: 'chat.example' })).headers['set-cookie'];
  assert.match(cookie, /^__Host-wicket_login_.*; Path=\/; HttpOnly; SameSite=Lax; Secure$/);
});

test("a browser that came under another name is sent to the Gate's own", async () => {
  const { location } = (await world.get('/a', { ...navigation, host: 'other.example' })).headers;
  assert.match(location, /^http:\/\/127.0.0.1:\d+\/auth\/login\?return_to=%2Fa$/);
});

test('a code works once, and only in the browser that asked for it', async () => {
  const [start, other] = [await world.get('/auth/login?community=acme'), await world.get('/auth/login')];
  const pathOf = (response) => response.headers.location.replace(/^http:\/\/[^/]+/, '');
  const callback = pathOf(
    await send(world.dev.portal, pathOf(start), { headers: { ...navigation, cookie: login.headers.cookie } }),
  );
  const status = async (path, from) => (await world.get(path, { cookie: cookiesOf(from) })).status;
  assert.equal(await status(callback, other), 400);
  assert.equal(
    await status(callback.replace(/binding=\w+/, /binding=\w+/.exec(other.headers.location)[0]), other),
    400,
  );
  assert.deepEqual([await status(callback, start), await status(callback, start)], [302, 400]);
});

test('many tabs share one sign-in cookie', async () => {
  const first = cookiesOf(await world.get('/a', navigation));
  assert.equal(cookiesOf(await world.get('/b', { ...navigation, cookie: first })), first);
});

test('switching community changes the role that the application sees', async () => {
  for (const [community, role] of [
    ['acme', 'owner'],
    ['globex', 'member'],
  ]) {
    const session = { cookie: cookiesOf(await signInTo(community)) };
    const me = (await world.get('/auth/me', session)).json;
    const { headers } = (await world.get('/a', session)).json;
    assert.deepEqual(
      [me.community.name, headers['x-user-role'], headers['x-community-id']],
      [community, role, me.community.id],
    );
  }
});

test("a session's cookie is renewed on a page, once", async () => {
  const sidecar = await world.addSidecar();
  const headers = { cookie: cookiesOf(await signInTo('acme')), host: new URL(world.url).host };
  assert.equal(cookiesOf(await send(sidecar.url, '/a.css', { headers })), '');
  const page = () => send(sidecar.url, '/a', { headers: { ...headers, ...navigation } });
  const [first, second] = [await page(), await page()];
  assert.deepEqual(
    [cookiesOf(first), first.headers['cache-control'], cookiesOf(second)],
    [headers.cookie, 'private', ''],
  );
});

test("signing out takes a POST from the Gate's own page, and ends the portal's session too", async () => {
  const session = { cookie: cookiesOf(await signInTo('acme')) };
  assert.match((await world.get('/auth/logout', session)).body, /<form method="post"/);
  assert.equal((await world.post('/auth/logout', { ...session, origin: 'https://other.example' })).status, 403);
  assert.equal((await world.get('/a', session)).status, 200);
  assert.match(
    (await world.post('/auth/logout', { ...session, origin: world.url })).headers['set-cookie'][0],
    /=; Max-Age=0/,
  );
  assert.equal((await world.get('/a', session)).status, 401);
  assert.equal((await send(world.dev.portal, '/auth/me', login)).status, 401);
});
