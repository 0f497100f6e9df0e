import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { fill, press } from '../../lib/browser.js';
import { CLIENT, startForge } from './support/forge.js';
import { checkPage } from './support/check-page.js';
import { NAME, alert, heading, receivedHeaders, row, waitForRow, startSite, statusOf } from './support/site.js';

let site, forge;
before(async () => {
  const logo = `data:image/svg+xml,${encodeURIComponent('<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1" fill="tomato"/></svg>')}`;
  forge = await startForge({ login: 'zoe', name: NAME });
  site = await startSite({ gates: { chat: {} }, args: ['--title', NAME, '--logo-url', logo] });
});
afterEach(() => site.closePages());
after(() => site.stop().finally(forge.stop));

for (const [type, label, member] of [
  ['GitHub', 'GitHub', 'zoe'],
  ['Gitea or Forgejo', 'Gitea', 'zoe-2'],
]) {
  test(`an owner adds ${label}, and its team signs up`, async () => {
    const owner = await site.visitAs('olive', '/console/providers');
    await press(owner, 'Add a provider');
    await owner.getByLabel(type, { exact: true }).check();
    await fill(owner, { 'Server or issuer URL': `${forge.url}/`, ...CLIENT, Groups: `acme:sre, ${NAME}` });
    await press(owner, 'Test and save');
    await waitForRow(owner, label, /Ready/);

    const page = await site.visit(site.urls.chat);
    await press(page, `Continue with ${label}`);
    const [headers, name] = [await receivedHeaders(page), label.toLowerCase()];
    assert.deepEqual(
      ['name', 'email', 'groups'].map((field) => decodeURIComponent(headers[`x-user-${field}`])),
      [member, 'zoe@example.com', `${name}:acme,${name}:acme:sre`],
    );
  });
}

test("pages carry the installation's name and logo, and load nothing from elsewhere", async () => {
  const page = await site.visit('about:blank');
  const loaded = [];
  page.on('request', (request) => loaded.push(request.url()));
  const response = await page.goto('/auth/login');
  assert.match(
    response.headers()['content-security-policy'],
    /^default-src 'none'; style-src 'self'; script-src 'self';/,
  );
  assert.deepEqual(
    loaded.filter((url) => !url.startsWith(site.portal) && !url.startsWith('data:')),
    [],
  );
  assert.equal(await page.title(), `Sign in · ${NAME}`);
  assert.ok(
    await page
      .getByRole('banner')
      .locator('img')
      .evaluate((logo) => logo.naturalWidth > 0 && logo.src.includes('tomato')),
  );
  await checkPage(page, 'login-branded');
});

test('a client secret can be saved but never read', async () => {
  const owner = await site.visitAs('olive', '/console/providers');
  await checkPage(owner, 'providers');
  await press(owner, 'github');
  await fill(owner, { 'Button label': NAME });
  await press(owner, 'Test and save');
  await press(owner, NAME, owner.getByRole('table'));
  await checkPage(owner, 'provider');
  const listed = await site.api('/api/admin/oauth-providers');
  assert.deepEqual(
    listed.body.map(({ name }) => name),
    ['corp', 'gitea', 'github'],
  );
  const shown = [
    await owner.content(),
    JSON.stringify(listed.body),
    JSON.stringify((await site.api('/api/admin/audit')).body),
  ];
  for (const text of [...shown, site.dev.process.output]) assert.ok(!text.includes(CLIENT['Client secret']));
});

test('a provider that is down gives a page that says so, and signs nobody out', async (t) => {
  const [signedIn, page] = [await site.visit(site.urls.chat), await site.visit(site.urls.chat)];
  await press(signedIn, 'Continue with Gitea');
  forge.isDown = true;
  t.after(() => (forge.isDown = false));
  assert.deepEqual(
    [await press(page, 'Continue with Gitea'), await heading(page)],
    [502, 'The sign-in provider is not answering'],
  );
  await checkPage(page, 'error-502');
  assert.equal(await statusOf(signedIn, site.urls.chat), 200);

  forge.isDown = false;
  await press(page, 'Try again');
  await press(page, 'Continue with Gitea');
  assert.equal(page.url(), `${site.urls.chat}/`);
});

test('turning a provider off keeps its sessions, and deleting it ends them', async () => {
  const [owner, page] = [await site.visitAs('olive', '/console/providers/gitea'), await site.visit()];
  await press(page, 'Continue with Gitea');
  await owner.getByLabel('Turn this provider off').check();
  await press(owner, 'Test and save');
  assert.equal(await (await site.visit()).getByRole('button', { name: 'Gitea' }).count(), 0);
  assert.equal(await statusOf(page, '/account'), 200);

  await press(owner, 'gitea');
  await press(owner, 'Delete');
  assert.equal(await row(owner, 'Gitea').count(), 0);
  assert.equal(await statusOf(page, '/account'), 401);
});

test('a bad code leads back to the login page, and the eleventh in a minute to a countdown', async () => {
  forge.code = 'bad';
  const page = await site.visit();
  for (let tries = 0; tries < 10; tries++) {
    await press(page, `Continue with ${NAME}`);
    assert.match(await alert(page), /did not accept the sign-in code/);
  }
  assert.equal(await press(page, `Continue with ${NAME}`), 429);
  const first = await page.getByRole('timer').innerText();
  await page.getByRole('timer').filter({ hasNotText: first }).waitFor();
  await checkPage(page, 'error-429');
});
