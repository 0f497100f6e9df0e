// Whatever takes access away ends the streams that depended on it within a second, and no others.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { after, before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { closed, open, socket } from './support/client.js';
import { chat, grpcClient, startGrpcServer } from './support/grpc.js';
import { member, withinOneSecond, startWorld, until } from './support/world.js';

const handlers = { download: (request, response) => response.write('the start'), never() {} };
let world, routes, grpcServer, grpc, unaffected;

async function openStreams(headers) {
  const webSocket = await socket(world.url, '/ws', headers);
  await webSocket.next();
  const { closeCode } = world.application.requests.at(-1);
  const events = await open(world.url, '/events', { headers });
  const source = world.application.requests.at(-1).events;
  await once(events, 'data');
  const sourceClosed = closed(source);
  const eventsEnded = once(events, 'end');
  eventsEnded.catch(() => {});
  const call = chat(grpc, headers);
  await call.say('hello');
  const cancelled = once(grpcServer.chats.at(-1), 'cancelled');
  return {
    async areOpen() {
      assert.ok(await webSocket.echoes());
      assert.equal(await call.say('again'), 'again');
      source.write('data: more\n\n');
      await once(events, 'data');
    },
    async end(grpcCode = 16) {
      const all = [webSocket.ended, closeCode, call.ended, eventsEnded, sourceClosed, cancelled];
      const [client, application, status] = await withinOneSecond(Promise.all(all));
      assert.deepEqual([client.code, application, status.code], [1008, 1008, grpcCode]);
      await unaffected.areOpen();
    },
  };
}

before(async () => {
  grpcServer = await startGrpcServer();
  routes = (extra) => [
    { path: '/public/**', public: true },
    { path: '/test.Echo/**', port: grpcServer.port, ...extra },
    { path: '/**', ...extra },
  ];
  const resources = ['carol', 'dave', 'erin'].map((name) => member(name, { role: 'admin' }));
  world = await startWorld({ gate: { routes: routes() }, resources, handlers });
  grpc = grpcClient(world.url);
  unaffected = await openStreams((await world.token('alice')).headers);
});
after(() => Promise.all([grpc?.close(), world?.stop(), grpcServer.stop()]));

test('revoking a token, and not another of the same Member', async () => {
  const token = await world.token('alice');
  const streams = await openStreams(token.headers);
  await token.revoke();
  await streams.end();
  assert.equal((await world.get('/a', token.headers)).status, 401);
});

test('signing out at the Gate', async () => {
  const session = await world.session('bob', await world.login('bob'));
  const streams = await openStreams(session);
  assert.equal((await world.post('/auth/logout', session)).status, 204);
  await streams.end();
});

test('signing out at the portal', async () => {
  const login = await world.login('bob');
  const streams = await openStreams(await world.session('bob', login));
  await world.portal('POST', '/auth/logout', login.headers);
  await streams.end();
});

test('expiry', async () => {
  const expiry = (Math.floor(Date.now() / 1000) + 4) * 1000;
  const streams = await openStreams((await world.token('bob', { expiresAt: new Date(expiry) })).headers);
  await sleep(expiry - 1000 - Date.now());
  await streams.areOpen();
  await sleep(expiry - Date.now());
  await streams.end();
});

test('suspension, until it is lifted', async () => {
  const { headers } = await world.token('carol');
  const streams = await openStreams(headers);
  await world.dev.apply(member('carol', { suspended: true }));
  await streams.end();
  await world.dev.apply(member('carol'));
  await withinOneSecond(until(async () => (await world.get('/a', headers)).status === 200));
});

test('deleting the Member', async () => {
  const streams = await openStreams((await world.token('dave')).headers);
  await world.dev.remove('Member', 'dave');
  await streams.end();
});

test('a download does not look complete, and a request still waiting is refused', async () => {
  const token = await world.token('bob');
  const [download, waiting] = [await open(world.url, '/download', token), world.get('/never', token.headers)];
  const broken = assert.rejects(text(download));
  await until(() => world.application.requests.at(-1).url === '/never');
  await token.revoke();
  assert.equal((await withinOneSecond(waiting)).status, 401);
  await withinOneSecond(broken);
});

test('on a public route, a stream that was identified ends and an anonymous one goes on', async () => {
  const token = await world.token('bob');
  const [known, anonymous] = [
    await socket(world.url, '/public/ws', token.headers),
    await socket(world.url, '/public/ws'),
  ];
  await anonymous.next();
  await token.revoke();
  assert.equal((await withinOneSecond(known.ended)).code, 1008);
  assert.ok(await anonymous.echoes());
  await world.editGate({ routes: routes().slice(1) });
  assert.equal((await withinOneSecond(anonymous.ended)).code, 1008);
});

test('a change of rules, and then of a role', async () => {
  const [bobs, erins] = [
    await openStreams((await world.token('bob')).headers),
    await openStreams((await world.token('erin')).headers),
  ];
  await world.editGate({ routes: routes({ roles: ['owner', 'admin'] }) });
  await bobs.end(7);
  await world.dev.apply(member('erin', { role: 'admin', displayName: 'Erin' }));
  await sleep(500);
  await erins.areOpen();
  await world.dev.apply(member('erin', { role: 'member' }));
  await erins.end(7);
});
