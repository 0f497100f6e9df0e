// Gates under a path, and at wildcard hosts.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { freePort } from '../../lib/ports.js';
import { condition, resource } from '../../lib/resources.js';
import { bearer, cookiesOf, navigation, send } from './support/client.js';
import { startWorld } from './support/world.js';

let world, login;

before(async () => {
  world = await startWorld({ gate: { urls: ['https://tools.example/wiki', 'https://*.preview.example'] } });
  login = await world.login('bob');
});
after(() => world?.stop());

/** Follows redirects as a browser behind an ingress would. `strip` is what the ingress takes off each path. */
async function browse(address, { strip = '', jar = new Map() } = {}) {
  for (let hops = 0; hops < 20; hops++) {
    const { origin, host, pathname, search } = new URL(address);
    const isPortal = origin === world.dev.portal;
    const cookie = isPortal ? login.headers.cookie : [...jar].map((pair) => pair.join('=')).join('; ');
    const path = (isPortal ? pathname : pathname.slice(strip.length) || '/') + search;
    const response = await send(isPortal ? origin : world.url, path, { headers: { ...navigation, host, cookie } });
    for (const pair of cookiesOf(response).split('; ').filter(Boolean)) jar.set(...pair.split('='));
    if (!response.headers.location) return { ...response, address, jar };
    assert.ok(JSON.stringify(response.headers).length < 4000, 'nginx takes these headers');
    if (response.headers.location.length > 3000) return { address: response.headers.location };
    address = response.headers.location;
  }
  assert.fail('it redirects without end');
}

test('sign-in under a path returns to the page, whether or not the ingress strips it', async () => {
  for (const strip of ['', '/wiki']) {
    for (const page of ['/wiki/', '/wiki/a?b=%26', '/wiki/wiki/Main', `/wiki/wiki/a?${'b,'.repeat(900)}`]) {
      const { address, json } = await browse(`https://tools.example${page}`, { strip });
      assert.deepEqual([address, json.url], [`https://tools.example${page}`, page.slice(strip.length)]);
    }
    const { address, jar } = await browse('https://tools.example/wiki/auth/login?return_to=/wiki/wiki/a', { strip });
    assert.equal(address, 'https://tools.example/wiki/wiki/a');
    const signOut = await browse('https://tools.example/wiki/auth/logout', { strip, jar });
    assert.match(signOut.body, /action="\/wiki\/auth\/logout"/);
  }
});

test("a Gate under a path has a cookie of its own, which the host's other applications do not get", async () => {
  const { jar } = await browse('https://tools.example/wiki/');
  const name = [...jar.keys()].find((key) => /^__Host-wicket_session_[0-9a-f]{8}$/.test(key));
  const { cookie } = await world.session('bob');
  assert.equal(
    (await world.get('/a', { cookie: `${cookie}; ${name}=${jar.get(name)}; any-name=${jar.get(name)}` })).json.headers
      .cookie,
    undefined,
  );
});

test('a session at a wildcard holds for its own host alone', async () => {
  const { address, jar } = await browse('https://pr-1.preview.example/a?b');
  assert.equal(address, 'https://pr-1.preview.example/a?b');
  const session = jar.get('__Host-wicket_session');
  const cookie = `__Host-wicket_session=${session}; wicket_session=${session}`;
  const statusAt = async (host, headers) => (await world.get('/a', { host, ...headers })).status;
  assert.equal(await statusAt('PR-1.preview.example:443', { cookie }), 200);
  for (const host of ['pr-2.preview.example', 'a.pr-1.preview.example', 'other.example']) {
    assert.deepEqual([await statusAt(host, { cookie }), await statusAt(host, bearer(session))], [401, 401], host);
  }
  const signOut = (origin) => world.post('/auth/logout', { host: 'pr-1.preview.example', cookie, origin });
  assert.equal((await signOut('https://pr-2.preview.example')).status, 403);
  assert.equal((await signOut('https://pr-1.preview.example')).status, 204);
  assert.equal(await statusAt('pr-1.preview.example', { cookie }), 401);
});

test('Gates share an origin only within a namespace, and under different paths', async () => {
  const local = `http://127.0.0.1:${await freePort()}`;
  for (const [name, url, reason] of [
    ['default/second', 'https://tools.example/git', 'Reconciled'],
    ['default/second', 'https://TOOLS.example/wiki/', 'UrlTaken'],
    ['default/second', 'https://pr-1.preview.example', 'UrlTaken'],
    ['other/second', 'https://tools.example/git', 'UrlTaken'],
    ['other/second', 'https://*.preview.example/git', 'UrlTaken'],
    ['other/second', 'https://*.pr-1.preview.example', 'Reconciled'],
  ]) {
    const applied = await world.dev.apply(resource('Gate', name, { urls: [local, url], port: 1 }));
    assert.equal(condition(applied).reason, reason, `${name} ${url}`);
    await world.dev.remove('Gate', name);
  }
});
