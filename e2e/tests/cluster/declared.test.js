// An installation that is declared in YAML alone, from the manual's own files.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { USER_CODE, audit, machine } from '../../lib/api.js';
import { signInAt, startBrowser } from '../../lib/browser.js';
import * as cluster from '../../lib/cluster.js';
import { startOidc } from '../../lib/oidc.js';
import { ROOT, WICKET, run, succeed } from '../../lib/programs.js';
import { bearer, resource } from '../../lib/resources.js';

const { apply, get, helm, kubectl, patch, reaches, refusal, secretValue, status, turns, until } = cluster;
const [PEOPLE, HELLO] = ['people', 'hello'].map((name) => join(ROOT, `docs/quick-start/${name}.yaml`));
const oidc = await startOidc({
  host: cluster.HOST,
  accounts: { alice: { email: 'alice@example.com' }, stranger: { email: 'stranger@example.com' } },
  redirectUris: ['http://localhost:8080/auth/callback/sso'],
});
let portal, app, token, deviceToken, admin;

after(async () => {
  await oidc.stop();
  await kubectl('delete --ignore-not-found -f', HELLO);
  await cluster.uninstall();
});

test('helm install brings up the operator, with nothing else installed', async () => {
  const notes = await helm(
    'install wicket',
    cluster.CHART,
    '-n',
    'wicket',
    '--create-namespace',
    '--wait',
    ...cluster.values(),
  );
  assert.match(notes, /wicket-setup-token/);
  assert.equal((await kubectl('get crd -o name')).match(/wicket\.auth/g).length, 8);
  assert.match(
    await refusal(cluster.hello('default').pod),
    /there is no Gate default\/hello/,
    'the webhook answers at once',
  );
  assert.ok(await secretValue('wicket-encryption-key', 'key'));
  assert.equal((await get('pvc wicket -n wicket')).status.phase, 'Bound');
  for (const what of [
    'get secrets -n default',
    'create pods -n default',
    'patch configmaps -n kube-system',
    'create gates -n default',
  ]) {
    assert.match(await refusal(`auth can-i ${what} --as system:serviceaccount:wicket:wicket`), /^no/m);
  }
  portal = await cluster.serviceUrl('wicket', 'wicket');
});

test('resources become Ready, and the token appears in its Secret', async () => {
  await succeed('kubectl', ['apply', '-f', '-'], {
    input: readFileSync(PEOPLE, 'utf8').replace('https://sso.example.com', oidc.issuer),
  });
  await reaches('oauthprovider sso -n wicket', 'SecretMissing');
  await kubectl(`create secret generic sso -n wicket --from-literal client-secret=${oidc.clientSecret}`);
  await kubectl('apply -f', HELLO);
  await kubectl('wait --for=condition=Ready --timeout=60s -A --all oauthproviders,members,gates');
  const table = await kubectl('get wicket -A');
  assert.match(table, /member\.wicket\.auth\/alice +owner +alice@example\.com +false +True/);
  assert.match(table, /gate\.wicket\.auth\/hello +http:\/\/localhost:4180 +3000 .*True/);
  token = await secretValue('ci-token');
  assert.match(token, /^wkt_/);
  await until(async () => /Reconciled/.test(await kubectl('events -n wicket --for member/ci')));
});

test('a labelled Deployment is guarded through its unchanged Service', async () => {
  await cluster.rolledOut('default', 'hello');
  app = await cluster.serviceUrl('default', 'hello');
  await turns(app, undefined, 401);
  const seen = await (
    await fetch(app, { headers: { ...bearer(token), 'x-user-id': 'forged', x_user_role: 'owner' } })
  ).text();
  assert.match(seen, new RegExp(`^HTTP_X_USER_ID=${(await get('member ci -n wicket')).spec.id}$`, 'm'));
  assert.match(seen, /^HTTP_X_USER_NAME=ci$/m);
  assert.doesNotMatch(seen, /forged|owner|wkt_/);
  const [pod] = await cluster.pods('default', 'app=hello');
  assert.equal(await status(`http://${pod.status.podIP}:3000`), 401);
  await until(async () => (await get('gate hello')).status.pods.guarded === 1);
});

test('a browser signs in at the provider and lands on its deep link', async (t) => {
  const forwards = [
    await cluster.portForward('wicket', 'service/wicket', 8080),
    await cluster.portForward('default', 'deployment/hello', 4180),
  ];
  const browser = await startBrowser();
  t.after(() => Promise.all([browser.stop(), ...forwards.map((forward) => forward.stop())]));
  const link = 'http://localhost:4180/cgi-bin/index.cgi/reports?a=1&b=%26';
  const page = await browser.newPage();
  const requested = [];
  page.on('request', (request) => requested.push(request.url()));
  await page.goto(link);
  await signInAt(page, 'SSO', 'alice');
  const asked = new URL(requested.find((url) => url.startsWith(`${oidc.issuer}/auth?`))).searchParams;
  assert.ok(asked.get('code_challenge_method') === 'S256' && asked.get('state') && asked.get('nonce'));
  assert.equal(page.url(), link);
  assert.match(await page.textContent('body'), /HTTP_X_USER_NAME=alice/);

  const cookie = (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join('; ');
  assert.equal((await fetch(link, { headers: { cookie } })).status, 200);
  await page.evaluate(() => fetch('/auth/logout', { method: 'POST' }));
  assert.equal((await fetch(link, { headers: { cookie } })).status, 401);
  await page.goto(link);
  assert.match(page.url(), /^http:\/\/localhost:8080\/auth\/login/);

  const other = await browser.newPage();
  await other.goto(link);
  await signInAt(other, 'SSO', 'stranger');
  assert.match(other.url(), /^http:\/\/localhost:8080\//);
  assert.equal((await other.request.get(link, { maxRedirects: 0 })).status(), 401);
  assert.equal((await get('members -n wicket')).items.length, 2);
});

test('a device is approved with kubectl, by someone with the verb approve', async () => {
  await kubectl('create role patcher -n wicket --verb get,patch --resource enrollmentrequests');
  await kubectl('create rolebinding patcher -n wicket --role patcher --user patcher');
  await kubectl('create rolebinding approver -n wicket --clusterrole wicket-approver --user approver');
  const laptop = machine();
  const connect = laptop.start(['connect', '--url', portal, '--label', 'build-vm']);
  const name = (await connect.printed(USER_CODE))[0].toLowerCase();
  await until(async () =>
    new RegExp(`${name} +build-vm +\\d+\\.\\d+\\.\\d+\\.\\d+ +Pending`).test(
      await kubectl('get enrollmentrequests -n wicket'),
    ),
  );

  const [request, decision] = [`enrollmentrequest ${name} -n wicket`, { decision: 'Approved', member: 'alice' }];
  await assert.rejects(
    patch(request, decision, '--as', 'patcher'),
    /patcher lacks the verb approve on the Member alice/,
  );
  await patch(request, decision, '--as', 'approver');
  assert.equal(await connect.exited, 0, connect.output);
  deviceToken = (await laptop.run(['token'])).stdout.trim();
  assert.match(await (await fetch(app, { headers: bearer(deviceToken) })).text(), /HTTP_X_USER_NAME=alice/);
  await until(async () => (await get(request)).status.phase === 'Issued');
  assert.equal((await get(request)).status.decidedBy, 'approver');
});

test('a request applied by hand delivers one token, and credentials outlive the operator', async () => {
  const request = 'enrollmentrequest nightly -n wicket';
  await apply(resource('EnrollmentRequest', 'wicket/nightly', { member: 'alice', secretName: 'nightly' }));
  await reaches(request, 'Pending');
  await patch(request, { decision: 'Approved' });
  await kubectl('delete pod -n wicket -l app.kubernetes.io/name=wicket');
  await cluster.rolledOut('wicket', 'wicket');
  assert.equal((await reaches(request)).status.phase, 'Issued');
  const delivered = await get('secret nightly -n wicket');

  await kubectl('delete pod -n wicket -l app.kubernetes.io/name=wicket');
  await cluster.rolledOut('wicket', 'wicket');
  admin = await cluster.memberWithToken('auditor', { scopes: ['admin'] }, { role: 'admin' });
  assert.deepEqual(await get('secret nightly -n wicket'), delivered);
  assert.equal(await secretValue('ci-token'), token);
  for (const each of [token, deviceToken, await secretValue('nightly')]) await turns(app, each, 200);
  const issued = await audit(portal, admin, { action: 'enrollment.issued', target: 'enrollment/wicket/nightly' });
  assert.equal(issued.length, 1);
});

test('suspending or deleting a Member makes the Gate refuse', async (t) => {
  await patch('member ci -n wicket', { suspended: true });
  t.diagnostic(`suspension: refused ${await turns(app, token, 401)} ms after kubectl returned`);
  await patch('member ci -n wicket', { suspended: false });
  await turns(app, token, 200);
  await kubectl('delete member ci -n wicket --wait=false');
  t.diagnostic(`deletion: refused ${await turns(app, token, 401)} ms after kubectl returned`);
  assert.equal(await status(app, deviceToken), 200);
  await until(async () => !(await kubectl('get secret ci-token -n wicket --ignore-not-found')));
});

test('each change is in the audit log, and no secret is in the log, a status or an Event', async () => {
  const actions = new Set((await audit(portal, admin)).map((record) => record.action));
  const expected =
    'provider.created member.created gate.created token.created enrollment.approved member.suspended member.deleted';
  assert.deepEqual(
    expected.split(' ').filter((action) => !actions.has(action)),
    [],
  );
  const shown = [
    await kubectl('logs -n wicket deployment/wicket'),
    await kubectl('logs deployment/hello -c wicket-sidecar'),
    await kubectl('get wicket,events -A -o json'),
  ];
  for (const hidden of [token, deviceToken, admin, oidc.clientSecret]) assert.ok(!shown.join().includes(hidden));
  for (const line of shown[0].trim().split('\n')) assert.ok(JSON.parse(line).level);
});

test('doctor and explain read the cluster', async () => {
  const doctor = await run(WICKET, ['doctor']);
  assert.equal(doctor.code, 0, doctor.output);
  assert.match(
    await succeed(WICKET, ['explain', '--gate', 'default/hello', '--member', 'alice', 'GET', '/']),
    /Allowed: .* as alice/,
  );
});

test("the chart's alerts and dashboard use metrics that the programs serve", async () => {
  const [[operator], [pod]] = [await cluster.operatorPods(), await cluster.pods('default', 'app=hello')];
  const scrapes = [`http://${operator.status.podIP}:9090/metrics`, `http://${pod.status.podIP}:4181/metrics`];
  const served = (await Promise.all(scrapes.map(async (url) => (await fetch(url)).text()))).join('');
  const queries = ['alerts', 'dashboard']
    .map((name) => readFileSync(join(cluster.CHART, `files/${name}.yaml`), 'utf8'))
    .join('');
  for (const name of queries.match(/\bwicket_\w+/g)) assert.match(served, new RegExp(`^${name}[ {]`, 'm'));
});
