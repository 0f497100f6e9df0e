// The Gate of docs/mcp.md under `wicket dev`, with real MCP clients, a real MCP server, and Chromium for the consent.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, afterEach, before, test } from 'node:test';

import * as openid from 'openid-client';
import { parse } from 'yaml';

import { call } from '../../lib/api.js';
import { press } from '../../lib/browser.js';
import { yamlBlocks } from '../../lib/manual.js';
import { CLIENTS, TOOLS, connect, startCallback, startMcpServer } from '../../lib/mcp.js';
import { ROOT, start } from '../../lib/programs.js';
import { eventually } from '../../lib/wait.js';
import { withinOneSecond } from '../gateway/support/world.js';
import { checkPage } from './support/check-page.js';
import { NAME, heading, person, row, startSite } from './support/site.js';

const NEGOTIATING = CLIENTS['@modelcontextprotocol/client, negotiating'];
const REFUSAL = /the tool delete_page is not open to the role member/;
let site, server, callback;

before(async () => {
  [server, callback] = await Promise.all([startMcpServer(), startCallback()]);
  const [route] = yamlBlocks('docs/mcp.md')
    .map((text) => parse(text))
    .find((block) => block.routes).routes;
  site = await startSite({
    accounts: { alice: {}, bob: {} },
    gates: { wiki: { port: server.port, routes: [route, { ...route, path: '/json' }] } },
    resources: [person('alice'), person('bob')],
  });
});
afterEach(() => site.closePages());
after(() => Promise.all([site.stop(), server.stop(), callback.stop()]));

const consentAs = (account, onPage) => async (address) => {
  const page = await site.visitAs(account, address);
  await onPage?.(page);
  await press(page, 'Allow');
  return page.url();
};
const connectAs = (account, kind, { path = '/mcp', name = 'Desktop', onPage } = {}) =>
  connect(kind, site.urls.wiki + path, { name, redirectUrl: callback.url, consent: consentAs(account, onPage) });
const listed = async (client) => (await client.listTools()).tools.map(({ name }) => name);
const called = async (client, name) => (await client.callTool({ name, arguments: {} })).content[0].text;

for (const [title, kind] of Object.entries(CLIENTS)) {
  for (const path of ['/mcp', '/json']) {
    test(`${title} signs in at ${path}, and sees and calls only its person's tools`, async () => {
      const { client, saved } = await connectAs('alice', kind, { path });
      assert.deepEqual(await listed(client), ['search', 'edit_page']);
      await assert.rejects(called(client, 'delete_page'), REFUSAL);
      assert.equal(await called(client, 'edit_page'), 'edit_page by alice');
      const [{ headers }, ...others] = server.calls.splice(0);
      assert.deepEqual(
        [headers['mcp-protocol-version'], headers.authorization, others],
        [kind.revision, undefined, []],
      );

      const { refresh_token: first } = saved.tokens;
      await call(`${site.portal}/auth/revoke`, { body: { token: saved.tokens.access_token } });
      await eventually(async () => (await listed(client)) && saved.tokens.refresh_token !== first);
      await client.close();
    });
  }
}

for (const [mode, revision] of [
  ['legacy', '2025-11-25'],
  ['auto', '2026-07-28'],
]) {
  test(`the Python SDK does the same in revision ${revision}`, async () => {
    const script = join(ROOT, 'e2e/clients/mcp_client.py');
    const python = start(join(process.env.WICKET_TOOLS, 'python/bin/python'), [script, `${site.urls.wiki}/mcp`, mode]);
    await consentAs('alice')((await python.printed(/Open (\S+)\n/, { within: 60_000 }))[1]);
    assert.equal(await python.exited, 0, python.output);
    const outcomes = JSON.parse(python.stdout.trim().split('\n').at(-1));
    assert.deepEqual([outcomes.listed, outcomes.search], [['search', 'edit_page'], 'search by alice']);
    assert.match(outcomes.delete_page, REFUSAL);
    assert.deepEqual(
      server.calls.splice(0).map(({ headers }) => headers['mcp-protocol-version']),
      [revision],
    );
  });
}

test('the consent page names the client as text, and a scope that was withheld is asked for again', async () => {
  let shown = 0;
  async function onPage(page) {
    if (shown++ > 0) return;
    const text = await page.getByRole('main').innerText();
    for (const fact of [NAME, new URL(callback.url).host, 'default/wiki', 'write'])
      assert.ok(text.includes(fact), fact);
    await checkPage(page, 'consent');
    assert.match((await page.request.get(page.url())).headers()['content-security-policy'], /frame-ancestors 'none'/);
    await page.getByLabel('write').uncheck();
  }
  const { client, authorizeAgain } = await connectAs('olive', NEGOTIATING, { name: `\u202e${NAME}`, onPage });
  assert.deepEqual(await listed(client), ['search']);
  await assert.rejects(called(client, 'delete_page'), /Unauthorized/);
  await authorizeAgain();
  assert.deepEqual([await called(client, 'delete_page'), await listed(client)], ['delete_page by olive', TOOLS]);
  await client.close();
});

test('revoking a client on the account page, or suspending its person, closes its open stream', async () => {
  const page = await site.visitAs('bob', '/account');
  for (const end of [
    async () => {
      await page.reload();
      await checkPage(page, 'account-clients');
      await press(page, 'Revoke', row(page, NAME));
    },
    () => site.dev.edit('Member', 'bob', { suspended: true }),
  ]) {
    const { client } = await connectAs('bob', NEGOTIATING, { name: NAME });
    const { closed } = await client.listen({ toolsListChanged: true });
    assert.equal(await Promise.race([closed, listed(client).then(() => 'open')]), 'open');
    await end();
    await withinOneSecond(closed);
    await assert.rejects(listed(client), /Unauthorized/);
    await client.close();
  }
});

test('a client that is not MCP’s gets a token, is told of a denial, and cannot be consented to by another site', async () => {
  const options = { algorithm: 'oauth2', execute: [openid.allowInsecureRequests] };
  const metadata = { redirect_uris: [callback.url, 'https://client.example/callback'] };
  const client = await openid.dynamicClientRegistration(new URL(site.portal), metadata, openid.None(), options);
  const pkceCodeVerifier = openid.randomPKCECodeVerifier();
  const request = {
    redirect_uri: callback.url,
    resource: site.urls.wiki,
    code_challenge: await openid.calculatePKCECodeChallenge(pkceCodeVerifier),
    code_challenge_method: 'S256',
  };
  const address = openid.buildAuthorizationUrl(client, request).href;
  const page = await site.visitAs('alice', address);
  const finish = () => openid.authorizationCodeGrant(client, new URL(page.url()), { pkceCodeVerifier });
  await press(page, 'Deny');
  await assert.rejects(finish(), { error: 'access_denied' });
  await page.goto(address);
  await press(page, 'Allow');
  assert.equal((await openid.refreshTokenGrant(client, (await finish()).refresh_token)).scope, 'write');

  await page.setContent(
    `<form method="post" action="${address}"><button name="decision" value="allow">Win</button></form>`,
  );
  assert.equal(await press(page, 'Win'), 403);
  const invalid = { ...request, redirect_uri: metadata.redirect_uris[1], code_challenge_method: 'plain' };
  await page.goto(openid.buildAuthorizationUrl(client, invalid).href);
  assert.equal(await heading(page), "The client's request is not valid");
  await checkPage(page, 'client-error');
});
