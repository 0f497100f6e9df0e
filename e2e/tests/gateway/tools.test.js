// A route's `tools`, with requests and answers that no well-behaved client or server would send.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { after, before, test } from 'node:test';
import { gzipSync } from 'node:zlib';

import { WICKET, run } from '../../lib/programs.js';
import { condition } from '../../lib/resources.js';
import { closed, open, send, socket } from './support/client.js';
import { oauthClient } from './support/oauth.js';
import { GATE, startWorld, until, withinOneSecond } from './support/world.js';

const tools = [
  { names: ['delete_*'], roles: ['owner'] },
  { names: ['edit'], scopes: ['write'] },
  { names: ['search', 'get_*'] },
];
const route = { path: '/mcp/**', auth: ['OAuth', 'Token', 'Session'], tools };
const gate = { routes: [route, { path: '/open', public: true, tools }] };
const JSON_TYPE = { 'content-type': 'application/json' };
const LIST = JSON.stringify({
  jsonrpc: '2.0',
  id: 1,
  result: { tools: ['delete_all', 'search', 'other'].map((name) => ({ name })) },
});
const FILTERED = '{"id":1,"jsonrpc":"2.0","result":{"tools":[{"name":"search"}],"cacheScope":"private"}}';
const handlers = {
  list(request, response) {
    const compresses = request.headers['accept-encoding'] !== 'identity';
    response
      .writeHead(200, { ...JSON_TYPE, ...(compresses && { 'content-encoding': 'gzip' }) })
      .end(compresses ? gzipSync(LIST) : LIST);
  },
  compressed: (_, response) =>
    response.writeHead(200, { ...JSON_TYPE, 'content-encoding': 'gzip' }).end(gzipSync(LIST)),
  huge: (_, response) => response.writeHead(200, JSON_TYPE).end(LIST + ' '.repeat(4 << 20)),
  stream: (_, response) =>
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write(`data: ${LIST}\r\n\r\n`),
  early: (_, response) => response.write('early'),
};
let world, bob;

before(async () => {
  world = await startWorld({ gate, handlers });
  bob = (await world.token('bob')).headers;
});
after(() => world?.stop());

const message = (method, params) => JSON.stringify({ jsonrpc: '2.0', id: 'a', method, params });
const callOf = (name, args) => message('tools/call', { name, arguments: args });
const post = (body, headers = bob, path = '/mcp') =>
  world.post(path, { ...JSON_TYPE, accept: 'application/json, text/event-stream', ...headers }, body);

async function reachingNothing(work) {
  const before = world.application.requests.length;
  await work();
  assert.equal(world.application.requests.length, before);
}

test('the rule holds for every kind of credential, and on every spelling of the path', async () => {
  const credentials = [bob, await world.session('bob'), await oauthClient(world).headers('bob')];
  await reachingNothing(async () => {
    for (const headers of credentials) {
      for (const [name, path] of [['delete_all'], ['DELETE_all'], ['other'], ['delete_all', '/mcp/../mcp/a']]) {
        const { status, json } = await post(callOf(name), headers, path);
        assert.deepEqual([status, json.id, json.error.code], [200, 'a', -32602]);
      }
    }
    assert.ok((await post(callOf('delete_all'), bob, '/MCP')).json.error);
    const { status, headers } = await post(callOf('edit'), credentials[2]);
    assert.ok(status === 403 && /insufficient_scope.*scope="write"/.test(headers['www-authenticate']));
    assert.equal((await post(callOf('edit'), {}, '/open')).status, 401);
  });
  assert.equal((await post(callOf('search'), {}, '/open')).json.url, '/open');
  assert.equal((await post(callOf('delete_all'), (await world.token('alice')).headers)).json.url, '/mcp');
});

test('an allowed call arrives byte for byte, and is audited without its arguments', async () => {
  const body = ` ${callOf('get_page', { password: 'hunter2', text: 'é'.repeat(1 << 20) })}\n`;
  const { json } = await post(body, { ...bob, 'transfer-encoding': 'chunked' });
  assert.ok(Object.values(json).includes(createHash('sha256').update(body).digest('hex')));
  const records = [
    await world.audited('tool.called', ({ target }) => target === 'tool/get_page'),
    await world.audited('tool.refused', ({ target }) => target === 'tool/other'),
  ];
  assert.deepEqual(
    records.map(({ actor }) => actor),
    ['bob', 'bob'],
  );
  assert.doesNotMatch(JSON.stringify(records), /hunter2/);
});

test('what a server might read differently never reaches it', () =>
  reachingNothing(async () => {
    for (const [body, headers, code = -32600] of [
      [`[${callOf('delete_all')}]`],
      [callOf('search').replace('}}', ',"Name":"delete_all"}}')],
      [callOf('search\0delete_all')],
      [''],
      [Buffer.from(callOf('delete_all'), 'utf16le')],
      [callOf('search'), { 'content-type': 'application/json; charset=utf-7' }],
      [gzipSync(callOf('delete_all')), { 'content-encoding': 'gzip' }],
      [callOf('search'), { 'mcp-name': 'delete_all' }, -32020],
      [callOf('delete_all'), { 'mcp-method': 'ping' }, -32020],
    ]) {
      const { status, json } = await post(body, { ...bob, ...headers });
      assert.deepEqual([status, json.error.code], [400, code], String(body));
    }
    const body = callOf('delete_all');
    const headers = { ...bob, ...JSON_TYPE, 'content-length': body.length };
    for (const method of ['GET', 'PUT'])
      assert.ok((await send(world.url, '/mcp', { method, headers, body })).json.error);
    await assert.rejects(socket(world.url, '/mcp', bob), /403/);
  }));

test('a client of the older transport gets a status that it shows, and an empty body needs no length', async () => {
  assert.equal((await post(callOf('delete_all'), { ...bob, accept: '*/*' })).status, 403);
  const chunked = (body) =>
    send(world.url, '/mcp', { method: 'DELETE', headers: { ...bob, 'transfer-encoding': 'chunked' }, body });
  assert.deepEqual([(await chunked()).json.method, (await chunked(callOf('delete_all'))).status], ['DELETE', 400]);
});

test('a list is filtered as JSON and on any stream, or is not passed on', async () => {
  const list = (path) => post(message('tools/list'), { ...bob, 'accept-encoding': 'gzip' }, path);
  assert.deepEqual((await list('/mcp/list')).json, JSON.parse(FILTERED));
  assert.deepEqual([(await list('/mcp/compressed')).status, (await list('/mcp/huge')).status], [502, 502]);
  const resumed = await open(world.url, '/mcp/stream', { headers: { ...bob, 'last-event-id': '1' } });
  const [event] = await once(resumed, 'data');
  assert.deepEqual(JSON.parse(String(event).slice('data: '.length)), JSON.parse(FILTERED));
  resumed.destroy();
});

function startRequest(path, headers) {
  const request = http.request(world.url + path, {
    method: 'POST',
    headers: { ...JSON_TYPE, ...headers },
    agent: false,
  });
  request.on('error', () => {}).write(' ');
  return request;
}

test('a caller who is revoked while sending a call does not get it through', async () => {
  const { headers, revoke } = await world.token('bob');
  await post(callOf('search'), headers);
  await reachingNothing(async () => {
    const answered = once(startRequest('/mcp', headers), 'response');
    await revoke();
    assert.equal((await withinOneSecond(answered))[0].statusCode, 401);
  });
});

test('a route without tools is not buffered, and an edit ends the streams that it refuses', async () => {
  const [plain] = await once(startRequest('/plain/early', bob), 'response');
  const call = await open(world.url, '/mcp/stream', {
    method: 'POST',
    headers: { ...bob, ...JSON_TYPE },
    body: callOf('search'),
  });
  const ended = [plain, call].map((response) => closed(response.resume()));
  await world.editGate({ routes: [{ path: '/**', tools: [{ names: ['*'], roles: ['owner'] }] }] });
  await withinOneSecond(Promise.all(ended));
});

test('under Observe every call arrives whole, and a refused one has no identity', async () => {
  await world.editGate({ mode: 'Observe' });
  await until(async () => (await post(callOf('delete_all'))).json.url);
  const large = callOf('search', { text: 'a'.repeat(5 << 20) });
  for (const [body, name] of [[callOf('search'), 'bob'], [callOf('delete_all')], ['not JSON'], [large]]) {
    const { json } = await post(body, { ...bob, 'transfer-encoding': 'chunked' });
    assert.deepEqual(
      [json.length, json.headers['x-user-name'], json.headers.authorization],
      [body.length, name, undefined],
    );
  }
  await world.editGate({});
});

test('wicket explain decides on a tool', async () => {
  const explain = (...more) =>
    run(WICKET, ['explain', '-f', world.dev.manifests, '--gate', GATE, '--member', 'bob', ...more, 'POST', '/mcp']);
  assert.equal((await explain('--credential', 'oauth', '--scope', 'write', '--tool', 'edit')).code, 0);
  assert.match(
    (await explain('--tool', 'delete_all')).stdout,
    /Refused with 403: the tool delete_all is not open to the role member/,
  );
});

test('forward auth refuses a route with tools, says why in the status, and serves OAuth on others', async () => {
  await world.editGate({ routes: [route, { path: '/api', auth: ['OAuth'] }] });
  const checker = await world.addSidecar({ args: ['--forward-auth'] });
  const check = (path, headers) =>
    send(checker.url, '/check/nginx', {
      headers: { 'x-original-method': 'POST', 'x-original-url': world.url + path, ...headers },
    });
  const refused = await check('/mcp', bob);
  assert.deepEqual([refused.status, /cannot see a request's body/.test(refused.json.detail)], [403, true]);
  assert.match(
    condition(await world.dev.reaches('Gate', 'app', 'ToolsNeedSidecar')).message,
    /forward auth cannot see/,
  );

  const { pathname } = new URL(/resource_metadata="(.*?)"/.exec((await check('/api')).headers['www-authenticate'])[1]);
  const { resource } = (await send(checker.url, pathname, { headers: { host: new URL(world.url).host } })).json;
  assert.deepEqual([pathname, resource], ['/auth/oauth-protected-resource/api', `${world.url}/api`]);
  assert.equal(
    (await check('/api', await oauthClient(world).headers('bob', [], { resource }))).headers['x-user-name'],
    'bob',
  );
});
