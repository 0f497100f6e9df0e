// What is approved or edited on a cluster is what was read, and a token ends with what it came from.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { parse } from 'yaml';

import { call } from '../../lib/api.js';
import * as cluster from '../../lib/cluster.js';
import { yamlBlocks } from '../../lib/manual.js';
import { run } from '../../lib/programs.js';
import { resource } from '../../lib/resources.js';

const { apply, get, kubectl, reaches, secretValue, turns } = cluster;
const request = (name, spec) =>
  resource('EnrollmentRequest', `red/${name}`, { member: 'ci', secretName: name, ...spec });
const approve = (name, uid) => {
  const patch = { metadata: { annotations: { 'wicket.auth/approve-uid': uid } }, spec: { decision: 'Approved' } };
  return run('kubectl', [
    'patch',
    'enrollmentrequest',
    name,
    '-n',
    'red',
    '--type',
    'merge',
    '-p',
    JSON.stringify(patch),
  ]);
};
const uidOf = async (name) => (await get(`enrollmentrequest ${name} -n red`)).metadata.uid;
async function replace(name, spec) {
  await kubectl(`delete enrollmentrequest ${name} -n red`);
  await apply(request(name, spec));
}

after(cluster.uninstall);
await cluster.namespace('red');
const { portal, admin } = await cluster.install({ secretNamespaces: ['red'] });
const me = `${portal}/auth/me`;
await apply(resource('Member', 'wicket/ci'));
await reaches('member ci -n wicket');

test('a request that returns wider is approved only by its uid, and kubectl says what was approved', async () => {
  await apply(request('swapped', { scopes: ['read'] }));
  const seen = await uidOf('swapped');
  const wider = { member: 'olive', scopes: ['admin'] };
  await replace('swapped', wider);
  assert.match((await approve('swapped')).output, /may have replaced .* the Member olive, scopes admin/);
  assert.match((await approve('swapped', seen)).output, /not the one that you read/);

  await replace('swapped', wider);
  const uid = await uidOf('swapped');
  await kubectl(`annotate enrollmentrequest swapped -n red wicket.auth/approve-uid=${uid}`);
  assert.match((await approve('swapped')).output, /may have replaced/);
  assert.equal(await kubectl('get secret swapped -n red --ignore-not-found'), '');

  const { code, output } = await approve('swapped', uid);
  assert.equal(code, 0, output);
  assert.match(
    output,
    /Warning: approved a token of the Member olive, scopes admin, any Gate, into the Secret swapped/,
  );
  await turns(me, await secretValue('swapped', 'token', 'red'), 200);
});

test('having the request denied first, or dropping createMember, is a replacement too', async () => {
  await apply(request('denied', { scopes: ['read'] }));
  await cluster.patch('enrollmentrequest denied -n red', { decision: 'Denied' });
  await reaches('enrollmentrequest denied -n red', 'Denied');
  await replace('denied', { member: 'olive', scopes: ['admin'] });
  assert.match((await approve('denied')).output, /may have replaced/);

  await apply(request('created', { member: 'olive', createMember: { role: 'member' } }));
  await replace('created', { member: 'olive' });
  assert.match((await approve('created')).output, /may have replaced/);
});

test('a request that returns no wider is approved as usual, and a token rotated from it ends with it', async () => {
  await apply(request('again', { scopes: ['read', 'write'] }));
  await replace('again', { scopes: ['read'] });
  assert.equal((await approve('again')).code, 0);
  const token = await secretValue('again', 'token', 'red');
  const { body: rotated } = await call(`${portal}/members/ci/rotate-token`, { token, body: {} });
  await turns(me, rotated.plaintext, 200);
  await kubectl('delete enrollmentrequest again -n red');
  await turns(me, rotated.plaintext, 401);
});

test('edits of one Member that race all take effect', async () => {
  const names = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'];
  await apply(names.map((name) => resource('Community', `wicket/${name}`)));
  await apply(resource('Member', 'wicket/alice', { communities: names.slice(0, 4).map((name) => ({ name })) }));
  await reaches('member alice -n wicket');
  const act = async (fields) =>
    (await call(`${portal}/console/members/alice`, { token: admin, body: new URLSearchParams(fields) })).status;
  const edits = names.map((community, index) => act({ action: index < 4 ? 'leave' : 'join', community }));
  assert.deepEqual(await Promise.all(edits), Array(8).fill(303));
  const { communities } = (await get('member alice -n wicket')).spec;
  assert.deepEqual(communities.map(({ name }) => name).sort(), names.slice(4));
  assert.equal(await act({ action: 'delete' }), 303);
  assert.equal(await kubectl('get member alice -n wicket --ignore-not-found'), '');
});

test('an access request gives its group only by a signed decision of someone else who has the verb approve', async () => {
  const [policy, , manifest] = yamlBlocks('docs/access-requests.md').map((text) => parse(text));
  const named = (name) => ({ ...manifest, metadata: { name, namespace: 'wicket' } });
  const decide = (name, user) =>
    cluster.patch(`accessrequest ${name} -n wicket`, { decision: 'Approved' }, '--as', user);
  const token = await cluster.memberWithToken('alice', {}, { groups: ['sre'], email: 'alice@example.com' });
  const page = cluster.hello('red', { access: { groups: ['prod'] } });
  await apply(policy, manifest);
  await reaches('accessrequest incident-42 -n wicket', 'Pending');
  const app = await cluster.deploy(page);
  await turns(app, token, 403);

  await kubectl('create role access-patcher -n wicket --verb get,patch --resource accessrequests');
  await kubectl('create rolebinding access-patcher -n wicket --role access-patcher --user patcher');
  const approvers = '--user lead --user oidc:alice@example.com';
  await kubectl(`create rolebinding leads -n wicket --clusterrole wicket-access-approver ${approvers}`);
  await assert.rejects(decide('incident-42', 'patcher'), /patcher lacks the verb approve on the AccessPolicy prod/);
  await assert.rejects(decide('incident-42', 'oidc:alice@example.com'), /nobody approves their own request/);
  await assert.rejects(cluster.patch('accessrequest incident-42 -n wicket', { decision: 'Approved' }), /their own/);
  await assert.rejects(cluster.patch('accessrequest incident-42 -n wicket', { duration: '2h' }));
  assert.match(
    await cluster.refusal({ ...named('born'), spec: { ...manifest.spec, decision: 'Approved' } }),
    /Pending/,
  );

  await apply(named('ended'));
  await reaches('accessrequest ended -n wicket', 'Pending');
  await call(`${portal}/api/access/requests/ended/end`, { token, body: {} });
  await reaches('accessrequest ended -n wicket', 'Ended');
  await assert.rejects(decide('ended', 'lead'), /that request is Ended/);

  await apply(named('unsigned'));
  await cluster.withoutWebhooks(() => decide('unsigned', 'patcher'));
  await reaches('accessrequest unsigned -n wicket', 'Unsigned');
  assert.equal(await cluster.status(app, token), 403);

  await decide('incident-42', 'lead');
  await turns(app, token, 200);
  await apply(manifest);
  const active = await reaches('accessrequest incident-42 -n wicket');
  assert.equal(active.status.decidedBy, 'lead');
  await kubectl('delete accessrequest incident-42 -n wicket');
  await turns(app, token, 403);

  // As a restore would make it.
  await apply({
    ...manifest,
    metadata: { ...manifest.metadata, annotations: active.metadata.annotations },
    spec: active.spec,
  });
  await reaches('accessrequest incident-42 -n wicket', 'Unsigned');
  assert.equal(await cluster.status(app, token), 403);
});

test('the portal asks and approves through the cluster, and the request expires by itself', async () => {
  await cluster.patch('accesspolicy prod -n wicket', { approvers: { groups: null, roles: ['owner'] } });
  await cluster.until(async () => (await get('accesspolicy prod -n wicket')).status.observedGeneration === 2);
  await kubectl('delete accessrequests --all -n wicket');
  const ask = { token: await secretValue('alice'), body: { policy: 'prod', duration: '2s', reason: 'Deploy' } };
  const { name } = await cluster.until(async () => {
    const { status, body } = await call(`${portal}/api/access/requests`, ask);
    return status === 201 && body;
  });
  const approved = await call(`${portal}/api/access/requests/${name}/approve`, { token: admin, body: {} });
  assert.equal(approved.status, 200, JSON.stringify(approved.body));
  const { status } = await reaches(`accessrequest ${name} -n wicket`, 'Expired');
  assert.deepEqual([status.phase, status.decidedBy], ['Expired', 'olive']);
});
