// Applications and clients that are not small, quick and plain.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import { after, before, test } from 'node:test';
import { WebSocketServer } from 'ws';
import { certificateFor } from '../../lib/certificates.js';
import { succeed } from '../../lib/programs.js';
import { condition, secret } from '../../lib/resources.js';
import { raw, send, socket } from './support/client.js';
import { chat, grpcClient, startGrpcServer, unary } from './support/grpc.js';
import { startWorld, until } from './support/world.js';

const handlers = {
  early: (request, response) => response.writeHead(413, { connection: 'close' }).end('too large'),
  slow: () => {},
};
let world, bob, grpcServer, routes;

before(async () => {
  grpcServer = await startGrpcServer();
  routes = [{ path: '/test.Echo/**', port: grpcServer.port }];
  world = await startWorld({ gate: { routes }, handlers });
  bob = (await world.token('bob')).headers;
});
after(() => Promise.all([world?.stop(), grpcServer?.stop()]));

/** Python's client sends the whole body before it reads, and fails on a reset. Gives the statuses of 20 uploads. */
async function upload(path, headers) {
  const script = `
import http.client, json, sys
for number in range(20):
    body = b"a" * 6_000_000
    connection = http.client.HTTPConnection(sys.argv[1])
    connection.request("PUT", sys.argv[2], iter([body]) if number % 2 else body, json.loads(sys.argv[3]))
    print(connection.getresponse().status)`;
  const printed = await succeed('python3', ['-c', script, new URL(world.url).host, path, JSON.stringify(headers)]);
  return [...new Set(printed.trim().split('\n'))];
}

test('a large upload hears its refusal, or an early answer', async () => {
  assert.deepEqual(await upload('/file', {}), ['401']);
  assert.deepEqual(await upload('/early', bob), ['413']);
  assert.deepEqual(await upload('/%zz', bob), ['400']);
});

test('a raw target is decided on as it was sent, on each of several pipelined requests', async () => {
  await world.editGate({ routes: [...routes, { path: '/a^b', public: true }, { path: '/a>b', public: true }] });
  await until(async () => (await world.get('/a^b')).status === 200);
  const get = (target, more = '') => `GET ${target} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
  const requests = get('/a"b') + get('/a^b?"') + get('/a>b?<') + get('/a<b', 'Connection: close\r\n');
  const answers = await raw(world.url, requests);
  assert.deepEqual(answers.match(/(?<=HTTP\/1\.1 )\d+/g), ['401', '200', '200', '401']);
  assert.match(answers, /"url":"\/a\^b\?\\""/);
});

test('gRPC metadata may have 64 KB each way, and more fails that call alone', async (t) => {
  const client = grpcClient(world.url);
  t.after(() => client.close());
  const bystander = chat(client, bob);
  assert.equal(await bystander.say('before'), 'before');
  const large = 'a'.repeat(50_000);
  const { code, reply, metadata } = await unary(client, 'who', { ...bob, 'x-echo': large });
  assert.deepEqual([code, JSON.parse(reply)['x-echo'], metadata.get('x-echo')], [0, large, [large]]);

  // This client keeps to no limit of its own.
  const session = http2.connect(world.url, { maxSendHeaderBlockLength: 1_000_000 });
  t.after(() => session.destroy());
  const call = (path, headers) =>
    session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc', ...bob, ...headers });
  const neighbour = call('/test.Echo/Chat');
  for (const kilobytes of [62, 70, 140]) {
    const filler = Array.from({ length: kilobytes / 2 }, (_, n) => [`x-${n}`, '~'.repeat(2000)]);
    const refused = call('/test.Echo/Who', Object.fromEntries(filler)).end('\0\0\0\0\0');
    const [headers] = await once(refused, 'response');
    assert.equal(headers['grpc-status'], kilobytes > 64 ? '8' : undefined, `${kilobytes} KB`);
  }
  neighbour.write('\0\0\0\0\x02hi');
  assert.equal(String((await once(neighbour, 'data'))[0].subarray(5)), 'hi');
  assert.equal(await bystander.say('after'), 'after');
  bystander.end();
});

test('upstream.responseTimeout replaces the five minutes', async () => {
  await world.editGate({ upstream: { responseTimeout: '1s' }, routes: [{ path: '/ready', public: true }] });
  await until(async () => (await world.get('/ready')).status === 200);
  assert.equal((await world.get('/slow', bob)).json.type, 'urn:wicket:problem:application-timeout');
});

test('upstream.tls reaches an application that speaks only HTTPS, and checks its certificate', async (t) => {
  const [{ ca, cert, key }, other] = [await certificateFor('127.0.0.1'), await certificateFor('127.0.0.1')];
  const server = https.createServer({ cert, key }, (request, response) => request.pipe(response));
  new WebSocketServer({ server }).on('connection', (peer) => peer.on('message', (data) => peer.send(String(data))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const secureGrpc = await startGrpcServer({ cert, key });
  t.after(() => [server.close().closeAllConnections(), secureGrpc.stop()]);
  const use = (tls) =>
    world.editGate({
      port: server.address().port,
      routes: [{ path: '/test.Echo/**', port: secureGrpc.port }],
      upstream: { tls },
    });
  const gives = (status) => until(async () => (await world.get('/a', bob)).status === status, 15_000);
  const trusting = { serverName: '127.0.0.1', caBundleRef: { name: 'ca', key: 'ca.crt' } };
  const trust = (pem) => world.dev.apply(secret('default/ca', { 'ca.crt': pem }));

  assert.equal(condition(await use(trusting)).reason, 'SecretMissing');
  await gives(502);
  await trust(key + ca);
  await gives(200);
  const body = 'abc'.repeat(3_000_000);
  assert.ok((await send(world.url, '/a', { method: 'POST', headers: bob, body })).body === body);
  const websocket = await socket(world.url, '/ws', bob);
  assert.ok(await websocket.echoes());
  websocket.close();
  const client = grpcClient(world.url);
  t.after(() => client.close());
  assert.equal(JSON.parse((await unary(client, 'who', bob)).reply)['x-user-name'], 'bob');

  await trust(other.ca);
  await gives(502);
  await trust(cert);
  await gives(200);
  await use({ ...trusting, serverName: 'other.example' });
  await gives(502);
  await use({ insecureSkipVerify: true });
  await gives(200);
});
