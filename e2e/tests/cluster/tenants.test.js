// Someone who controls the namespace `red`, with its Gates, pods and requests, gets nothing of `blue`.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request as httpsRequest } from 'node:https';
import { after, test } from 'node:test';

import { OWNER, call } from '../../lib/api.js';
import * as cluster from '../../lib/cluster.js';
import { WICKET, run, succeed } from '../../lib/programs.js';
import { condition, resource, secret } from '../../lib/resources.js';

const { apply, get, hello, kubectl, patch, reaches, refusal, secretValue, status, turns } = cluster;
const TENANT = ['--as', 'tenant'];
const applyAsTenant = (object) =>
  succeed('kubectl', ['apply', '-f', '-', ...TENANT], { input: JSON.stringify(object) });
const request = (name, spec) =>
  resource('EnrollmentRequest', `red/${name}`, {
    member: 'ruby',
    community: 'red',
    gates: ['red/hello'],
    secretName: name,
    ...spec,
  });

after(cluster.uninstall);
for (const name of ['red', 'blue']) await cluster.namespace(name);
const settings = {
  tenants: {
    red: { hosts: ['red.example.com', '*.shared.example.com'], communities: ['red'] },
    blue: { hosts: ['blue.example.com', '*.shared.example.com'], communities: ['*'] },
  },
  secretNamespaces: ['red'],
  tokens: { requireGates: true },
  enrollment: { separateApprover: true },
};
const { portal, admin } = await cluster.install(settings);
await kubectl('create rolebinding tenant -n red --clusterrole wicket-gate-editor --user tenant');
await apply(['red', 'blue'].map((name) => resource('Community', `wicket/${name}`)));
await patch('member olive -n wicket', { communities: [{ name: 'red' }] });
const token = await cluster.memberWithToken(
  'ruby',
  { gates: ['red/hello'] },
  { communities: [{ name: 'red', role: 'owner' }] },
);
const [red, blue] = await Promise.all([
  cluster.deploy(hello('red', { communities: ['red'] })),
  cluster.deploy(hello('blue', { urls: ['http://blue.example.com', 'http://app.shared.example.com'] })),
]);

test('creating Gates is a right that is granted, within the hosts and communities of the namespace', async () => {
  await kubectl('create rolebinding editor -n red --clusterrole admin --user editor');
  const gate = (spec) =>
    resource('Gate', 'red/other', {
      urls: ['http://other.shared.example.com'],
      port: 80,
      communities: ['red'],
      ...spec,
    });
  assert.match(await refusal(gate(), '--as', 'editor'), /forbidden/);
  assert.match(
    await refusal(gate({ urls: ['http://blue.example.com'] }), ...TENANT),
    /does not give the namespace red the host blue.example.com/,
  );
  for (const communities of [['blue'], ['*'], []])
    assert.match(await refusal(gate({ communities }), ...TENANT), /spec.communities: .*does not give/);
  assert.match(await refusal(hello('default').gate), /does not give the namespace default/);
});

test("another Gate's URL cannot be taken, however it is spelt", async () => {
  await applyAsTenant(
    resource('Gate', 'red/squatter', { urls: ['http://APP.shared.example.com:80/'], port: 80, communities: ['red'] }),
  );
  assert.match(condition(await reaches('gate squatter -n red', 'UrlTaken')).message, /blue\/hello has the older claim/);
  await reaches('gate hello -n blue');
});

test('a credential that the application was shown works nowhere else', async () => {
  const { accessToken } = (await call(`${portal}/auth/login`, { body: { ...OWNER, gate: 'red/hello' } })).body;
  for (const shown of [token, accessToken]) {
    assert.notEqual(await status(blue, shown), 200);
    for (const path of ['/api/admin/tokens', '/members/ruby/tokens', '/enroll/pending'])
      assert.ok([401, 403].includes(await status(portal + path, shown)), path);
  }
  assert.equal(await status(red, token), 200);
  assert.equal(await status(red, admin), 403, 'an admin token opens no Gate');
  const widened = await call(`${portal}/auth/gateway-token`, { token: accessToken, body: { gate: 'blue/hello' } });
  assert.ok([401, 403].includes(widened.status));
  const unbound = await call(`${portal}/members/ruby/tokens`, { token: admin, body: {} });
  assert.match(unbound.body.detail, /list its gates/);
});

test("a pod's token reads the grants of its own Gate alone", async () => {
  const [{ metadata }] = await cluster.pods('red', 'app=hello');
  const podToken = async (flags) => (await kubectl(`create token default -n red ${flags}`)).trim();
  const [bound, audience] = [
    `--bound-object-kind Pod --bound-object-name ${metadata.name}`,
    '--audience wicket.auth/link',
  ];
  const link = {
    host: (await get('service wicket-link -n wicket')).spec.clusterIP,
    port: 8443,
    servername: 'wicket-link.wicket.svc',
    agent: false,
  };
  const ca = (await get('configmap wicket-roots -n red')).data['ca.crt'];
  async function lookUp(gate, bearer) {
    const headers = { authorization: `Bearer ${bearer}`, 'wicket-gate': gate, 'content-type': 'application/json' };
    const lookup = httpsRequest({ ...link, ca, method: 'POST', path: '/link/v1/lookup', headers }).end(
      JSON.stringify({ digest: '0'.repeat(64) }),
    );
    return (await once(lookup, 'response'))[0].resume().statusCode;
  }
  assert.equal(await lookUp('red/hello', await podToken(`${bound} ${audience}`)), 200);
  assert.equal(await lookUp('blue/hello', await podToken(`${bound} ${audience}`)), 403);
  assert.equal(await lookUp('red/hello', await podToken(audience)), 401);
  assert.equal(await lookUp('red/hello', await podToken(bound)), 401);
});

test('an empty list closes its route, and kubectl, the Events and doctor warn of it', async () => {
  const routes = [
    { path: '/', groups: [] },
    { path: '/forgotten', members: null },
  ];
  const { gate } = hello('red', { communities: ['red'], routes });
  const { stderr } = await run('kubectl', ['apply', '-f', '-', ...TENANT], { input: JSON.stringify(gate) });
  assert.match(stderr, /Warning: spec.routes\[0\].groups: is empty, so the route \/ admits nobody/);
  assert.match(stderr, /Warning: spec.routes\[1\].members: has no value/);
  await turns(red, token, 403);
  assert.equal(condition(await reaches('gate hello -n red'), 'RoutesClosed').reason, 'EmptyList');
  await cluster.until(async () => /Warning +RoutesClosed/.test(await kubectl('events -n red --for gate/hello')));
  assert.match((await run(WICKET, ['doctor'])).stdout, /warn routes\n +Gate red\/hello: spec.routes\[0\].groups/);
});

// Before any test that puts the webhooks back with kubectl, after which Helm refuses to upgrade them.
test('a static token stands only for a Member that the namespace is given, even in a Gate that exists', async () => {
  const fixed = 'a-fixed-token-for-old-clients';
  const standingFor = (member) => ({ staticToken: { secretRef: { name: 'static', key: 'token' }, member } });
  const doctor = async () => (await run(WICKET, ['doctor'])).stdout;
  await apply(secret('red/static', { token: fixed }));
  const routes = [{ path: '/**', auth: ['Token', 'GatewayToken'] }];
  await patch('gate hello -n red', { routes, ...standingFor('olive') }, ...TENANT);
  await turns(red, fixed, 200);
  assert.match(await doctor(), /warn static tokens\n +Gate red\/hello: its staticToken stands for the owner olive/);

  settings.tenants.red.members = ['ruby'];
  await cluster.upgrade(settings);
  const refused = /spec.staticToken.member: .*does not give the namespace red the Member olive/;
  assert.match(condition(await reaches('gate hello -n red', 'NotAllowed')).message, refused);
  await turns(red, fixed, 401);
  await turns(red, token, 200);
  assert.doesNotMatch(await doctor(), /warn static tokens/);

  await patch('gate hello -n red', standingFor('ruby'), ...TENANT);
  await turns(red, fixed, 200);
  const back = JSON.stringify({ spec: standingFor('olive') });
  const attempt = () => refusal('patch gate hello -n red --dry-run=server --type merge -p', back, ...TENANT);
  assert.match(await cluster.until(attempt), refused);
});

test('no Member or provider comes from a tenant, even past the webhook', async () => {
  const owner = resource('Member', 'red/olive', {
    role: 'owner',
    tokens: [{ name: 'a', secretName: 'loot', scopes: ['admin'] }],
  });
  assert.match(await refusal(owner), /a Member belongs in the operator's namespace, wicket/);
  await cluster.withoutWebhooks(() => apply(owner));
  await reaches('member olive -n red', 'WrongNamespace');
  await kubectl('delete member olive -n red');
  assert.equal(await kubectl('get secret loot -n red --ignore-not-found'), '');
  assert.equal(
    await status(`${portal}/api/admin/tokens`, admin),
    200,
    'nor does deleting a namesake touch the real one',
  );
});

test('a tenant cannot approve its own request', async () => {
  assert.match(await refusal(request('mine', { decision: 'Approved' }), ...TENANT), /starts as Pending/);
  assert.match(
    await refusal(request('mine', { community: 'blue' }), ...TENANT),
    /does not give the namespace red the community blue/,
  );
  await applyAsTenant(request('mine'));
  const change = (spec, ...flags) => patch('enrollmentrequest mine -n red', spec, ...flags);
  await assert.rejects(change({ decision: 'Approved' }, ...TENANT), /tenant lacks the verb approve/);
  await assert.rejects(change({ member: 'olive' }, ...TENANT), /only the change that sets decision/);
  await kubectl('create rolebinding tenant -n wicket --clusterrole wicket-approver --user tenant');
  await assert.rejects(
    change({ decision: 'Approved' }, ...TENANT),
    /an approver other than the Member and whoever applied/,
  );
  await assert.rejects(
    change({ decision: 'Approved', member: 'new', createMember: {} }, ...TENANT),
    /lacks the verb create/,
  );
  await kubectl('delete rolebinding tenant -n wicket');

  await change({ decision: 'Approved' });
  await turns(red, await secretValue('mine', 'token', 'red'), 200);
  await assert.rejects(change({ scopes: ['admin'] }, ...TENANT), /final/);
});

test("a decision that missed the webhook gives nothing, even with another request's signature", async () => {
  const { annotations } = (await get('enrollmentrequest mine -n red')).metadata;
  await applyAsTenant(request('forged', { secretName: 'mine-too' }));
  const forgery = JSON.stringify({ metadata: { annotations }, spec: { decision: 'Approved' } });
  await cluster.withoutWebhooks(() =>
    kubectl('patch enrollmentrequest forged -n red --type merge -p', forgery, ...TENANT),
  );
  await reaches('enrollmentrequest forged -n red', 'Unsigned');
  assert.equal(await kubectl('get secret mine-too -n red --ignore-not-found'), '');
});

test('Secrets are written only where allowed, and never over one that Wicket did not make for that', async () => {
  await apply(secret('red/database', { token: 'precious' }));
  const delivered = await secretValue('mine', 'token', 'red');
  for (const secretName of ['database', 'mine']) {
    await applyAsTenant(request(`over-${secretName}`, { secretName }));
    await patch(`enrollmentrequest over-${secretName} -n red`, { decision: 'Approved' });
    await reaches(`enrollmentrequest over-${secretName} -n red`, 'SecretNotOwned');
  }
  assert.deepEqual(
    [await secretValue('database', 'token', 'red'), await secretValue('mine', 'token', 'red')],
    ['precious', delivered],
  );

  await apply(resource('EnrollmentRequest', 'blue/elsewhere', request('elsewhere').spec));
  assert.match(
    condition(await reaches('enrollmentrequest elsewhere -n blue', 'NotAllowed')).message,
    /secretNamespaces/,
  );
  for (const name of ['wicket-encryption-key', 'wicket-certificates']) {
    const spec = { type: 'GitHub', clientID: 'a', clientSecretRef: { name, key: 'key' } };
    assert.match(await refusal(resource('OAuthProvider', 'wicket/leak', spec)), /holds Wicket's own keys/);
  }
});

test("a community's owner is no owner of the installation", async () => {
  await patch(
    'gate hello -n red',
    {
      routes: [
        { path: '/', roles: ['owner'] },
        { path: '/**', installationRoles: ['owner'] },
      ],
    },
    ...TENANT,
  );
  await turns(`${red}/settings`, token, 403);
  assert.match((await call(red, { token })).body, /HTTP_X_USER_ROLE=owner/);
});

test('deleting a request revokes its token', async () => {
  const delivered = await secretValue('mine', 'token', 'red');
  await kubectl('delete enrollmentrequest mine -n red', ...TENANT);
  await turns(red, delivered, 401);
});
