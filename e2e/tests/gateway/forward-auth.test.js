// The configurations in docs/forward-auth.md, in real proxies.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { after, before, describe, test } from 'node:test';
import { press, signInWithPassword, startBrowser } from '../../lib/browser.js';
import { readPage } from '../../lib/manual.js';
import { freePort } from '../../lib/ports.js';
import { startCaddy, startEnvoy, startNginx } from '../../lib/proxies.js';
import { CLAIMS, SUBJECT, forged as forgedToken, startWorkloadIssuer } from '../../lib/workload-issuer.js';
import { bearer, send, socket } from './support/client.js';
import { GATE, PASSWORD, member, withinOneSecond, startWorld, until } from './support/world.js';

const page = readPage('docs/forward-auth.md');
const proxies = [
  { name: 'nginx', start: startNginx, block: /```nginx\n(.*?)```/s, port: await freePort() },
  { name: 'Caddy', start: startCaddy, block: /```caddyfile\n(.*?)```/s, port: await freePort() },
  { name: 'Envoy', start: startEnvoy, block: /```yml\n(.*?)```/s, port: await freePort() },
];
const gate = {
  urls: proxies.map(({ port }) => `http://127.0.0.1:${port}`),
  trustedProxies: ['127.0.0.1'],
  routes: [
    { path: '/public/**', methods: ['GET'], public: true },
    { path: '/admin/**', roles: ['owner'] },
    ...proxies.map(({ name }) => ({ path: `/limited/${name}`, rateLimit: { requests: 1, per: '1h' } })),
  ],
};
let world, browser, issuer;

before(async () => {
  issuer = await startWorkloadIssuer();
  const resources = [member('ci', { workloads: [{ issuer: issuer.url, claims: CLAIMS }] })];
  world = await startWorld({ gate, resources, args: ['--forward-auth'] });
  browser = await startBrowser();
});
after(() => Promise.all([world?.stop(), browser?.stop(), issuer?.stop()]));

for (const { name, start, block, port } of proxies) {
  describe(name, () => {
    const url = `http://127.0.0.1:${port}`;
    const get = (path, headers) => send(url, path, { headers });
    let proxy, bob;

    before(async () => {
      const address = (to) => (whole, between) => `127.0.0.1${between}${to}`;
      const configuration = block
        .exec(page)[1]
        .replace(/wiki-auth(:|, port_value: )4180/g, address(new URL(world.url).port))
        .replace(/wiki(:|, port_value: )3000/g, address(world.application.port))
        .replace(/(?:0\.0\.0\.0)(, port_value: )8000/, address(port))
        .replace(/listen 8000/, `listen 127.0.0.1:${port}`)
        .replace(/^:8000/, `:${port}`);
      proxy = await start(port, configuration);
      bob = (await world.token('bob')).headers;
    });
    after(() => proxy?.stop());

    test('the rules decide', async () => {
      assert.deepEqual(
        [(await get('/a')).status, (await get('/admin/a', bob)).status, (await get('/public/a')).status],
        [401, 403, 200],
      );
      assert.equal((await send(url, '/public/a', { method: 'POST', body: 'a' })).status, 401);
      const { json } = await send(url, '/a?b=1', { method: 'POST', headers: bob, body: 'hello' });
      assert.deepEqual([json.url, json.length, json.headers['x-user-name']], ['/a?b=1', 5, 'bob']);
      assert.equal((await get(`/limited/${name}`, bob)).status, 200);
      const limited = await get(`/limited/${name}`, bob);
      assert.ok(limited.status === 429 && limited.headers['retry-after'] > 3000);
    });

    test("a workload's token opens it, and nobody else can send X-Workload", async () => {
      const token = await issuer.token(`wicket.auth/gates/${GATE}`);
      const { headers } = (await get('/a', { ...bearer(token), 'x-workload': 'forged' })).json;
      assert.deepEqual([headers['x-user-name'], headers['x-workload']], ['ci', SUBJECT]);
      assert.equal((await get('/a', bearer(forgedToken(token)))).status, 401);
      assert.equal((await get('/a', { ...bob, 'x-workload': 'forged' })).status, 403);
      assert.ok(!(await get('/a', bob)).json.headers['x-workload']);
    });

    test('no spelling of the path, and no header of any dialect, makes a route public', async () => {
      const reached = world.application.requests.length;
      const forged = {
        'x-forwarded-uri': '/public/a',
        'x-forwarded-method': 'GET',
        'x-original-url': `${url}/public/a`,
        'x-original-method': 'GET',
      };
      for (const path of [
        '/a',
        '/public/../a',
        '/public/%2e%2e/a',
        '/public/a#/../../a',
        '/check/envoy/public/a',
        '/check/forward',
      ]) {
        const { status, body } = await get(path, forged);
        assert.ok([400, 401].includes(status), `${path}: ${status} ${body}`);
      }
      assert.ok((await get('/a', { host: `127.0.0.1:${port}/public` })).status >= 400);
      assert.equal(world.application.requests.length, reached);
    });

    test('a forged identity never arrives', async () => {
      assert.equal((await get('/a', { ...bob, 'x-user-name': 'alice' })).json.headers['x-user-name'], 'bob');
      assert.ok(!(await get('/public/a')).json.headers['x-user-name']);
      for (const [path, headers] of [
        ['/public/a', { 'x-user-name': 'alice' }],
        ['/a', { ...bob, 'x-user-groups': 'sre' }],
        ['/a', { ...bob, x_user_name: 'alice' }],
      ]) {
        const { status, body } = await get(path, headers);
        assert.ok(status === 403 || (status === 200 && !/alice|sre/.test(body)), body);
      }
    });

    if (name === 'Envoy') {
      test("Wicket's bearer tokens are removed, and the application's are not", async () => {
        const { accessToken, refreshToken } = await world.login('bob', { gate: undefined });
        const seen = async (token) => (await get('/public/a', bearer(token))).json.headers.authorization;
        assert.deepEqual(
          [await seen(accessToken), await seen(refreshToken), await seen('its-own')],
          [undefined, undefined, 'Bearer its-own'],
        );
      });
    }

    test("another site's page cannot open a WebSocket with the cookie", async () => {
      const session = await world.session('bob');
      assert.equal((await get('/a', session)).status, 200);
      await assert.rejects(socket(url, '/ws', { ...session, origin: 'https://other.example' }), /403/);
    });

    test('a revoked token is refused within a second', async () => {
      const token = await world.token('bob');
      assert.equal((await get('/a', token.headers)).status, 200);
      await token.revoke();
      await withinOneSecond(until(async () => (await get('/a', token.headers)).status === 401));
    });

    test('a browser signs in, lands on its deep link, and signs out', async () => {
      const tab = await browser.newPage();
      await tab.goto(`${url}/r?a=1&b=%26#tab`);
      await signInWithPassword(tab, 'alice@example.com', PASSWORD);
      assert.equal(tab.url(), `${url}/r?a=1&b=%26#tab`);
      assert.equal(JSON.parse(await tab.innerText('pre')).headers['x-user-name'], 'alice');
      await tab.goto(`${url}/auth/logout`);
      await press(tab, 'Sign out');
      await tab.goto(`${url}/a`);
      assert.ok(tab.url().startsWith(world.dev.portal));
      assert.deepEqual(browser.faults, []);
    });
  });
}

test('it forwards nothing itself', async () => assert.equal((await world.get('/public/a')).status, 404));

test('a check over HTTP/2 about a gRPC call is refused by its HTTP status', async (t) => {
  const client = http2.connect(world.url);
  t.after(() => client.destroy());
  const [headers] = await once(
    client.request({ ':path': '/check/envoy/a.B/C', 'content-type': 'application/grpc' }),
    'response',
  );
  assert.equal(headers[':status'], 401);
});
