import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { fill, press, signInAt } from '../../lib/browser.js';
import { resource } from '../../lib/resources.js';
import { eventually } from '../../lib/wait.js';
import { checkPage } from './support/check-page.js';
import { NAME, heading, person, receivedHeaders, row, startSite } from './support/site.js';

let site;
before(async () => {
  site = await startSite({
    accounts: { alice: {}, bob: {}, carol: {}, dave: {}, erin: {}, frank: {}, zoe: { name: NAME } },
    gates: { chat: { communities: ['*'] }, books: { communities: ['acme'] } },
    resources: [
      resource('Community', 'acme', { displayName: 'Acme' }),
      resource('Community', 'beta', { displayName: NAME }),
      person('alice', { communities: [{ name: 'acme', role: 'owner' }, { name: 'beta' }] }),
      person('bob', { communities: [{ name: 'beta' }] }),
      person('carol'),
    ],
  });
});
afterEach(() => site.closePages());
after(() => site.stop());

async function invite(name, spec) {
  await site.dev.apply(resource('Invite', name, { community: 'acme', ...spec }));
  return site.dev.secret(`${name}-invite`, 'link');
}

async function communityAndRole(page) {
  const headers = await receivedHeaders(page);
  const community = ['acme', 'beta'].find(
    (name) => site.dev.get('Community', name).status.id === headers['x-community-id'],
  );
  return [community, headers['x-user-role']];
}

test('a Member of two communities chooses and switches, and the headers follow', async () => {
  const page = await site.visitAs('alice', `${site.urls.chat}/r#tab`);
  await checkPage(page, 'choose-community');
  await press(page, 'Acme owner');
  assert.deepEqual([page.url(), await communityAndRole(page)], [`${site.urls.chat}/r#tab`, ['acme', 'owner']]);
  await page.goto(`${site.urls.chat}/auth/community`);
  await press(page, `${NAME} member`);
  assert.deepEqual(await communityAndRole(page), ['beta', 'member']);
});

test("one community's Member neither sees nor opens another's Gate", async () => {
  const page = await site.visitAs('bob');
  assert.deepEqual(await page.getByRole('main').getByRole('link').locator('strong').allInnerTexts(), ['chat']);
  assert.equal((await page.goto(site.urls.books)).status(), 403);
  assert.equal((await page.goto(`${site.urls.chat}/auth/community?community=acme`)).status(), 403);
});

test("the console's invite takes a stranger through sign-in into the application", async () => {
  const owner = await site.visitAs('olive', '/console/invites');
  await owner.getByLabel('Community', { exact: true }).selectOption('beta');
  await owner.getByLabel('Role there').selectOption('admin');
  await fill(owner, { Uses: '1' });
  await press(owner, 'Create invite');
  const link = await owner.getByText(`${site.portal}/invite/`).innerText();
  await checkPage(owner, 'invite-link');

  const page = await site.visit(link);
  assert.ok(await page.getByText(`Joining: ${NAME}`).isVisible());
  await checkPage(page, 'invite-login');
  await signInAt(page, 'Corp', 'zoe');
  assert.equal(page.url(), `${site.urls.chat}/`, "it is the community's only application");
  assert.deepEqual(await communityAndRole(page), ['beta', 'admin']);

  await press(owner, 'Done');
  assert.match(await row(owner, 'beta-').innerText(), /1 of 1.*Used up/s);
  await checkPage(owner, 'invites');
  assert.equal(await heading(await site.visit(link)), 'This invite has been used up');
});

test('someone who is signed in joins by a button, and someone who is in already uses nothing up', async () => {
  const link = await invite('team', { maxUses: 5 });
  assert.equal(await heading(await site.visitAs('alice', link)), 'Welcome to Acme');
  const carol = await site.visitAs('carol');
  await carol.goto(link);
  await checkPage(carol, 'invite');
  assert.equal(site.dev.declared('Member', 'carol').spec.communities, undefined);
  await press(carol, 'Join');
  assert.equal(await heading(carol), 'Welcome to Acme');
  assert.equal(await eventually(() => site.dev.get('Invite', 'team').status.uses || false), 1);
});

test('joining by the button ends in the application too, as a Member of the new community', async () => {
  await site.dev.apply(person('frank', { communities: [{ name: 'acme' }] }));
  const frank = await site.visitAs('frank', site.urls.chat);
  await frank.goto(await invite('second', { community: 'beta' }));
  await press(frank, 'Join');
  assert.deepEqual([frank.url(), await communityAndRole(frank)], [`${site.urls.chat}/`, ['beta', 'member']]);
});

test('the last use goes to one of two who race for it', async () => {
  const link = await invite('last', { maxUses: 1 });
  const pages = { dave: await site.visit(link), erin: await site.visit(link) };
  for (const page of Object.values(pages)) await press(page, 'Continue with Corp');
  await Promise.all(Object.entries(pages).map(([account, page]) => press(page, account)));
  assert.deepEqual((await Promise.all(Object.values(pages).map(heading))).sort(), [
    'This invite has been used up',
    'Welcome to Acme',
  ]);
  assert.equal(Object.keys(pages).filter((name) => site.dev.get('Member', name)).length, 1);
});

test('an expired, a revoked and a truncated invite each say so', async () => {
  const [expiring, revoked] = [await invite('expiring', { ttl: '1s' }), await invite('withdrawn')];
  const page = await site.visitAs('olive', '/console/invites');
  await press(page, 'Revoke', row(page, 'withdrawn'));
  assert.deepEqual([(await page.goto(revoked)).status(), await heading(page)], [410, 'This invite has been revoked']);
  await eventually(async () => (await page.goto(expiring)).status() === 410);
  assert.equal(await heading(page), 'This invite has expired');
  await checkPage(page, 'invite-expired');
  assert.equal((await page.goto(expiring.slice(0, -4))).status(), 404);
});
