// The policy and the route of docs/access-requests.md under `wicket dev`, and the console's account of who has access.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { parse } from 'yaml';

import { fill, press } from '../../lib/browser.js';
import { yamlBlocks } from '../../lib/manual.js';
import { resource } from '../../lib/resources.js';
import { startApplication } from '../gateway/support/application.js';
import { checkPage } from './support/check-page.js';
import { NAME, alert, heading, person, row, startSite } from './support/site.js';

let site, application;
before(async () => {
  const [policy, { routes }] = yamlBlocks('docs/access-requests.md').map((text) => parse(text));
  application = await startApplication();
  site = await startSite({
    accounts: { alice: {}, bob: {}, lead: {}, carol: {} },
    gates: { shop: { port: application.port, routes: [...routes, { path: '/status', public: true }] } },
    resources: [
      policy,
      resource('Community', 'acme', { displayName: NAME, ownersManage: true }),
      resource('Community', 'beta'),
      person('alice', { groups: ['sre'], displayName: NAME }),
      person('lead', { groups: ['leads'] }),
      person('bob', { communities: [{ name: 'acme' }], displayName: NAME }),
      person('carol', { communities: ['acme', 'beta'].map((name) => ({ name, role: 'owner' })) }),
    ],
  });
});
afterEach(() => site.closePages());
after(() => Promise.all([site.stop(), application.stop()]));

const guarded = () => `${site.urls.shop}/prod/orders?sort=new`;

async function ask(duration) {
  const page = await site.visitAs('alice', guarded());
  await press(page, 'Request access');
  await fill(page, { Reason: NAME, Duration: duration });
  await press(page, 'Send request');
  return page;
}

test('a refusal leads through a request and its approval to the application, until the time is up', async () => {
  const lead = await site.visitAs('lead', '/access');
  const page = await ask('15s');
  assert.equal(await heading(page), 'Waiting for approval');
  await press(lead, 'Approve', row(lead, NAME));
  await page.waitForURL(guarded());
  assert.equal(JSON.parse(await page.locator('pre').innerText()).headers['x-user-groups'], 'prod,sre');

  const closed = await page.evaluate(
    (address) =>
      new Promise((resolve) => {
        const socket = new WebSocket(address);
        let wasOpen = false;
        socket.onmessage = () => (wasOpen = true);
        socket.onclose = ({ code }) => resolve({ wasOpen, code, at: Date.now() });
      }),
    guarded().replace('http', 'ws'),
  );
  const [{ expiresAt, decidedBy }] = (await site.api('/api/access/requests')).body;
  assert.deepEqual([closed.wasOpen, closed.code, decidedBy], [true, 1008, 'lead']);
  const late = closed.at - Date.parse(expiresAt);
  assert.ok(late > -100 && late < 1000, `it closed ${late} ms after the time`);
  assert.equal((await page.reload()).status(), 403);
});

test('the offer is only for those who are eligible, and each page on the way is sound', async () => {
  const bob = await site.visitAs('bob', guarded());
  assert.equal(await heading(bob), 'You do not have access');
  assert.equal(await bob.getByRole('link', { name: 'Request access' }).count(), 0);

  const page = await site.visitAs('alice', guarded());
  await checkPage(page, 'refusal-with-offer');
  await press(page, 'Request access');
  await fill(page, { Reason: NAME, Duration: '5h' });
  await press(page, 'Send request');
  assert.match(await alert(page), /at most 4h/);
  await checkPage(page, 'access-form');
  await fill(page, { Duration: '1h' });
  await press(page, 'Send request');
  await checkPage(page, 'access-waiting');

  const lead = await site.visitAs('lead', '/access');
  await checkPage(lead, 'access-list');
  await press(lead, 'Deny');
  await page.getByText('It was denied').waitFor();
  assert.equal((await page.goto(guarded())).status(), 403);
});

test('the console says who can reach a Gate and why, and what a Member can reach', async () => {
  const [lead, page] = [await site.visitAs('lead', '/access'), await ask('1h')];
  await press(lead, 'Approve');
  await page.waitForURL(guarded());

  const owner = await site.visitAs('olive', '/console/gates');
  await press(owner, 'shop');
  const who = owner.getByRole('region', { name: 'Who can reach it' });
  assert.match(await row(who, '/prod/**').innerText(), /^alice.*group prod, by the request alice-\w+.*Ends/s);
  assert.match(await row(who, '/status').innerText(), /^Anyone/);
  await checkPage(owner, 'console-gate');
  await press(owner, 'alice', row(who, '/prod/**'));
  assert.match(await row(owner.getByRole('region', { name: 'Can reach' }), '/prod/**').innerText(), /default\/shop/);
  await checkPage(owner, 'console-member-reach');
  await owner.goto('/console/audit');
  await checkPage(owner, 'console-audit-of-requests');

  await owner.goto('/access');
  await press(owner, 'End');
  await owner.goto('/console/gates/default/shop');
  assert.equal(await row(who, '/prod/**').count(), 0);
  assert.equal((await lead.goto('/console/gates/default/shop')).status(), 403);
});

test("a community's owner invites to it and manages its members, and has nothing else of the console", async () => {
  const page = await site.visitAs('carol', '/communities/acme/manage');
  await checkPage(page, 'community-manage');
  await page.getByLabel('Role of bob').selectOption('admin');
  await press(page, 'Save', row(page, 'bob'));
  assert.deepEqual(site.dev.declared('Member', 'bob').spec.communities, [{ name: 'acme', role: 'admin' }]);
  await press(page, 'Create invite');
  await checkPage(page, 'community-invite');

  const lead = await site.visitAs('lead');
  await lead.goto(await page.locator('.copyable code').innerText());
  await lead.getByRole('button', { name: /^Join/ }).click();
  await lead.waitForURL((address) => !address.pathname.includes('invite'));
  await page.goto('/communities/acme/manage');
  await press(page, 'Remove', row(page, 'lead'));
  assert.equal(await row(page, 'lead').count(), 0);
  for (const path of ['/communities/beta/manage', '/console', '/console/invites', '/console/members/bob'])
    assert.equal((await page.goto(path)).status(), 403, path);
});
