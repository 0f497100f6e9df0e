// The authorization server and a Gate's `OAuth` routes, request by request.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import https from 'node:https';
import { after, before, test } from 'node:test';

import { certificateFor } from '../../lib/certificates.js';
import { CLIENTS, connect, startMcpServer } from '../../lib/mcp.js';
import { bearer, send } from './support/client.js';
import { REDIRECT_URI, oauthClient } from './support/oauth.js';
import { startWorld } from './support/world.js';

const gate = {
  urls: ['https://tools.example/wiki'],
  routes: [
    { path: '/mcp', auth: ['OAuth', 'Token'], scopes: ['read'] },
    { path: '/write', auth: ['OAuth'], scopes: ['write'] },
    { path: '/public', public: true },
  ],
};
const WELL_KNOWN = '/.well-known/oauth-protected-resource';
let world, oauth, documents, tls, mcp;

const DOCUMENTS = {
  '/other-id': (response, document) => response.end(JSON.stringify({ ...document, client_id: 'https://a.example/b' })),
  '/secret': (response, document) =>
    response.end(JSON.stringify({ ...document, token_endpoint_auth_method: 'client_secret_post' })),
  '/redirect': (response) => response.writeHead(302, { location: '/followed' }).end(),
  '/large': (response, document) => response.end(JSON.stringify({ ...document, padding: 'a'.repeat(16 * 1024) })),
  '/endless': (response) => response.write('{'),
};

before(async () => {
  [tls, mcp] = await Promise.all([certificateFor('127.0.0.1'), startMcpServer()]);
  documents = https.createServer({ cert: tls.cert, key: tls.key }, (request, response) => {
    documents.asked.push(request.url);
    const document = { client_id: documents.url + request.url, client_name: 'Code', redirect_uris: [REDIRECT_URI] };
    (DOCUMENTS[request.url] ?? (() => response.end(JSON.stringify(document))))(response, document);
  });
  await once(documents.on('connection', () => documents.connected++).listen(0, '127.0.0.1'), 'listening');
  Object.assign(documents, { url: `https://127.0.0.1:${documents.address().port}`, asked: [], connected: 0 });
  gate.routes.push({ path: '/real', auth: ['OAuth'], port: mcp.port });
  world = await startWorld({ gate, operatorArgs: ['--oauth-private-hosts', '127.0.0.1', '--oauth-ca-bundle', tls.ca] });
  oauth = oauthClient(world);
});
after(() => Promise.all([world?.stop(), mcp.stop(), documents.close().closeAllConnections()]));

const challengeOf = async (path, headers) => (await world.get(path, headers)).headers['www-authenticate'];

test('a 401 leads to metadata that names the portal, also under a path', async () => {
  const pointer = `resource_metadata="${world.url}${WELL_KNOWN}/mcp", scope="read"`;
  assert.equal(await challengeOf('/mcp'), `Bearer realm="wicket", ${pointer}`);
  assert.equal(await challengeOf('/mcp', bearer('wrong')), `Bearer realm="wicket", error="invalid_token", ${pointer}`);
  assert.equal(await challengeOf('/other'), 'Bearer realm="wicket"');
  const { json, headers } = await world.get(`${WELL_KNOWN}/mcp`, { origin: 'https://any.example' });
  assert.deepEqual(
    [json.resource, json.authorization_servers, json.scopes_supported, headers['access-control-allow-origin']],
    [`${world.url}/mcp`, [world.dev.portal], ['read'], '*'],
  );
  assert.equal((await world.get(WELL_KNOWN)).json.resource, world.url);
  assert.equal((await world.get(`${WELL_KNOWN}/public`)).status, 404);

  const host = { host: 'tools.example' };
  const { pathname } = new URL(/resource_metadata="(.*?)"/.exec(await challengeOf('/mcp', host))[1]);
  for (const path of [pathname, pathname.slice('/wiki'.length), `${WELL_KNOWN}/wiki/mcp`]) {
    assert.equal((await world.get(path, host)).json.resource, 'https://tools.example/wiki/mcp', path);
  }
  assert.equal(
    (await world.get('/mcp', await oauth.headers('bob', ['read'], { resource: 'https://tools.example/wiki/mcp/' })))
      .status,
    200,
  );
});

test('a token works only on OAuth routes, within its scopes, and never reaches the application', async () => {
  const headers = await oauth.headers('bob', ['read']);
  const received = (await world.get('/mcp', headers)).json.headers;
  assert.deepEqual([received['x-user-name'], received.authorization], ['bob', undefined]);
  const unidentified = (await world.get('/public', headers)).json.headers;
  assert.deepEqual([unidentified['x-user-name'], unidentified.authorization], [undefined, undefined]);
  assert.match(
    await challengeOf('/write', headers),
    /error="insufficient_scope", resource_metadata=.*, scope="write read"$/,
  );
  const asCookie = { cookie: `wicket_session=${headers.authorization.slice('Bearer '.length)}` };
  const statuses = [
    await world.get('/other', headers),
    await world.get('/auth/me', headers),
    await world.post('/auth/gateway-token', headers),
    await world.get('/mcp', { ...headers, origin: 'https://other.example' }),
    await world.get('/mcp', { ...headers, host: 'rebound.example', origin: 'http://rebound.example' }),
    await world.get('/write', await world.session('bob')),
    await world.get('/mcp', asCookie),
    await send(world.dev.portal, '/auth/me', { headers }),
  ].map(({ status }) => status);
  assert.deepEqual(statuses, [403, 403, 403, 403, 403, 403, 401, 401]);
});

test('a doubtful client or redirect URI sends the browser nowhere, and other errors go back with iss', async () => {
  const redirect_uris = [REDIRECT_URI, 'cursor://app/callback', 'https://client.example/callback'];
  const { client_id } = (await oauth.register({ redirect_uris })).json;
  assert.match((await oauth.authorize(undefined, { client_id })).headers.location, /^\/auth\/login\?/);
  for (const request of [
    { client_id: 'unknown' },
    { client_id: 'wicket-cli' },
    { redirect_uri: undefined },
    { redirect_uri: 'http://localhost:9/callback/more' },
    { redirect_uri: 'https://client.example:8443/callback' },
    { redirect_uri: redirect_uris[2], response_type: 'token' },
    { state: 's'.repeat(2049) },
  ]) {
    const { status, headers } = await oauth.authorize('bob', { client_id, ...request });
    assert.deepEqual([status, headers.location], [400, undefined], JSON.stringify(request));
  }
  for (const [request, error] of [
    [{ response_type: 'token' }, 'unsupported_response_type'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ code_challenge: undefined }, 'invalid_request'],
    [{ resource: undefined }, 'invalid_target'],
    [{ resource: `${world.url}/public` }, 'invalid_target'],
    [{ resource: world.dev.portal }, 'invalid_target'],
  ]) {
    const { searchParams } = new URL(
      (await oauth.authorize('bob', { client_id, state: '&', ...request })).headers.location,
    );
    assert.deepEqual(
      ['error', 'state', 'iss'].map((name) => searchParams.get(name)),
      [error, '&', world.dev.portal],
    );
  }
  for (const redirect_uri of ['http://localhost:50123/callback', redirect_uris[1]]) {
    const { code } = await oauth.consent('bob', { client_id, redirect_uri });
    const basic = { authorization: `Basic ${btoa(`${client_id}:`)}` };
    assert.equal((await oauth.redeem({ code, redirect_uri }, basic)).status, 200);
  }
});

test('a page on any site may be a client, and still cannot use the session at the token endpoint', async () => {
  const page = { origin: 'https://inspector.example', 'sec-fetch-site': 'cross-site' };
  const preflight = { method: 'OPTIONS', headers: { ...page, 'access-control-request-method': 'POST' } };
  const registered = await oauth.register({ token_endpoint_auth_method: 'client_secret_basic' }, page);
  const { client_id, token_endpoint_auth_method } = registered.json;
  const redeemed = await oauth.redeem({ client_id, code: (await oauth.consent('bob', { client_id })).code }, page);
  for (const { status, headers } of [await send(world.dev.portal, '/auth/register', preflight), registered, redeemed]) {
    assert.ok(status < 300 && token_endpoint_auth_method === 'none');
    assert.deepEqual(
      [headers['access-control-allow-origin'], headers['access-control-allow-credentials']],
      ['*', undefined],
    );
  }
  const withSession = { ...(await world.loginOnce('bob')).headers, ...page };
  assert.equal((await oauth.token({}, withSession)).status, 403);
  assert.equal(
    (await oauth.token({ client_id, grant_type: 'session' }, withSession)).json.error,
    'unsupported_grant_type',
  );
  for (const redirect_uris of [[], ['javascript:alert(1)'], ['http://client.example/'], Array(11).fill(REDIRECT_URI)]) {
    assert.equal((await oauth.register({ redirect_uris })).json.error, 'invalid_redirect_uri');
  }
});

test('a real client is known by its metadata document', async () => {
  const clientMetadataUrl = `${documents.url}/client.json`;
  const { client, saved } = await connect(CLIENTS['@modelcontextprotocol/sdk'], `${world.url}/real`, {
    clientMetadataUrl,
    redirectUrl: 'http://localhost:50123/callback',
    async consent(address) {
      const request = Object.fromEntries(new URL(address).searchParams);
      assert.match((await oauth.authorize('bob', request)).body, /Published by<\/dt><dd>127\.0\.0\.1:/);
      return `${request.redirect_uri}?${new URLSearchParams(await oauth.consent('bob', request))}`;
    },
  });
  assert.equal((await client.callTool({ name: 'search', arguments: {} })).content[0].text, 'search by bob');
  await client.close();
  const { json } = await world.portal('GET', '/members/bob/oauth-clients', (await world.loginOnce('bob')).headers);
  assert.deepEqual(
    [saved.client.client_id, json[0].clientId, json[0].label],
    [clientMetadataUrl, clientMetadataUrl, 'Code'],
  );
  assert.deepEqual(documents.asked.splice(0), ['/client.json']);
});

test('a document is fetched only for a person, within limits, and by no redirect', async () => {
  await oauth.authorize(undefined, { client_id: `${documents.url}/stranger` });
  await oauth.redeem({ client_id: `${documents.url}/stranger`, code: 'a' });
  for (const [path, reason] of [
    ['/other-id', /not its own address/],
    ['/secret', /must be none/],
    ['/redirect', /answered 302/],
    ['/large', /more than 16384 bytes/],
    ['/endless', /timed out/],
    ['/', /URL with a path/],
    ['/a/../b', /URL with a path/],
  ]) {
    const { status, body } = await oauth.authorize('bob', { client_id: documents.url + path });
    assert.equal(status, 400);
    assert.match(body, reason);
  }
  assert.deepEqual(documents.asked.splice(0), Object.keys(DOCUMENTS));
});

async function withInstallation(operatorArgs, work) {
  const other = await startWorld({ gate, operatorArgs });
  const { json: metadata } = await send(other.dev.portal, '/.well-known/oauth-authorization-server');
  await work(oauthClient(other), metadata).finally(() => other.stop());
}

test('no connection is made to loopback unless the installation lists the host', () =>
  withInstallation(['--no-oauth-registration', '--oauth-ca-bundle', tls.ca], async (client, metadata) => {
    const before = documents.connected;
    for (const host of ['127.0.0.1', 'localhost', '[::1]', '[::ffff:7f00:1]', '2130706433', '127.1']) {
      const { body } = await client.authorize('bob', { client_id: `https://${host}:${documents.address().port}/a` });
      assert.match(body, /has no public address|plain https URL/, host);
    }
    assert.equal(documents.connected, before);
    assert.deepEqual([metadata.registration_endpoint, (await client.register()).status], [undefined, 404]);
  }));

test('an installation lists the clients that it allows, or takes no documents', async () => {
  const trusting = ['--oauth-private-hosts', '127.0.0.1', '--oauth-ca-bundle', tls.ca];
  const [listed, unlisted] = ['listed', 'unlisted'].map((name) => ({ client_id: `${documents.url}/${name}` }));
  await withInstallation(
    [...trusting, '--oauth-allowed-clients', `${listed.client_id},${REDIRECT_URI}`],
    async (client) => {
      const other = 'https://other.example/callback';
      const { client_id } = (await client.register({ redirect_uris: [other, REDIRECT_URI] })).json;
      const statuses = [];
      for (const request of [listed, unlisted, { client_id }, { client_id, redirect_uri: other }]) {
        statuses.push((await client.authorize('bob', request)).status);
      }
      assert.deepEqual(
        [...statuses, (await client.register({ redirect_uris: [other] })).status],
        [200, 400, 200, 400, 400],
      );
    },
  );
  await withInstallation([...trusting, '--no-oauth-metadata-documents'], async (client, metadata) => {
    assert.deepEqual(
      [metadata.client_id_metadata_document_supported, (await client.authorize('bob', listed)).status],
      [false, 400],
    );
  });
  assert.deepEqual(documents.asked.splice(0), ['/listed']);
});
