import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import * as oauth from 'openid-client';

import { USER_CODE, audit, call, machine } from '../../lib/api.js';
import { ROOT, start } from '../../lib/programs.js';
import { resource } from '../../lib/resources.js';
import { eventually } from '../../lib/wait.js';
import { startSite } from './support/site.js';

const adminOf = (name, role) =>
  resource('Member', name, { role, tokens: [{ name, secretName: name, scopes: ['admin'] }] });
const { dev, app, portal, admin, status } = await startSite({
  resources: [resource('Member', 'ci'), adminOf('ada', 'admin')],
});
const startEnrollment = async (body = {}, at = portal) => (await call(`${at}/enroll`, { body })).body;
const poll = ({ device_code }) => call(`${portal}/enroll/poll`, { body: new URLSearchParams({ device_code }) });
const approve = (body, token = admin) => call(`${portal}/enroll/approve`, { token, body });
const reconciled = ({ user_code }) => dev.reaches('EnrollmentRequest', user_code.toLowerCase());

test('openid-client completes the device grant from the metadata alone', async () => {
  const options = { algorithm: 'oauth2', execute: [oauth.allowInsecureRequests] };
  const server = await oauth.discovery(new URL(portal), 'wicket-cli', undefined, oauth.None(), options);
  const started = await oauth.initiateDeviceAuthorization(server, { scope: 'read write' });
  assert.equal(started.expires_in, 300);
  assert.match(started.user_code, /^[0-9A-HJKMNP-TV-Z]{4}-[0-9A-HJKMNP-TV-Z]{4}$/);
  assert.equal(
    (await approve({ user_code: started.user_code, member: 'ci', scopes: ['read'], gates: ['default/app'] })).status,
    200,
  );
  const { access_token: token, scope } = await oauth.pollDeviceAuthorizationGrant(server, started);
  assert.equal(scope, 'read');
  assert.equal(await status(token, '/reports/1'), 200);
  assert.equal((await poll(started)).body.error, 'expired_token');

  const stored = readdirSync(dev.data)
    .filter((name) => name.startsWith('wicket.db'))
    .map((name) => readFileSync(join(dev.data, name), 'latin1'));
  for (const hidden of [started.device_code, token]) assert.ok(!(stored.join() + dev.process.output).includes(hidden));
});

test('the Go and Python libraries are never slowed down, and get their token at the poll after the approval', async (t) => {
  const python = [join(process.env.WICKET_TOOLS, 'python/bin/python'), join(ROOT, 'e2e/clients/device.py')];
  const enroll = async ([program, ...args], requestsPerPoll) => {
    const device = start(program, [...args, portal]);
    t.after(() => device.stop());
    const [user_code] = await device.printed(USER_CODE);
    const pending = () => device.stdout.split('authorization_pending').length - 1;
    await eventually(() => pending() >= 3 * requestsPerPoll || /slow_down/.test(device.output), { within: 60_000 });
    assert.equal((await approve({ user_code, member: 'ci' })).status, 200);
    const beforeApproval = pending();
    assert.equal(await device.exited, 0, device.output);
    assert.doesNotMatch(device.output, /slow_down/);
    // One poll may have been under way.
    assert.ok(pending() <= beforeApproval + requestsPerPoll, device.output);
    assert.equal(await status(/wkt_\S+/.exec(device.stdout)[0]), 200);
  };
  await Promise.all([enroll(['go-device'], 2), enroll(python, 1)]);
});

test('labelHint stands in for a label', async () => {
  for (const [body, label] of [
    [{ labelHint: 'kiosk' }, 'kiosk'],
    [{ labelHint: `\n${'李'.repeat(200)}` }, '李'.repeat(128)],
    [{ labelHint: 7, label: 'own' }, 'own'],
    [new URLSearchParams({ labelHint: 'hint', label: 'own' }), 'own'],
  ]) {
    const { user_code } = await startEnrollment(body);
    assert.equal((await call(`${portal}/enroll/reject`, { token: admin, body: { user_code } })).body.label, label);
  }
});

test('Ctrl-C in connect withdraws the request', async (t) => {
  const connect = machine().start(['connect', '--url', portal]);
  t.after(() => connect.stop());
  const [user_code] = await connect.printed(USER_CODE);
  await dev.reaches('EnrollmentRequest', user_code.toLowerCase(), 'Pending');
  assert.equal(await connect.stop('SIGINT'), 130);
  assert.match(connect.stderr, /is withdrawn/);
  assert.ok([404, 409].includes((await approve({ user_code, member: 'ci' })).status));
  await eventually(() => !dev.get('EnrollmentRequest', user_code.toLowerCase()));
  assert.equal((await audit(portal, admin, { action: 'enrollment.withdrawn' })).length, 1);
});

test('a code is accepted as people type it, and of racing polls one gets the token', async () => {
  const started = await startEnrollment({ label: 'Zoë 李' });
  const [listed] = (await call(`${portal}/enroll/pending`, { token: admin })).body;
  assert.deepEqual([listed.label, listed.sourceIP, listed.userAgent], ['Zoë 李', '127.0.0.1', 'node']);
  const typed = ` ${started.user_code.toLowerCase().replace('-', '').replaceAll('0', 'o').replaceAll('1', 'l')}\n`;
  assert.equal((await approve({ user_code: typed, member: 'kiosk', createMember: { role: 'member' } })).status, 200);
  await reconciled(started);
  const answers = await Promise.all(Array.from({ length: 12 }, () => poll(started)));
  const winners = answers.filter(({ status }) => status === 200);
  assert.equal(winners.length, 1);
  assert.equal((await call(app, { token: winners[0].body.access_token })).body['x-user-name'], 'kiosk');
});

test('polling returns pending, slow_down and access_denied', async () => {
  const started = await startEnrollment();
  assert.equal((await poll(started)).body.error, 'authorization_pending');
  assert.equal((await poll(started)).body.error, 'slow_down');
  await call(`${portal}/enroll/reject`, { token: admin, body: { user_code: started.user_code } });
  await eventually(async () => (await poll(started)).body.error === 'access_denied', { every: 500 });
  assert.equal(dev.declared('EnrollmentRequest', started.user_code.toLowerCase()).spec.decision, 'Denied');
});

test('a device cannot approve itself, and nobody hands out more than they have or than was asked', async () => {
  const { user_code, device_code } = await startEnrollment({ scope: 'read' });
  const ada = await dev.secret('ada');
  assert.equal((await approve({ user_code, member: 'ci' }, device_code)).status, 401);
  assert.equal((await approve({ user_code, member: 'olive' }, ada)).status, 403);
  assert.equal((await approve({ user_code, member: 'boss', createMember: { role: 'owner' } }, ada)).status, 403);
  assert.equal((await approve({ user_code, member: 'ci', scopes: ['admin'] }, ada)).status, 422);
  assert.equal((await poll({ device_code })).body.error, 'authorization_pending');
});

test('an address gets ten requests an hour', async () => {
  const strict = await startSite({ args: [] });
  for (let count = 0; count < 10; count++) assert.ok((await startEnrollment({}, strict.portal)).user_code);
  const refused = await call(`${strict.portal}/enroll`, { body: {} });
  assert.equal(refused.status, 429);
  assert.ok(refused.headers.get('retry-after') > 0);
  assert.equal(readdirSync(strict.dev.manifests).filter((name) => name.startsWith('enrollmentrequest')).length, 10);
});

test('a device that a short-lived admin token approves gets a token with the same expiry', async () => {
  const { body: shortLived } = await call(`${portal}/api/admin/tokens`, { token: admin, body: { expiresIn: 600 } });
  const started = await startEnrollment({ scope: 'admin' });
  const approval = { user_code: started.user_code, member: 'olive' };
  assert.equal((await approve({ ...approval, uid: 'of another request' }, shortLived.plaintext)).status, 409);
  assert.equal((await approve(approval, shortLived.plaintext)).status, 200);
  const { access_token: token, expires_in: seconds } = (await poll(started)).body;
  assert.ok(seconds <= 600);
  assert.equal((await call(`${portal}/auth/me`, { token })).body.credential.expiresAt, shortLived.expiresAt);
});
