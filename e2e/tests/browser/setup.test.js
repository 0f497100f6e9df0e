import assert from 'node:assert/strict';
import { test } from 'node:test';

import { audit, call } from '../../lib/api.js';
import { fill, press, signInAt, signInWithPassword } from '../../lib/browser.js';
import { eventually } from '../../lib/wait.js';
import { checkPage } from './support/check-page.js';
import { NAME, PASSWORD, alert, heading, person, receivedHeaders, row, startSite } from './support/site.js';

async function startNew(t, options) {
  const site = await startSite({
    isNew: true,
    accounts: { zoe: { name: NAME, email: 'zoe@example.com' } },
    ...options,
  });
  t.after(() => site.closePages().finally(site.stop));
  return {
    ...site,
    token: await site.dev.secret('wicket-setup-token'),
    needsSetup: async () => (await call(`${site.portal}/api/bootstrap/status`)).body.needsSetup,
  };
}

async function submitToken(page, token) {
  await fill(page, { 'Setup token': token });
  return press(page, 'Continue');
}

test('the wizard adds a provider, makes whoever signs in from it the owner, and then closes permanently', async (t) => {
  const { dev, oidc, portal, token, visit, needsSetup } = await startNew(t);
  const refused = await call(`${portal}/auth/me`);
  assert.deepEqual(
    [refused.status, refused.body.type, await needsSetup()],
    [503, 'urn:wicket:problem:setup-required', true],
  );

  let page = await visit('/console');
  assert.equal(page.url(), `${portal}/setup`);
  assert.equal(await submitToken(page, NAME), 401);
  assert.match(await alert(page), /not the setup token/);
  await checkPage(page, 'setup-token');
  await submitToken(page, ` ${token} `);
  assert.equal((await page.request.post('/setup/providers', { form: {} })).status(), 422);

  await page.getByLabel('OpenID Connect').check();
  assert.ok(await page.getByText(`${portal}/auth/callback/oidc`).isVisible());
  await fill(page, {
    'Button label': NAME,
    'Server or issuer URL': oidc.issuer,
    'Client ID': oidc.clientId,
    'Client secret': NAME,
  });
  assert.equal(await press(page, 'Test and continue'), 422);
  assert.match(await alert(page), /does not accept the client ID, secret or callback URL/);
  await checkPage(page, 'setup-provider');
  await fill(page, { 'Client secret': oidc.clientSecret });
  await press(page, 'Test and continue');
  await checkPage(page, 'setup-owner');

  const stranger = await visit('/setup/owner');
  assert.match(await heading(stranger), /^Set up/);
  await submitToken(stranger, token);
  assert.match(await alert(stranger), /has been used/);
  assert.equal((await stranger.request.post('/setup/owner/oidc')).status(), 401);

  const closed = page;
  page = await closed.context().newPage();
  await closed.close();
  await page.goto('/');
  await signInAt(page, NAME, 'zoe');
  await fill(page, { 'Community name': 'Café Zoë 李' });
  assert.equal(await page.getByLabel('Slug').inputValue(), 'cafe-zoe');
  await checkPage(page, 'setup-community');
  await press(page, 'Finish setup');
  assert.match(await row(page, NAME).innerText(), /zoe@example.com\s+owner\s+cafe-zoe/);
  assert.deepEqual(dev.declared('Member', 'zoe').spec.identities, [{ provider: 'oidc', subject: 'zoe' }]);

  await dev.remove('Member', 'zoe');
  await dev.stop();
  await dev.start();
  assert.deepEqual(
    [(await page.goto('/setup')).status(), await heading(page), await needsSetup()],
    [403, 'Setup is over', false],
  );
  for (const hidden of [token, oidc.clientSecret]) assert.ok(!dev.process.output.includes(hidden));
});

test('the wizard makes an owner with a password, without scripts', async (t) => {
  const { token, visit } = await startNew(t);
  const page = await visit('/', { javaScriptEnabled: false });
  await submitToken(page, token);
  await press(page, 'Use a password instead');
  await fill(page, { 'Your name': NAME, Email: 'Zoe@Example.com', Password: 'short' });
  await press(page, 'Create the owner');
  assert.match(await alert(page), /at least 8 characters/);
  await fill(page, { Password: PASSWORD });
  await press(page, 'Create the owner');
  await press(page, 'Finish without one');
  await press(page, 'Sign out');
  await signInWithPassword(page, 'zoe@example.com', PASSWORD);
  await press(page, 'Account');
  assert.equal(await heading(page), NAME);
});

test('the wizard ends in the only application, or in the one that the browser came from', async (t) => {
  for (const [gates, cameFrom] of [
    [{ chat: {} }, undefined],
    [{ chat: {}, wiki: {} }, '/deep?a=1&b=%26'],
  ]) {
    const { token, visit, urls } = await startNew(t, { gates });
    const page = await visit(cameFrom && urls.wiki + cameFrom);
    await submitToken(page, token);
    await press(page, 'Use a password instead');
    await fill(page, { 'Your name': 'Zoe', Email: 'zoe@example.com', Password: PASSWORD });
    await press(page, 'Create the owner');
    await press(page, 'Finish without one');
    assert.equal(page.url(), cameFrom ? urls.wiki + cameFrom : `${urls.chat}/`);
    assert.equal((await receivedHeaders(page))['x-user-name'], 'zoe');
  }
});

test('one call sets up, and of two at once one wins', async (t) => {
  const { portal, token, visit } = await startNew(t);
  const body = { name: 'Zoë 李', email: 'zoe@example.com', password: PASSWORD, community: 'Acme Corp' };
  const setUp = (token) => call(`${portal}/api/bootstrap/setup`, { token, body });
  assert.equal((await setUp('wrong')).body.type, 'urn:wicket:problem:setup-token-wrong');
  const [won, lost] = (await Promise.all([setUp(token), setUp(token)])).sort((one, other) => one.status - other.status);
  assert.equal(won.status, 201);
  assert.match(lost.body.type, /setup-(token-consumed|finished)/);
  assert.deepEqual(won.body.member.communities, [{ name: 'acme-corp', role: 'owner' }]);
  assert.equal((await setUp(token)).status, 403);

  const actions = (await audit(portal, won.body.token.plaintext)).map(({ action }) => action);
  for (const action of ['setup_token.issued', 'setup_token.refused', 'setup_token.consumed', 'setup.finished']) {
    assert.ok(actions.includes(action), action);
  }
  const page = await visit('/console');
  await signInWithPassword(page, body.email, PASSWORD);
  assert.equal(await heading(page), 'Members');
});

test('a declared owner finishes setup once their provider is ready', async (t) => {
  const { dev, oidc, visit, needsSetup } = await startNew(t, { resources: [person('zoe', { role: 'owner' })] });
  assert.equal(await needsSetup(), true);
  await dev.apply(oidc.resources('corp', { displayName: 'Corp' }));
  await eventually(async () => !(await needsSetup()));
  const page = await visit('/console');
  await signInAt(page, 'Corp', 'zoe');
  assert.equal(await heading(page), 'Members');
});
