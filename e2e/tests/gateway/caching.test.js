// A real shared cache in front of the sidecar.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { freePort } from '../../lib/ports.js';
import { startNginx } from '../../lib/proxies.js';
import { send } from './support/client.js';
import { startWorld, until } from './support/world.js';

const handlers = {
  report: (request, response) =>
    response.writeHead(200, { 'Cache-Control': 'public, max-age=60, s-maxage=600', 'X-Accel-Expires': '600' }).end('a'),
};
const routes = [
  { path: '/public/**', public: true },
  { path: '/office/**', public: true, networks: ['127.0.0.1'] },
  { path: '/private/**', cache: 'Private' },
  { path: '/shared/**', cache: 'Unchanged' },
];
let world, bob, cache, cacheUrl;

before(async () => {
  world = await startWorld({ gate: { routes }, handlers });
  bob = await world.session('bob');
  const port = await freePort();
  cacheUrl = `http://127.0.0.1:${port}`;
  const server = `server { listen 127.0.0.1:${port}; location / { proxy_pass ${world.url}; proxy_cache all; } }`;
  cache = await startNginx(port, `proxy_cache_path cache keys_zone=all:1m; ${server}`);
});
after(() => Promise.all([world?.stop(), cache?.stop()]));

async function strangerGets(path) {
  assert.equal((await send(cacheUrl, path, { headers: bob })).status, 200);
  return (await send(cacheUrl, path)).status;
}
const cacheControl = async (path) => (await world.get(path, bob)).headers['cache-control'];

test('by default the header passes, and each guarded answer that has it is counted', async () => {
  assert.deepEqual([await strangerGets('/first/report'), await strangerGets('/private/report')], [200, 401]);
  await Promise.all([world.get('/public/report'), world.get('/a', bob)]);
  assert.equal(await world.sidecar.metric('cacheable_guarded_responses_total'), 1);
});

test('cache: Private covers every answer that not everyone may see', async () => {
  await world.editGate({ cache: 'Private' });
  await until(async () => (await cacheControl('/a')) === 'private');
  assert.equal(await strangerGets('/second/report'), 401);
  for (const path of ['/report', '/office/report']) assert.equal(await cacheControl(path), 'private, max-age=60');
  for (const path of ['/public/report', '/shared/report']) assert.match(await cacheControl(path), /^public/);
});
