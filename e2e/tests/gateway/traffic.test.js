import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { Readable } from 'node:stream';
import { json, text } from 'node:stream/consumers';
import { after, before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../../lib/ports.js';
import { startApplication } from './support/application.js';
import { closed, open, raw, send, socket } from './support/client.js';
import { chat, grpcClient, startGrpcServer, unary } from './support/grpc.js';
import { startWorld, until } from './support/world.js';

const HEADER_TIMEOUT_SECONDS = 1;
const handlers = {
  mirror: (request, response) => request.pipe(response),
  early: (request, response) => response.writeHead(413).end('too much'),
  hints(request, response) {
    response.writeEarlyHints({ link: '</a.css>; rel=preload' });
    response
      .writeHead(201, { 'set-cookie': ['a=1', 'b=2'], connection: 'x-hop', 'x-hop': '1', 'content-length': 5 })
      .end('hello');
  },
  trailers(request, response) {
    response.writeHead(200, { trailer: 'x-sum' }).write('hello');
    response.addTrailers({ 'x-sum': '5' });
    response.end();
  },
  unchanged: (request, response) => response.writeHead(304, { etag: '"1"' }).end(),
  old: (request) => request.socket.end('HTTP/1.0 200 OK\r\n\r\nuntil closed'),
  broken: (request) => request.socket.end('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n5\r\nhello\r\n'),
  junk: (request) => request.socket.end('SSH-2.0-OpenSSH\r\n'),
  never() {},
  slow: (request, response) => setTimeout(() => response.end('done'), 1500),
};
let world, headers, grpcServer, onlyIpv6, hangsUp;

/** Answers one request on each connection, and closes it on seeing the next. */
async function startHangingUp() {
  const server = net.createServer((stream) => {
    stream
      .on('error', () => {})
      .on('data', (bytes) => {
        server.methods.push(String(bytes).split(' ')[0]);
        if (stream.bytesWritten > 0) stream.destroy();
        else stream.write('HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n');
      });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(server, { methods: [] });
}

before(async () => {
  [grpcServer, onlyIpv6, hangsUp] = await Promise.all([
    startGrpcServer(),
    startApplication({}, { host: '::1' }),
    startHangingUp(),
  ]);
  const routes = [
    { path: '/test.Echo/**', port: grpcServer.port },
    { path: '/ipv6', port: onlyIpv6.port },
    { path: '/hangs-up', port: hangsUp.address().port },
    { path: '/down', port: await freePort() },
    { path: '/public/**', public: true },
  ];
  world = await startWorld({
    gate: { routes, upstreamIdleTimeout: '30s' },
    handlers,
    args: ['--header-timeout', `${HEADER_TIMEOUT_SECONDS}`],
  });
  ({ headers } = await world.token('bob'));
});
after(() => Promise.all([world?.stop(), grpcServer.stop(), onlyIpv6.stop(), hangsUp.close()]));

test('status, repeated headers and trailers pass; hop-by-hop headers do not', async () => {
  const hinted = await world.get('/hints', headers);
  assert.deepEqual(
    [hinted.status, hinted.body, hinted.headers['set-cookie'], hinted.headers['x-hop']],
    [201, 'hello', ['a=1', 'b=2'], undefined],
  );
  assert.deepEqual({ ...(await world.get('/trailers', { ...headers, te: 'trailers' })).trailers }, { 'x-sum': '5' });
});

test('responses without a body, or without a length', async () => {
  assert.equal((await send(world.url, '/hints', { method: 'HEAD', headers })).headers['content-length'], '5');
  assert.equal((await world.get('/unchanged', headers)).status, 304);
  assert.equal((await world.get('/old', headers)).body, 'until closed');
});

test('a response that the application breaks off does not look complete', () =>
  assert.rejects(world.get('/broken', headers)));

test('an application that is down, or speaks no HTTP, gives 502', async () => {
  for (const path of ['/down', '/junk']) assert.equal((await world.get(path, headers)).json.status, 502);
});

test('an application may listen on IPv6 alone', async () =>
  assert.equal((await world.get('/ipv6', headers)).json.port, onlyIpv6.port));

test('pipelined requests are each authorized', async () => {
  const reply = await raw(
    world.url,
    'GET /public/a HTTP/1.1\r\nhost: a\r\n\r\nGET /private HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n',
  );
  assert.deepEqual(reply.match(/HTTP\/1.1 \d+/g), ['HTTP/1.1 200', 'HTTP/1.1 401']);
});

test('HTTP/2 without TLS, with a body of unknown length', async (t) => {
  const client = http2.connect(world.url);
  t.after(() => client.destroy());
  const body = randomBytes(3_000_000);
  const seen = await json(client.request({ ':path': '/a', ':method': 'POST', ...headers }).end(body));
  assert.deepEqual(
    [seen.sha256, seen.headers.host],
    [createHash('sha256').update(body).digest('hex'), new URL(world.url).host],
  );
});

test('100 Continue is sent only to a request that is allowed', async () => {
  async function upload(credential) {
    const request = http.request(`${world.url}/a`, {
      method: 'PUT',
      agent: false,
      headers: { ...credential, expect: '100-continue', 'content-length': 5 },
    });
    let continued = false;
    request.on('continue', () => {
      continued = true;
      request.end('hello');
    });
    const [response] = await once(request, 'response');
    return [continued, response.statusCode, (await json(response)).length];
  }
  assert.deepEqual(await upload(headers), [true, 200, 5]);
  assert.deepEqual(await upload({}), [false, 401, undefined]);
});

test('an answer that comes before the request has ended is passed on', async () => {
  const request = http.request(`${world.url}/early`, { method: 'POST', agent: false, headers }).on('error', () => {});
  request.write('the start');
  const [response] = await once(request, 'response');
  assert.deepEqual([response.statusCode, await text(response)], [413, 'too much']);
  request.destroy();
});

test('a gigabyte goes both ways at once, in constant memory', async () => {
  const peak = async () =>
    Number(/VmHWM:\s+(\d+)/.exec(await readFile(`/proc/${world.sidecar.child.pid}/status`, 'utf8'))[1]);
  const start = await peak();
  const piece = randomBytes(2 ** 20 + 1);
  const [sent, received] = [createHash('sha1'), createHash('sha1')];
  const request = http.request(`${world.url}/mirror`, { method: 'POST', agent: false, headers });
  Readable.from(Array(1024).fill(piece))
    .on('data', (chunk) => sent.update(chunk))
    .pipe(request);
  for await (const chunk of (await once(request, 'response'))[0]) received.update(chunk);
  assert.equal(received.digest('hex'), sent.digest('hex'));
  assert.ok((await peak()) - start < 4096, `it grew by ${(await peak()) - start} KB`);
});

test('events are not buffered, the header timeout does not end their stream, and a disconnect reaches the application', async () => {
  const response = await open(world.url, '/events', { headers });
  const { events } = world.application.requests.at(-1);
  assert.equal(String(await once(response, 'data')), 'data: first\n\n');
  await sleep(2.5 * HEADER_TIMEOUT_SECONDS * 1000);
  events.write('data: second\n\n');
  assert.equal(String(await once(response, 'data')), 'data: second\n\n');
  response.destroy();
  await closed(events);
});

test('hanging up before the answer cancels the request', async () => {
  const request = http.get(`${world.url}/never`, { agent: false, headers }).on('error', () => {});
  await until(() => world.application.requests.at(-1).url === '/never');
  request.destroy();
  await closed(world.application.requests.at(-1).socket);
});

test('when a kept connection dies under a request, a GET is sent again and a POST never', async () => {
  assert.deepEqual(
    [(await world.get('/hangs-up', headers)).status, (await world.get('/hangs-up', headers)).status],
    [200, 200],
  );
  assert.equal((await world.post('/hangs-up', headers)).status, 502);
  assert.deepEqual(hangsUp.methods, ['GET', 'GET', 'GET', 'POST']);
});

test('a connection that the application closed while idle fails no request', async () => {
  for (let round = 0; round < 50; round++) {
    assert.equal((await world.post('/a', headers, 'body')).status, 200);
    world.application.server.closeIdleConnections();
  }
});

test('gRPC: unary, failing and two-way calls, with trailers', async (t) => {
  const client = grpcClient(world.url);
  t.after(() => client.close());
  const who = await unary(client, 'who', { ...headers, 'x-user-name': 'mallory' });
  assert.deepEqual([who.code, JSON.parse(who.reply)['x-user-name'], who.metadata.get('x-cost')], [0, 'bob', ['7']]);
  const failed = await unary(client, 'fail', headers);
  assert.deepEqual([failed.code, failed.details], [9, 'not today']);
  assert.equal((await unary(client, 'who', {})).code, 16);
  const calls = Array.from({ length: 150 }, () => chat(client, headers));
  for (const word of ['one', 'two'])
    assert.deepEqual(new Set(await Promise.all(calls.map((call) => call.say(word)))), new Set([word]));
  for (const call of calls) assert.equal((await call.end().resume().ended).code, 0);
});

test('a WebSocket carries large and compressed messages, and close codes', async () => {
  const client = await socket(world.url, '/ws?token=its-own', headers, ['chat']);
  const hello = await client.json();
  assert.deepEqual(
    [hello.url, hello.headers['x-user-name'], client.protocol, client.extensions],
    ['/ws?token=its-own', 'bob', 'chat', 'permessage-deflate'],
  );
  const large = randomBytes(3_000_000);
  client.send(large);
  assert.ok(large.equals(await client.next()));
  client.close(4001);
  assert.deepEqual([(await client.ended).code, await world.application.requests.at(-1).closeCode], [4001, 4001]);
});

test('only a WebSocket is tunnelled, and only after a 101', async () => {
  const next = 'GET /private HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n';
  const statuses = async (first) => (await raw(world.url, first + next)).match(/HTTP\/1.1 \d+/g);
  const upgrade = (path, to) =>
    `GET ${path} HTTP/1.1\r\nhost: a\r\nconnection: keep-alive, Upgrade\r\nupgrade: ${to}\r\n\r\n`;
  assert.deepEqual(await statuses(upgrade('/public/a', 'h2c')), ['HTTP/1.1 200', 'HTTP/1.1 401']);
  assert.equal(world.application.requests.at(-1).headers.upgrade, undefined);
  assert.deepEqual(await statuses(upgrade('/public/decline', 'websocket')), ['HTTP/1.1 200', 'HTTP/1.1 401']);
  assert.equal(world.application.requests.at(-1).headers.upgrade, 'websocket');
});

test("another site's page cannot open a WebSocket with the cookie", async () => {
  const session = await world.session('bob');
  await assert.rejects(socket(world.url, '/ws', { ...session, origin: 'https://other.example' }), /403/);
  (await socket(world.url, '/ws', { ...session, origin: world.url })).close();
});

test('two threads serve many callers at once, each their own answer', async () => {
  const sidecar = await world.addSidecar({ args: ['--threads', '2'] });
  const paths = Array.from({ length: 200 }, (_, index) => `/a/${index}`);
  assert.deepEqual(
    await Promise.all(paths.map(async (path) => (await send(sidecar.url, path, { headers })).json.url)),
    paths,
  );
  assert.equal(await sidecar.metric('request_duration_seconds_count{thread="1"}'), 100);
  assert.equal(await sidecar.metric('lookups_total'), 1);
});

test('on SIGTERM a request in flight finishes, and a WebSocket is told to go away', async () => {
  const sidecar = await world.addSidecar();
  const [client, slow] = [await socket(sidecar.url, '/ws', headers), send(sidecar.url, '/slow', { headers })];
  await until(() => world.application.requests.at(-1).url === '/slow');
  sidecar.child.kill('SIGTERM');
  assert.deepEqual([(await slow).body, (await client.ended).code, await sidecar.exited], ['done', 1001, 0]);
});
