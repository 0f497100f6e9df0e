// The admin port, TLS, logs and the command line.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import https from 'node:https';
import path from 'node:path';
import { json } from 'node:stream/consumers';
import { after, before, test } from 'node:test';
import { certificateFor } from '../../lib/certificates.js';
import { SIDECAR, scratch } from '../../lib/programs.js';
import { startApplication } from './support/application.js';
import { bearer, send } from './support/client.js';
import { startGrpcServer } from './support/grpc.js';
import { GATE, startWorld, until } from './support/world.js';

const folder = scratch();
const keyFile = path.join(folder, 'audit-key');
let world;

before(async () => {
  world = await startWorld({ relayed: true, args: ['--access-log', '--audit-key-file', keyFile] });
});
after(() => world?.stop());

test('each kind of probe gives the result that it would without the sidecar', async (t) => {
  const application = await startApplication({
    named: (request, response) =>
      response.writeHead(request.headers.host === 'probe.example' ? 200 : 404).end('private words'),
    sick: (request, response) => response.writeHead(500).end(),
    moved: (request, response) => response.writeHead(302, { location: '/sick' }).end(),
    hangs() {},
  });
  const secure = https.createServer(await certificateFor('127.0.0.1'), (request, response) => response.end());
  await once(secure.listen(0, '127.0.0.1'), 'listening');
  const grpc = await startGrpcServer();
  const stop = () => Promise.all([application.stop(), grpc.stop(), secure.close().closeAllConnections()]);
  t.after(stop);

  const get = (target, more) => ({ type: 'http', path: target, tls: false, headers: [], ...more });
  const cases = [
    [200, application.port, get('/named', { headers: [['Host', 'probe.example']] })],
    [503, application.port, get('/sick')],
    [503, application.port, get('/moved')],
    [503, application.port, get('/hangs')],
    [200, secure.address().port, get('/', { tls: true })],
    [200, application.port, { type: 'tcp' }],
    [200, grpc.port, { type: 'grpc', service: null }],
    [503, grpc.port, { type: 'grpc', service: 'sick' }],
  ];
  const probes = cases.map(([, port, target], index) => ({
    name: `app${index}/readiness`,
    port,
    timeoutSeconds: 1,
    target,
  }));
  const sidecar = await world.addSidecar({ args: ['--probes', JSON.stringify(probes)] });
  const run = () => Promise.all(probes.map(({ name }) => send(sidecar.admin, `/probe/${name}`)));
  assert.deepEqual(
    (await run()).map(({ status, body }) => [status, body]),
    cases.map(([status]) => [status, '']),
  );
  assert.equal((await send(sidecar.admin, '/probe/named')).status, 404);
  assert.equal((await send(sidecar.url, '/named')).status, 401);
  await stop();
  assert.deepEqual(
    (await run()).map(({ status }) => status),
    cases.map(() => 503),
  );
});

test("the application's audit events need the key, are marked as its own, and are delivered after an outage", async () => {
  const key = bearer(readFileSync(keyFile, 'utf8'));
  const post = async (headers, event) =>
    (await send(world.sidecar.admin, '/audit', { method: 'POST', headers, body: JSON.stringify(event) })).status;
  const event = { action: 'user.banned', actor: 'alice', target: 'troll', metadata: { days: 7 } };
  assert.deepEqual([await post({}, event), await post(bearer('wrong'), event)], [401, 401]);
  assert.deepEqual([await post(key, {}), await post(key, { ...event, fromApplication: false })], [400, 400]);
  assert.equal(await post(key, { ...event, target: 'x'.repeat(9000) }), 413);
  world.relay.refuse();
  assert.equal(await post(key, event), 202);
  world.relay.restore();
  const record = await world.audited('user.banned');
  assert.deepEqual(
    [record.source, record.actor, record.target, record.metadata],
    [`application:${GATE}`, 'alice', 'troll', { days: '7' }],
  );

  const others = { actor_id: 7, target_type: 'room', target_id: 'a', community_id: 'acme', ip_address: '192.0.2.1' };
  assert.equal(await post(key, { action: 'room.closed', ...others }), 202);
  const { actor, target, community, address } = await world.audited('room.closed');
  assert.deepEqual([actor, target, community, address], ['7', 'room/a', 'acme', '192.0.2.1']);
});

test('the access log and the metrics record each request, without its secrets', async () => {
  const { token, headers } = await world.token('bob');
  const [allowed, refused] = [await world.get('/a"b?code=hush', headers), await world.get('/c')];
  const lineOf = (response) => world.sidecar.logs.find((line) => line.trace_id === response.headers['x-trace-id']);
  await until(() => lineOf(refused));
  assert.deepEqual(
    ['method', 'path', 'status', 'member', 'address'].map((field) => lineOf(allowed)[field]),
    ['GET', '/a"b', 200, 'bob', '127.0.0.1'],
  );
  assert.equal(lineOf(refused).refused, 'no-credential');
  assert.doesNotMatch(JSON.stringify(world.sidecar.logs), new RegExp(`hush|${token}`));
  const metrics = ['requests_total{code="2xx"}', 'refusals_total{reason="no-credential"}', 'cached_grants', 'link_up'];
  assert.deepEqual(await Promise.all(metrics.map(world.sidecar.metric)), [1, 1, 1, 1]);
});

test('TLS offers HTTP/2, takes up a new certificate, and keeps the last good one', async () => {
  const [first, second] = [await certificateFor('127.0.0.1'), await certificateFor('127.0.0.1')];
  const mount = ({ cert, key }) =>
    Object.entries({ 'tls.crt': cert, 'tls.key': key }).forEach(([name, pem]) =>
      writeFileSync(path.join(folder, name), pem),
    );
  mount(first);
  const sidecar = await world.addSidecar({ args: ['--tls-dir', folder] });
  const url = sidecar.url.replace('http', 'https');
  const { headers } = await world.token('bob');
  const client = http2.connect(url, { ca: first.ca });
  assert.equal((await json(client.request({ ':path': '/a', ...headers }))).headers['x-forwarded-proto'], 'https');
  client.destroy();

  mount(second);
  const servesSecond = async () =>
    (await once(https.get(url, { ca: second.ca, agent: false }), 'response'))[0].resume();
  await until(servesSecond);
  mount({ ...second, key: first.key });
  await until(
    async () => (await servesSecond()) && sidecar.logs.some((line) => /last good certificate/.test(line.message)),
  );
});

test('a bad flag is named', () => {
  const errorFor = (flags) => {
    const all = {
      gate: 'a/b',
      operator: 'https://127.0.0.1:1',
      roots: 'r',
      'token-file': 't',
      listen: '127.0.0.1:0',
      admin: '127.0.0.1:0',
      ...flags,
    };
    const { status, stderr } = spawnSync(
      SIDECAR,
      ['run', ...Object.entries(all).map(([name, value]) => `--${name}=${value}`)],
      { timeout: 5000 },
    );
    assert.ok(status > 0);
    return String(stderr);
  };
  assert.match(errorFor({ gate: 'chat' }), /write namespace\/name/);
  assert.match(errorFor({ operator: 'http://127.0.0.1:1' }), /is not an address such as https/);
  assert.match(errorFor({ probes: '{' }), /--probes/);
  assert.match(errorFor({ 'tls-dir': path.join(folder, 'missing') }), /missing\/tls.crt/);
  assert.match(errorFor({ listen: new URL(world.url).host }), /cannot listen on/);
});
