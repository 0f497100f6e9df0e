import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { after, afterEach, before, test } from 'node:test';

import { call } from '../../lib/api.js';
import { fill, press } from '../../lib/browser.js';
import { resource } from '../../lib/resources.js';
import { eventually } from '../../lib/wait.js';
import { CLAIMS, startWorkloadIssuer } from '../../lib/workload-issuer.js';
import { checkPage } from './support/check-page.js';
import { NAME, alert, heading, person, receivedHeaders, row, waitForRow, startSite, statusOf } from './support/site.js';

const managed = (object, labels) => ({ ...object, metadata: { ...object.metadata, labels } });

let site;
before(async () => {
  site = await startSite({
    accounts: { adam: {}, zoe: {} },
    gates: { chat: {}, wiki: { communities: ['acme'] } },
    resources: [
      managed(resource('Community', 'acme'), { 'kustomize.toolkit.fluxcd.io/name': 'people' }),
      managed(person('adam', { role: 'admin' }), { 'app.kubernetes.io/managed-by': 'Helm' }),
      ...Array.from({ length: 60 }, (_, number) => resource('Member', `worker-${number + 10}`)),
    ],
  });
});
afterEach(() => site.closePages());
after(() => site.stop());

test('a Member is added, promoted, suspended and deleted, each with effect at the Gate', async () => {
  const page = await site.visitAs('olive', '/console');
  await press(page, 'Add a Member');
  await fill(page, { Name: NAME, 'Display name': NAME, Email: NAME, 'Login there': 'zoe' });
  assert.equal(await press(page, 'Add'), 422);
  await checkPage(page, 'new-member');
  await fill(page, { Name: 'zoe' });
  await press(page, 'Add');
  assert.match(await alert(page), /not an email address/);
  await fill(page, { Email: 'zoe@example.com' });
  await press(page, 'Add');
  assert.equal(await heading(page), NAME);

  const zoe = await site.visitAs('zoe', site.urls.chat);
  const waitForStatus = (status) => eventually(async () => (await statusOf(zoe, site.urls.chat)) === status);
  await page.getByLabel('Role in the installation').selectOption('admin');
  await press(page, 'Save');
  await eventually(async () => (await zoe.reload()) && (await receivedHeaders(zoe))['x-user-role'] === 'admin');
  await press(page, 'Add', row(page, 'Another community'));
  assert.equal((await zoe.goto(site.urls.wiki)).status(), 200);
  await checkPage(page, 'member');

  await press(page, 'Suspend');
  await waitForStatus(401);
  await press(page, 'Resume');
  await waitForStatus(200);
  await press(page, 'Delete');
  await waitForStatus(401);
  assert.equal(site.dev.get('Member', 'zoe'), undefined);
});

test("a Member's page shows their workloads, as text, and when each was last used", async (t) => {
  const issuer = await startWorkloadIssuer();
  t.after(() => issuer.stop());
  const workloads = [
    { issuer: issuer.url, claims: CLAIMS, scopes: ['deploy'], gates: ['default/chat'] },
    { issuer: issuer.url, claims: { environment: NAME } },
    { serviceAccount: 'monitoring/prometheus' },
  ];
  await site.dev.edit('Member', 'worker-10', { workloads });
  await site.dev.edit('Member', 'worker-11', { workloads: workloads.slice(2) });
  const page = await site.visitAs('olive', '/console/members/worker-10');
  assert.match(await row(page, 'repository_id: 123456').innerText(), /deploy[^]*default\/chat[^]*Never/);
  assert.match(await row(page, 'monitoring/prometheus').innerText(), /Also claimed by worker-11/);

  const token = await issuer.token('wicket.auth/gates/default/chat');
  assert.equal((await call(site.urls.chat, { token })).status, 200);
  await waitForRow(page, 'repository_id: 123456', /just now/);
  assert.match(await row(page, NAME).innerText(), /Never/);
  await checkPage(page, 'member-workloads');
});

test('Members are paged and searched', async () => {
  const page = await site.visitAs('olive', '/console');
  assert.ok(await page.getByText('1–50 of 62').isVisible());
  await press(page, 'Next');
  assert.ok(await page.getByText('51–62 of 62').isVisible());
  await checkPage(page, 'members');
  for (const [search, found] of [
    ['WORKER-2', 10],
    ['marsh', 1],
    ['%', 0],
    [NAME, 0],
  ]) {
    await fill(page, { 'Name or email': search });
    await press(page, 'Search');
    assert.deepEqual(
      [await page.locator('tbody tr').count(), await page.getByLabel('Name or email').inputValue()],
      [found, search],
    );
  }
});

test('what another tool manages is marked so', async () => {
  const page = await site.visitAs('olive', '/console');
  assert.match(await row(page, 'adam').innerText(), /Managed by Helm/);
  await press(page, 'adam');
  assert.ok(await page.getByText('which will undo a change made here').isVisible());
  await press(page, 'Communities');
  assert.match(await row(page, 'acme').innerText(), /Managed by Flux/);
});

test('an admin manages neither providers nor owners, and nobody demotes themselves', async () => {
  const page = await site.visitAs('adam', '/console/members/olive');
  assert.equal(
    await page
      .getByRole('link', { name: 'Providers' })
      .or(page.getByRole('button', { name: 'Suspend' }))
      .count(),
    0,
  );
  assert.equal(await statusOf(page, '/console/providers'), 403);
  const attempts = {
    olive: { action: 'suspend' },
    adam: { action: 'set-role' },
    'worker-10': { action: 'set-role', role: 'owner' },
  };
  for (const [name, form] of Object.entries(attempts)) {
    assert.equal((await page.request.post(`/console/members/${name}`, { form })).status(), 403, name);
  }
});

test('a community is created and deleted', async () => {
  const page = await site.visitAs('olive', '/console/communities');
  await fill(page, { 'Community name': NAME, Slug: NAME });
  assert.equal(await press(page, 'Create community'), 422);
  await fill(page, { Slug: 'night-shift' });
  await press(page, 'Create community');
  await waitForRow(page, NAME, /night-shift\s+[0-9a-f-]{36}\s+Ready/);
  await checkPage(page, 'communities');
  await press(page, 'Delete', row(page, NAME));
  assert.equal(await row(page, NAME).count(), 0);
});

test('Gates are listed with their state', async () => {
  await site.dev.apply(resource('Gate', 'late', { urls: [site.urls.chat], port: 3000, access: { groups: ['sre'] } }));
  const page = await site.visitAs('olive', '/console/gates');
  assert.match(await row(page, 'wiki').innerText(), /acme.*Ready/s);
  await waitForRow(page, 'late', /Groups: sre.*Not ready.*older claim/s);
  await checkPage(page, 'gates');
});

test('a Gate under Observe leads to whom it would refuse', async () => {
  await site.dev.edit('Gate', 'wiki', { mode: 'Observe' });
  await eventually(async () => (await fetch(`${site.urls.wiki}/feed`, { headers: { 'user-agent': 'reader/2' } })).ok);
  const page = await site.visitAs('olive', '/console/gates');
  await press(page, 'See whom it would refuse', row(page, 'wiki'));
  await eventually(async () => (await page.reload()) && (await row(page, 'reader/2').count()) === 1);
  assert.match(await row(page, 'reader/2').innerText(), /127.0.0.1.*GET \/feed.*Sent no credential/s);
  await checkPage(page, 'observed');
  await site.dev.edit('Gate', 'wiki', { mode: undefined });
});

test('the audit log is filtered, paged and exported', async () => {
  await site.api('/members/worker-10/tokens', { body: { label: NAME } });
  const page = await site.visitAs('olive', '/console/audit');
  await press(page, 'Older');
  await press(page, 'Newest');
  await fill(page, {
    Action: 'token',
    Actor: 'olive',
    From: new Date(Date.now() - 86_400_000).toISOString().slice(0, 10),
  });
  await press(page, 'Filter');
  assert.equal(await page.locator('tbody tr').count(), 1);
  assert.match(await row(page, NAME).innerText(), /token.created\s+olive\s+127.0.0.1\s+member\/worker-10/);

  const download = async (name) => {
    const [file] = await Promise.all([page.waitForEvent('download'), page.getByRole('link', { name }).click()]);
    return text(await file.createReadStream());
  };
  assert.deepEqual(
    JSON.parse(await download('Export JSON')).map(({ metadata }) => metadata.label),
    [NAME],
  );
  assert.match(await download('Export CSV'), /^id,time,source,.*\n\d+,.*,wicket,olive,token.created,.*李.*\n$/);

  await fill(page, { Action: '' });
  await press(page, 'Filter');
  await checkPage(page, 'audit');
  await fill(
    page,
    Object.fromEntries(['Actor', 'Action', 'Target', 'Community', 'Source'].map((field) => [field, NAME])),
  );
  await press(page, 'Filter');
  assert.ok(await page.getByText('No event matches').isVisible());
});
