// The quick start's steps, run on a folder of manifests.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { USER_CODE, audit, call, machine } from '../../lib/api.js';
import { freePort } from '../../lib/ports.js';
import { WICKET, run, scratch } from '../../lib/programs.js';
import { resource, secret } from '../../lib/resources.js';
import { eventually } from '../../lib/wait.js';
import { startSite } from './support/site.js';

const member = (name, spec) => resource('Member', name, { tokens: [{ name, secretName: name }], ...spec });
const { dev, app, portal, admin, status, waitForStatus } = await startSite({ resources: [member('ci')] });
const token = await dev.secret('ci');
const edit = (file, change) => writeFileSync(file, change(readFileSync(file, 'utf8')));

test("a token opens the Gate, and the user's file stays as it was", async () => {
  const { body } = await call(app, { token, headers: { 'x-user-id': 'forged' } });
  assert.equal(body['x-user-id'], dev.get('Member', 'ci').status.id);
  assert.equal(await status(undefined), 401);
  assert.deepEqual(dev.declared('Member', 'ci'), member('ci'));
  assert.equal(dev.get('Gate', 'app').metadata.namespace, 'default');
  assert.equal(statSync(join(dev.data, 'secrets/ci/token')).mode & 0o777, 0o600);
});

test("a device's request appears as a file, and editing its decision approves it", async () => {
  const laptop = machine();
  const connect = laptop.start(['connect', '--url', portal, '--label', 'build-vm']);
  const name = (await connect.printed(USER_CODE))[0].toLowerCase();
  await dev.reaches('EnrollmentRequest', name, 'Pending');
  assert.equal(dev.get('EnrollmentRequest', name).status.sourceIP, '127.0.0.1');
  edit(join(dev.manifests, `enrollmentrequest-${name}.yaml`), (text) =>
    text.replace('decision: Pending', 'decision: Approved\n  member: ci'),
  );
  assert.equal(await connect.exited, 0, connect.output);
  assert.equal(await status(await laptop.succeed(['token'])), 200);
});

test('a request written by hand delivers one token, and credentials outlive a crash', async () => {
  await dev.apply(resource('EnrollmentRequest', 'nightly', { member: 'ci', secretName: 'nightly' }));
  await dev.edit('EnrollmentRequest', 'nightly', { decision: 'Approved' });
  const [delivered, id] = [await dev.secret('nightly'), dev.get('Member', 'ci').status.id];
  await dev.stop('SIGKILL');
  await dev.start();
  assert.deepEqual([await dev.secret('nightly'), await dev.secret('ci')], [delivered, token]);
  assert.equal((await call(app, { token: delivered })).body['x-user-id'], id);
  assert.equal(
    (await audit(portal, admin, { action: 'enrollment.issued', target: 'enrollment/wicket/nightly' })).length,
    1,
  );
  await dev.remove('EnrollmentRequest', 'nightly');
  await waitForStatus(delivered, 401);
});

test('a bad edit is named by file and line, and the last good state stays', async () => {
  const file = join(dev.manifests, 'gate-default-app.yaml');
  const good = readFileSync(file, 'utf8');
  const line = good.split('\n').findIndex((text) => text.includes('scopes:')) + 1;
  writeFileSync(file, good.replace('scopes:', 'scoeps:'));
  await dev.process.printed(new RegExp(`gate-default-app.yaml:${line}: .*scoeps: unknown field. Did you mean scopes`));
  writeFileSync(file, 'spec: [\n');
  await dev.process.printed(/gate-default-app.yaml:\d: not valid YAML/);
  assert.deepEqual([await status(token), await status(token, '/reports/1')], [200, 403]);
  writeFileSync(file, good.replace('/reports/', '/accounts/'));
  await eventually(async () => (await status(token, '/reports/1')) === 200);
});

test('what cannot work yet says why, and recovers by itself', async () => {
  await dev.apply(
    member('pat', { email: 'Pat@Example.com', passwordSecretRef: { name: 'pat-password', key: 'password' } }),
  );
  await dev.reaches('Member', 'pat', 'SecretMissing');
  await dev.apply(secret('pat-password', { password: 'a long password\n' }));
  await dev.reaches('Member', 'pat');
  assert.equal(
    (await call(`${portal}/auth/login`, { body: { email: 'pat@example.COM', password: 'a long password' } })).status,
    200,
  );

  await dev.apply(resource('Gate', 'clash', { urls: [portal], port: await freePort() }));
  await dev.reaches('Gate', 'clash', 'PortUnavailable');
  await dev.remove('Gate', 'clash');
});

test('removing a Secret replaces its token', async () => {
  const old = await dev.secret('pat');
  rmSync(join(dev.data, 'secrets/pat'), { recursive: true });
  await waitForStatus(await dev.secret('pat'), 200);
  await waitForStatus(old, 401);
});

test('suspending or deleting a Member makes the Gate refuse, and a new Member of that name inherits nothing', async () => {
  await dev.edit('Member', 'ci', { suspended: true });
  await waitForStatus(token, 401);
  await dev.edit('Member', 'ci', { suspended: false });
  await waitForStatus(token, 200);
  await dev.remove('Member', 'ci');
  await waitForStatus(token, 401);
  await dev.apply(member('ci'));
  assert.deepEqual([await status(await dev.secret('ci')), await status(token)], [200, 401]);
});

test('it does not start on a bad folder, or beside another on the same data', async () => {
  const home = scratch();
  mkdirSync(join(home, 'manifests'));
  writeFileSync(
    join(home, 'manifests/gate.yaml'),
    'apiVersion: wicket.auth/v1alpha1\nkind: Gate\nmetadata: {name: a}\nspec:\n  urls: [http://a.example]\n  port: many\n',
  );
  const attempt = async (manifests, data) => {
    const { code, stderr } = await run(WICKET, [
      'dev',
      '--manifests',
      manifests,
      '--data',
      data,
      '--listen',
      '127.0.0.1:0',
    ]);
    assert.equal(code, 1);
    return stderr;
  };
  assert.match(
    await attempt(join(home, 'manifests'), join(home, 'data')),
    /gate.yaml:6: Gate a: spec.port: must be a whole number/,
  );
  assert.match(await attempt(join(home, 'absent'), join(home, 'data')), /must be a folder/);
  assert.match(await attempt(dev.manifests, dev.data), /another `wicket dev` is using/);
});
