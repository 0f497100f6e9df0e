import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import * as oauth from 'openid-client';

import { call } from '../../lib/api.js';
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
