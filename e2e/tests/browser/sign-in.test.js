import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { call } from '../../lib/api.js';
import { press, signInAt, signInWithPassword } from '../../lib/browser.js';
import { eventually } from '../../lib/wait.js';
import { checkPage } from './support/check-page.js';
import { NAME, PASSWORD, alert, heading, person, receivedHeaders, startSite, statusOf } from './support/site.js';

let site;
before(async () => {
  site = await startSite({
    accounts: {
      alice: { groups: ['sre'] },
      bob: { groups: ['sre', 'ops'] },
      zoe: { name: NAME, email: 'Zoe@Example.com' },
      mallory: { preferred_username: NAME, email: 'mallory@notexample.com' },
    },
    gates: { chat: {}, wiki: {} },
    provider: { signUp: { emailDomains: ['example.com'] } },
    resources: [person('alice'), person('bob')],
    args: ['--recheck-interval', '1s', '--cookie-name', 'staff'],
  });
});
afterEach(() => site.closePages());
after(() => site.stop());

test('a deep link is preserved, one sign-in opens every Gate, and one sign-out closes them', async () => {
  const link = `${site.urls.chat}/r?a=1&b=%26#tab`;
  const page = await site.visit(link);
  await checkPage(page, 'login');
  await signInAt(page, 'Corp', 'alice');
  assert.equal(page.url(), link);
  const headers = await receivedHeaders(page);
  assert.deepEqual([headers['x-user-name'], decodeURIComponent(headers['x-user-groups'])], ['alice', 'corp:sre']);
  await page.goto(site.urls.wiki);
  assert.equal((await receivedHeaders(page))['x-user-name'], 'alice');

  await page.goto('/');
  await checkPage(page, 'home');
  await page.goto('/auth/logout');
  await checkPage(page, 'logout');
  assert.equal(await statusOf(page, site.urls.wiki), 200);
  await press(page, 'Sign out');
  assert.ok(!(await page.context().cookies()).some(({ name }) => name === 'staff'));
  for (const url of Object.values(site.urls)) await eventually(async () => (await statusOf(page, url)) === 401);
  assert.equal((await page.request.post('/auth/logout')).status(), 204);
});

test('a fragment also survives a wrong password', async () => {
  const page = await site.visit(`${site.urls.chat}/r#tab`);
  assert.equal(await signInWithPassword(page, NAME, NAME), 401);
  assert.equal(await page.getByLabel('Email').inputValue(), NAME);
  await checkPage(page, 'login-refused');
  await signInWithPassword(page, 'olive@example.com', PASSWORD);
  assert.equal(page.url(), `${site.urls.chat}/r#tab`);
});

test('a return address that leads off the site becomes the start page', async () => {
  const page = await site.visitAs('olive');
  const elsewhere = new URL(site.oidc.issuer).host;
  for (const next of [
    `//${elsewhere}`,
    `/\\${elsewhere}`,
    `/\t/${elsewhere}`,
    site.oidc.issuer,
    `${site.urls.chat}@${elsewhere}`,
  ]) {
    await page.goto(`/auth/login?${new URLSearchParams({ next })}`);
    assert.equal(page.url(), `${site.portal}/`, next);
  }
});

test('ten tabs finish in reverse, and a reloaded callback goes on to its page', async () => {
  const context = (await site.visit('/auth/login')).context();
  const callbacks = [];
  context.on('request', (request) => request.url().includes('/auth/callback/corp') && callbacks.push(request.url()));
  const tabs = [];
  for (let number = 0; number < 10; number++) {
    const tab = await context.newPage();
    await tab.goto(`${site.urls.chat}/${number}`);
    await press(tab, 'Continue with Corp');
    tabs.unshift([number, tab]);
  }
  for (const [number, tab] of tabs) {
    await press(tab, 'alice');
    assert.equal(tab.url(), `${site.urls.chat}/${number}`);
  }
  assert.ok((await context.cookies()).filter(({ name }) => name.startsWith('wicket_')).length <= 2);

  const [[, tab]] = tabs;
  await tab.goto(callbacks[5]);
  assert.equal(tab.url(), `${site.urls.chat}/4`);
  assert.match(await alert(await site.visit(callbacks[5])), /began in another browser/);
});

test('a request in the background gets 401, and starts no sign-in', async () => {
  const page = await site.visit('/auth/login');
  assert.deepEqual(
    await page.evaluate(() => fetch('/account').then(({ status, redirected }) => [status, redirected])),
    [401, false],
  );
  for (const send of ['get', 'post']) assert.equal((await page.request[send](site.urls.chat)).status(), 401);
  assert.deepEqual(await page.context().cookies(), []);
});

test("an application's page cannot change anything at the portal", async () => {
  const page = await site.visitAs('olive');
  assert.equal(await site.postFromApplication(page, '/console/members/alice', { action: 'suspend' }), 403);
  assert.equal(await heading(page), 'Request refused');
  assert.ok(!site.dev.declared('Member', 'alice').spec.suspended);
});

test('the rule for signing up admits its domain, and a stranger is told why not', async () => {
  const zoe = await site.visitAs('zoe', '/account');
  assert.equal(await heading(zoe), NAME);
  assert.equal(site.dev.declared('Member', 'zoe').spec.email, 'zoe@example.com');

  const mallory = await site.visit();
  await signInAt(mallory, 'Corp', 'Cancel');
  assert.match(await alert(mallory), /cancelled/);
  assert.equal(await signInAt(mallory, 'Corp', 'mallory'), 403);
  assert.ok(await mallory.getByText(`${NAME} is not a Member here`).isVisible());
  await checkPage(mallory, 'error-403');
});

test("groups follow the provider, and an account's removal there ends its sessions", async () => {
  const page = await site.visitAs('bob', site.urls.chat);
  const groups = async () =>
    decodeURIComponent((await (await page.request.get(site.urls.chat)).json())['x-user-groups']);
  assert.equal(await groups(), 'corp:ops,corp:sre');
  site.oidc.accounts.bob.groups = ['ops'];
  await eventually(async () => (await groups()) === 'corp:ops');
  delete site.oidc.accounts.bob;
  await eventually(async () => (await statusOf(page, site.urls.chat)) === 401);
});

test('a logout token from the provider ends that session and no other', async () => {
  const [phone, laptop] = [await site.visitAs('alice', site.urls.chat), await site.visitAs('alice', site.urls.chat)];
  const body = new URLSearchParams({ logout_token: await site.oidc.logoutToken() });
  assert.equal((await call(`${site.portal}/auth/backchannel-logout/corp`, { body })).status, 200);
  await eventually(async () => (await statusOf(laptop, site.urls.chat)) === 401);
  assert.equal(await statusOf(phone, site.urls.chat), 200);
});

test('the cookie is hidden from scripts, and a visit renews its thirty days', async () => {
  const page = await site.visitAs('olive');
  const cookie = async () => (await page.context().cookies()).find(({ name }) => name === 'staff');
  const issued = await cookie();
  assert.deepEqual([issued.httpOnly, issued.sameSite], [true, 'Lax']);
  await page.context().addCookies([{ ...issued, expires: Date.now() / 1000 + 3600 }]);
  await page.reload();
  assert.equal(Math.round(((await cookie()).expires - Date.now() / 1000) / 86_400), 30);
});
