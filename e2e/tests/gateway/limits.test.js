import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { after, before, test } from 'node:test';
import { closed, connect, open, raw, send } from './support/client.js';
import { startWorld, until } from './support/world.js';

let world;

before(async () => {
  world = await startWorld({ gate: { routes: [{ path: '/**', public: true }] }, args: ['--header-timeout', '1'] });
});
after(() => world?.stop());

test('64 KB of headers are taken, and more give 431', async () => {
  const cookie = (size) => ({ cookie: `a=${'x'.repeat(size)}` });
  assert.equal((await world.get('/a', cookie(63_000))).json.headers.cookie.length, 63_002);
  assert.equal((await world.get('/a', cookie(66_000))).status, 431);
  assert.match(await raw(world.url, `GET / HTTP/1.1\r\n${'a: b\r\n'.repeat(101)}\r\n`), /^HTTP\/1.1 431/);
});

test('a path over 8 KB gives 414', async () => assert.equal((await world.get(`/${'a'.repeat(8192)}`)).status, 414));

test('conflicting lengths are refused before the application sees them', async () => {
  const reached = world.application.requests.length;
  for (const lengths of [
    'content-length: 5\r\ntransfer-encoding: chunked',
    'transfer-encoding: chunked\r\ncontent-length: 5',
    'content-length: 5\r\ncontent-length: 6',
    'content-length: +5',
    'transfer-encoding: gzip, chunked',
    'transfer-encoding: chunked\r\ntransfer-encoding: chunked',
    'transfer-encoding : chunked',
    'host: b',
  ]) {
    assert.match(
      await raw(world.url, `POST /a HTTP/1.1\r\nhost: a\r\n${lengths}\r\n\r\n0\r\n\r\n`),
      /^HTTP\/1.1 400/,
      lengths,
    );
  }
  assert.equal(world.application.requests.length, reached);
});

test('conflicting lengths are refused on a pipelined request too', async () => {
  const chunked = 'POST /a HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n';
  const replies = await raw(world.url, `${chunked}\r\n0\r\n\r\n${chunked}content-length: 5\r\n\r\n0\r\n\r\n`);
  assert.deepEqual(replies.match(/HTTP\/1.1 \d+/g), ['HTTP/1.1 200', 'HTTP/1.1 400']);
});

test('open streams fill the memory budget, and then give 503 until they end', async () => {
  const sidecar = await world.addSidecar({ args: ['--memory-limit', '1200k'] });
  assert.equal(await sidecar.metric('memory_budget_bytes'), 1_000_000);
  const responses = [];
  do responses.push(await open(sidecar.url, '/events'));
  while (responses.at(-1).statusCode === 200 && responses.length < 100);
  assert.equal(responses.at(-1).statusCode, 503);
  assert.equal(responses.at(-1).headers['retry-after'], '1');
  assert.equal(await sidecar.metric('refusals_total{reason="overloaded"}'), 1);
  const known = await send(sidecar.url, '/a', { headers: (await world.token('bob')).headers });
  assert.equal(known.status, 200);

  responses.forEach((response) => response.destroy());
  await until(async () => (await sidecar.metric('memory_used_bytes')) === 0);
  assert.equal((await send(sidecar.url, '/a')).status, 200);
});

test('a malformed chunk gives 400', async () => {
  assert.match(
    await raw(world.url, 'POST /a HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\nzz\r\n'),
    /^HTTP\/1.1 400/,
  );
});

test('a client that dawdles over its headers is dropped, and an idle one is kept', async () => {
  const [idle, second, silent] = [connect(world.url), connect(world.url), connect(world.url).resume()];
  const ask = (client) => once(client.write('GET /a HTTP/1.1\r\nhost: a\r\n\r\n') && client, 'data');
  await Promise.all([ask(idle), ask(second)]);
  second.write('GET /a HTTP/1.1\r\nx: ');
  const dribble = setInterval(() => second.write('x'), 100);
  await Promise.all([closed(second), closed(silent)]);
  clearInterval(dribble);
  assert.match(String(await ask(idle)), /^HTTP\/1.1 200/);
  idle.destroy();
});

test('connections over the limit are closed at once, and the admin port still answers', async () => {
  const sidecar = await world.addSidecar({ args: ['--max-connections', '5'] });
  const held = Array.from({ length: 5 }, () => connect(sidecar.url));
  await until(async () => (await sidecar.metric('connections ')) === 5);
  await assert.rejects(send(sidecar.url, '/a'));
  assert.equal(await sidecar.metric('connections_refused_total'), 1);
  held.forEach((client) => client.destroy());
  await until(async () => (await sidecar.metric('connections ')) === 0);
  assert.equal((await send(sidecar.url, '/a')).status, 200);
});

test('HTTP/2 has a limit on streams', async (t) => {
  const client = http2.connect(world.url);
  t.after(() => client.destroy());
  assert.equal((await once(client, 'remoteSettings'))[0].maxConcurrentStreams, 256);
});

test('HTTP/2 streams that are opened only to be reset end the connection', async () => {
  const frame = (type, flags, stream, payload) => {
    const header = Buffer.from([0, 0, payload.length, type, flags, 0, 0, stream >> 8, stream & 255]);
    return Buffer.concat([header, Buffer.from(payload)]);
  };
  const getRoot = [0x82, 0x86, 0x84, 0x01, 0x01, 0x61];
  const resets = Array.from({ length: 300 }, (_, index) => [
    frame(1, 5, 2 * index + 1, getRoot),
    frame(3, 0, 2 * index + 1, [0, 0, 0, 8]),
  ]);
  const reply = await raw(
    world.url,
    Buffer.concat([Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), frame(4, 0, 0, []), ...resets.flat()]),
  );
  assert.match(reply, /too_many_resets/);
  assert.equal((await world.get('/a')).status, 200);
});
