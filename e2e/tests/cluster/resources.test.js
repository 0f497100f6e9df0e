// From a fresh install by the command line, then the resources against a real API server.
import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { parse, parseAllDocuments } from 'yaml';

import { OWNER, USER_CODE, audit, call, machine } from '../../lib/api.js';
import * as cluster from '../../lib/cluster.js';
import { PAGES, yamlBlocks } from '../../lib/manual.js';
import { startOidc } from '../../lib/oidc.js';
import { freePort } from '../../lib/ports.js';
import { ROOT, succeed } from '../../lib/programs.js';
import { condition, resource } from '../../lib/resources.js';
import { sleep } from '../../lib/wait.js';

const { apply, get, hello, kubectl, reaches, refusal, secretValue, until } = cluster;
const issuerPort = await freePort();
const seeded = {
  name: 'sso',
  type: 'OIDC',
  url: `http://${cluster.HOST}:${issuerPort}`,
  clientID: 'wicket',
  clientSecret: 'from the values',
};

after(cluster.uninstall);
await cluster.upgrade({ providers: [seeded] });
const portal = await cluster.serviceUrl('wicket', 'wicket');
const laptop = machine();

test('wicket setup makes the owner, with a token issued by access to the cluster', async () => {
  const setUp = (token) =>
    laptop.run(
      ['setup', '--url', portal, '--setup-token', token, '--name', 'Olive', '--email', OWNER.email, '--password-stdin'],
      { input: OWNER.password },
    );
  const first = await secretValue('wicket-setup-token');
  assert.equal((await call(`${portal}/api/bootstrap/status`)).body.needsSetup, true);
  const second = await laptop.succeed(['setup-token']);
  assert.equal((await setUp(first)).code, 2);
  const done = await setUp(second);
  assert.equal(done.code, 0, done.output);
  assert.equal((await reaches('member olive -n wicket')).spec.role, 'owner');
  await until(async () => !(await get('secret wicket-setup-token -n wicket')).data.token);
  const log = await kubectl('logs -n wicket deployment/wicket');
  assert.ok(!log.includes(first) && !log.includes(second));
});

test('a device is approved through the portal, by an owner who has lost their token', async () => {
  const [owner, device] = [machine(), machine()];
  await owner.succeed(['recover-token', '--url', portal, '--email', OWNER.email, '--password-stdin'], {
    input: OWNER.password,
  });
  const connect = device.start(['connect', '--url', portal]);
  const [code] = await connect.printed(USER_CODE);
  await owner.succeed(['enrollments', 'approve', code, '--member', 'kiosk', '--create-member']);
  assert.equal(await connect.exited, 0, connect.output);
  assert.match(await device.succeed(['whoami']), /kiosk/);
  assert.equal((await reaches(`enrollmentrequest ${code.toLowerCase()} -n wicket`)).status.decidedBy, 'olive');
});

test("the chart's provider is created, says that its issuer is down, and recovers by itself", async (t) => {
  assert.match(
    condition(await reaches('oauthprovider sso -n wicket', 'ProviderUnreachable')).message,
    new RegExp(issuerPort),
  );
  const oidc = await startOidc({
    host: cluster.HOST,
    port: issuerPort,
    accounts: {},
    redirectUris: ['http://localhost:8080/auth/callback/sso'],
  });
  t.after(() => oidc.stop());
  assert.equal(
    (await reaches('oauthprovider sso -n wicket')).status.callbackURL,
    'http://localhost:8080/auth/callback/sso',
  );
  assert.match((await laptop.run(['doctor'])).stdout, /warn providers\n.*sso.*\n.*session.maxUnconfirmed/);
  await kubectl('delete oauthprovider sso -n wicket');
});

test('an invalid resource is refused, by the name of its field', async () => {
  const gate = (spec) => hello('default', spec).gate;
  const member = (spec) => resource('Member', 'wicket/olive', spec);
  for (const [object, message] of [
    [gate({ port: 0 }), /spec.port/],
    [gate({ port: 4180 }), /spec.port: 4180 is the sidecar's own/],
    [gate({ urls: ['chat.example.com'] }), /spec.urls\[0\]/],
    [gate({ outageGrace: 'soon' }), /spec.outageGrace/],
    [gate({ trustedProxies: ['10.0.0.0/33'] }), /spec.trustedProxies\[0\]/],
    [gate({ routes: [{ path: '/a', role: ['owner'] }] }), /unknown field "\S*role"/],
    [gate({ routes: [{ path: '/a', public: true, roles: ['owner'] }] }), /spec.routes\[0\].*public/],
    [gate({ routes: [{ path: '/a*' }] }), /spec.routes\[0\].path/],
    [member({ role: 'root' }), /spec.role/],
    [member({ groups: ['github:acme'] }), /spec.groups\[0\]/],
    [member({ id: '3f0c9a7e-0000-4000-8000-000000000000' }), /spec.*id/],
    [member({ tokens: [{ name: 'a' }] }), /spec.tokens\[0\].*secretName/],
    [
      resource('OAuthProvider', 'wicket/a', { type: 'OIDC', clientID: 'a', clientSecretRef: { name: 'a', key: 'a' } }),
      /url/,
    ],
    [
      resource('OAuthProvider', 'wicket/a', {
        type: 'GitHub',
        clientID: 'a',
        clientSecretRef: { name: 'a', key: 'a' },
        endSession: true,
      }),
      /endSession is only for OIDC/,
    ],
    [resource('EnrollmentRequest', 'default/a', { member: 'olive' }), /spec.secretName/],
  ]) {
    assert.match(await refusal(object), message);
  }
});

test('every YAML example is accepted', async () => {
  const examples = join(ROOT, 'crds/examples');
  const texts = [
    ...readdirSync(examples).map((name) => readFileSync(join(examples, name), 'utf8')),
    ...PAGES.flatMap(yamlBlocks),
  ];
  const namespaces = new Set(
    texts.flatMap((text) => [...text.matchAll(/namespace: ([a-z-]+)/g)].map(([, name]) => name)),
  );
  for (const name of namespaces) if (!['default', 'wicket'].includes(name)) await cluster.namespace(name);
  for (const text of texts) {
    if (text.startsWith('# values.yaml')) {
      await cluster.helm('template wicket', cluster.CHART, ...cluster.values(parse(text)));
      continue;
    }
    const objects = text.startsWith("# in a Gate's spec")
      ? [hello('default', parse(text)).gate]
      : parseAllDocuments(text).map((document) => document.toJS());
    // Under another name, since an example may be of a resource that exists.
    for (const { metadata } of objects) metadata.name += '-example';
    await succeed('kubectl', ['apply', '--dry-run=server', '--warnings-as-errors', '-f', '-'], {
      input: cluster.asList(objects),
    });
  }
  assert.ok(texts.length > 15);
});

test('once settled, nothing is written for a healthy or a failing resource, even across a restart', async () => {
  await cluster.memberWithToken('healthy', { ttl: '90d' });
  await apply(
    resource('Member', 'wicket/failing', { email: 'a@example.com', passwordSecretRef: { name: 'absent', key: 'a' } }),
    hello('default', { capture: 'Ports' }).gate,
  );
  await apply(
    resource('Community', 'wicket/acme'),
    resource('Invite', 'wicket/join', { community: 'acme', ttl: '7d' }),
  );
  await Promise.all([
    reaches('member failing -n wicket', 'SecretMissing'),
    reaches('gate hello'),
    reaches('invite join -n wicket'),
  ]);
  const admin = await laptop.succeed(['token']);
  const snapshot = async () => [
    await kubectl(
      'get wicket,secrets,configmaps,networkpolicies -A --no-headers -o custom-columns=:.metadata.name,:.metadata.resourceVersion',
    ),
    (await until(() => audit(portal, admin, { limit: 1 })))[0].id,
  ];
  const before = await snapshot();
  // A restart reconciles everything, and the failing Member is tried several times more in these seconds.
  await cluster.scaleOperator(0);
  await cluster.scaleOperator(1);
  await sleep(5000);
  assert.deepEqual(await snapshot(), before);
});

test('a resource from a newer version holds up no other, and its workload stays closed', async () => {
  await cluster.namespace('newer');
  const token = await secretValue('healthy');
  const url = await cluster.deploy(hello('newer'));
  await cluster.turns(url, token, 200);
  const choices = '/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/unmatched/enum/-';
  await kubectl(
    'patch crd gates.wicket.auth --type json -p',
    JSON.stringify([{ op: 'add', path: choices, value: 'Challenge' }]),
  );
  await cluster.scaleOperator(0);
  await cluster.patch('gate hello -n newer', { unmatched: 'Challenge' });
  await cluster.patch('gate hello -n default', { port: 3001 });
  await cluster.scaleOperator(1);
  assert.match(condition(await reaches('gate hello -n newer', 'Invalid')).message, /spec.unmatched/);
  await reaches('gate hello -n default');
  await cluster.turns(url, token, 503);
});
