import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { call, machine } from '../../lib/api.js';
import { fill, press, signInWithPassword } from '../../lib/browser.js';
import { eventually } from '../../lib/wait.js';
import { checkPage } from './support/check-page.js';
import { NAME, PASSWORD, alert, heading, person, row, startSite } from './support/site.js';

let site;
before(async () => {
  site = await startSite({
    accounts: { alice: {}, adam: {} },
    gates: { chat: {}, wiki: {} },
    resources: [person('alice'), person('adam', { role: 'admin' })],
  });
});
afterEach(() => site.closePages());
after(() => site.stop());

async function startDevice(scope = 'read write') {
  const headers = { 'user-agent': '<img src=x onerror=alert(1)>' };
  const { body } = await call(`${site.portal}/enroll`, { body: new URLSearchParams({ label: NAME, scope }), headers });
  return {
    code: body.user_code,
    link: body.verification_uri_complete,
    poll: async () =>
      (await call(`${site.portal}/enroll/poll`, { body: new URLSearchParams({ device_code: body.device_code }) })).body,
    isPending: async () =>
      (await site.api('/enroll/pending')).body.some(({ user_code }) => user_code === body.user_code),
  };
}

test('a link leads through sign-in to the device, which only the button approves, and only once', async () => {
  const device = await startDevice();
  const page = await site.visit(device.link);
  await signInWithPassword(page, 'olive@example.com', PASSWORD);
  for (const shown of [device.code, NAME, '127.0.0.1'])
    assert.ok(await page.getByText(shown, { exact: true }).isVisible(), shown);
  await checkPage(page, 'enroll-device');
  const { entries } = await (await page.context().newCDPSession(page)).send('Page.getNavigationHistory');
  assert.deepEqual(
    entries.filter(({ url }) => url.includes(device.code)),
    [],
  );
  assert.ok(await device.isPending());

  assert.equal(await page.getByLabel('Member', { exact: true }).inputValue(), '');
  await fill(page, { Member: 'olive' });
  await page.getByText('The device will act as olive, with the role owner.').waitFor();
  await fill(page, { Member: 'alice', Scopes: 'read delete', Gates: 'default/chat' });
  assert.equal(await press(page, 'Approve'), 422);
  assert.match(await alert(page), /narrow the scopes/);
  await fill(page, { Scopes: 'read' });
  await press(page, 'Approve');
  assert.ok(await page.getByText('acts as alice, with the role member').isVisible());
  await checkPage(page, 'enroll-approved');
  const issued = (await Promise.all([device.poll(), device.poll()])).filter(({ access_token }) => access_token);
  assert.deepEqual(
    issued.map(({ scope }) => scope),
    ['read'],
  );
  const token = issued[0].access_token;
  assert.equal(JSON.parse((await call(site.urls.chat, { token })).body)['x-user-name'], 'alice');
  assert.equal((await call(site.urls.wiki, { token })).status, 403);

  const alice = await site.visitAs('alice', '/account');
  await press(alice, 'Revoke', alice.getByRole('region', { name: 'Devices' }));
  await eventually(async () => (await call(site.urls.chat, { token })).status === 401);
});

test('a typed code creates a Member for its device', async () => {
  const [device, page] = [await startDevice(), await site.visitAs('adam')];
  await page.goto('/enroll');
  for (const [typed, refusal] of [
    [NAME, /eight letters and digits/],
    ['0000-0000', /No device is waiting/],
  ]) {
    await fill(page, { Code: typed });
    await press(page, 'Continue');
    assert.match(await alert(page), refusal);
  }
  await checkPage(page, 'enroll-code');
  await fill(page, { Code: ` ${device.code.toLowerCase().replace('-', '')} ` });
  await press(page, 'Continue');
  await fill(page, { Member: NAME });
  await page.getByLabel('Create a new Member').check();
  assert.equal(await press(page, 'Approve'), 422);
  await fill(page, { Member: 'build-vm' });
  await press(page, 'Approve');
  const token = (await device.poll()).access_token;
  assert.equal(JSON.parse((await call(site.urls.wiki, { token })).body)['x-user-name'], 'build-vm');
});

test('the console shows a new device by itself, and rejects it', async () => {
  const page = await site.visitAs('olive', '/console/enrollments');
  const device = await startDevice('admin');
  await row(page, device.code).waitFor();
  await checkPage(page, 'enrollments');
  await press(page, 'Review', row(page, device.code));
  assert.ok(await page.getByText('manages this whole installation').isVisible());
  await press(page, 'Reject');
  assert.deepEqual([await heading(page), (await device.poll()).error], ['Device rejected', 'access_denied']);
});

test('the list of devices has a Reject of its own, and ?code= opens a device', async () => {
  const device = await startDevice();
  const page = await site.visitAs('adam', `/enroll?code=${device.code}`);
  assert.equal(await heading(page), 'Approve this device?');
  await page.goto('/console/enrollments');
  await press(page, 'Reject', row(page, device.code));
  assert.ok(await page.getByText('Rejected. The device gets no token.').isVisible());
  assert.deepEqual([await row(page, device.code).count(), (await device.poll()).error], [0, 'access_denied']);
});

test('someone with only a provider recovers an admin token by browser', async () => {
  const laptop = machine();
  const recover = laptop.start(['recover-token', '--browser', '--url', site.portal]);
  const page = await site.visitAs('adam', (await recover.printed(/http:\S+user_code=\S+/))[0]);
  await fill(page, { Member: 'adam' });
  await press(page, 'Approve');
  assert.equal(await recover.exited, 0, recover.output);
  assert.match(await laptop.succeed(['tokens', 'list', '--admin']), /adam +recovered \d{4}-\d\d-\d\d \d\d:\d\d/);
});

test('no plain Member, no admin for an owner, and no other site approves a device', async () => {
  const device = await startDevice();
  const form = { user_code: device.code, approve: 'true', member: 'olive' };
  const alice = await site.visitAs('alice', device.link);
  assert.match(await alert(alice), /Only an owner or admin/);
  assert.equal((await alice.request.post('/enroll/decide', { form: { ...form, member: 'alice' } })).status(), 403);

  assert.equal((await alice.request.get('/enroll/role?member=olive')).status(), 403);
  assert.equal((await alice.request.post(`/console/enrollments/${device.code}/reject`)).status(), 403);

  const adam = await site.visitAs('adam', device.link);
  await fill(adam, { Member: 'olive' });
  assert.equal(await press(adam, 'Approve'), 403);

  assert.equal(await site.postFromApplication(await site.visitAs('olive'), '/enroll/decide', form), 403);
  assert.ok(await device.isPending());
});
