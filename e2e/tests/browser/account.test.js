import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { call } from '../../lib/api.js';
import { fill, press, signInWithPassword } from '../../lib/browser.js';
import { totp } from '../../lib/totp.js';
import { eventually } from '../../lib/wait.js';
import { checkPage } from './support/check-page.js';
import { NAME, PASSWORD, alert, heading, person, row, startSite, statusOf } from './support/site.js';

let site;
before(async () => {
  site = await startSite({
    accounts: { alice: { groups: [NAME] }, zoe: {} },
    gates: { chat: {} },
    resources: [
      person('alice', { displayName: NAME, email: 'alice@example.com' }),
      person('zoe', { role: 'admin', email: 'zoe@example.com' }),
    ],
  });
});
afterEach(() => site.closePages());
after(() => site.stop());

test('a Member makes and revokes a token, and ends another session', async () => {
  const [elsewhere, page] = [await site.visitAs('alice'), await site.visitAs('alice', '/account')];
  await press(page, 'New token');
  await fill(page, { Label: NAME, Scopes: 'read', Gates: NAME });
  assert.equal(await press(page, 'Create token'), 422);
  assert.match(await alert(page), /is not a Gate/);
  await checkPage(page, 'new-token');
  await fill(page, { Gates: 'default/chat' });
  await press(page, 'Create token');
  const token = await page.getByText(/^wkt_/).innerText();
  await checkPage(page, 'token');
  assert.equal((await call(site.urls.chat, { token })).status, 200);

  await press(page, 'Done');
  assert.ok(!(await page.content()).includes(token));
  await checkPage(page, 'account');
  await press(page, 'Revoke', row(page, NAME));
  await eventually(async () => (await call(site.urls.chat, { token })).status === 401);
  await press(page, 'End', row(page, 'by corp').filter({ hasNotText: 'This one' }));
  assert.deepEqual([await statusOf(elsewhere, '/account'), await statusOf(page, '/account')], [401, 200]);
});

test("a Member reaches neither the console nor another's tokens, and gives themselves no password", async () => {
  const page = await site.visitAs('alice', '/account/security');
  assert.equal(await page.getByLabel('New password').count(), 0);
  assert.equal(
    (await page.request.post('/account/password', { form: { new: PASSWORD, again: PASSWORD } })).status(),
    403,
  );
  const lists = [
    'enrollments',
    'communities',
    'invites',
    'providers',
    'gates',
    'audit',
    'new-member',
    'new-provider',
    'members/alice',
  ];
  for (const path of ['/console', ...lists.map((list) => `/console/${list}`), '/account/of/zoe/new-token']) {
    assert.equal(await statusOf(page, path), 403, path);
  }
});

test('a password gets a second factor, whose codes work once each', async () => {
  const page = await site.visitAs('zoe', '/account/security');
  await fill(page, { 'New password': PASSWORD, 'New password again': NAME });
  await press(page, 'Save password');
  assert.match(await alert(page), /differ/);
  await fill(page, { 'New password': PASSWORD, 'New password again': PASSWORD });
  await press(page, 'Save password');
  await checkPage(page, 'security');
  await press(page, 'Turn on');
  assert.ok(await page.getByRole('img', { name: 'QR code' }).evaluate((picture) => picture.naturalWidth > 0));
  const seed = await page.getByText(/^[A-Z2-7]{32}$/).innerText();
  await checkPage(page, 'totp');
  const first = totp(seed);
  await fill(page, { Code: first });
  await press(page, 'Confirm');
  const recovery = await page.getByRole('main').getByRole('listitem').allInnerTexts();
  assert.equal(recovery.length, 10);
  await checkPage(page, 'recovery-codes');

  const other = await site.visit(`${site.urls.chat}/r#tab`);
  await signInWithPassword(other, 'zoe@example.com', PASSWORD);
  await fill(other, { Code: first });
  assert.equal(await press(other, 'Verify'), 401);
  await checkPage(other, 'second-factor');
  await fill(other, { Code: totp(seed, Date.now() + 30_000) });
  await press(other, 'Verify');
  assert.equal(other.url(), `${site.urls.chat}/r#tab`);

  const login = (totp) =>
    call(`${site.portal}/auth/login`, { body: { email: 'zoe@example.com', password: PASSWORD, totp } });
  assert.equal((await login()).body.type, 'urn:wicket:problem:totp-required');
  assert.equal((await login(recovery[0])).status, 200);
  assert.equal((await login(recovery[0])).body.type, 'urn:wicket:problem:totp-wrong');

  await press(page, 'Done');
  await fill(page, { Code: recovery[1] });
  await press(page, 'Turn off');
  assert.equal((await login()).status, 200);
});

test('an error page names a trace id and a next step', async () => {
  const page = await site.visitAs('alice', '/account');
  const response = await page.goto(`/${encodeURIComponent(NAME)}`);
  assert.equal(response.status(), 404);
  assert.ok(await page.getByText(response.headers()['x-trace-id']).isVisible());
  await checkPage(page, 'error-404');
  await press(page, 'Go to the start page');

  await page.goto('/account/of/alice/new-token');
  await site.api('/members/alice/sessions', { method: 'DELETE' });
  await fill(page, { Label: 'too late' });
  assert.deepEqual([await press(page, 'Create token'), await heading(page)], [401, 'Sign in to continue']);
  await checkPage(page, 'error-401');
});
