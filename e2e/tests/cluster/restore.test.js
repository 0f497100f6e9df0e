// A restore gives every resource a new uid and no status, in any order. Velero is simulated by what it creates.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { OWNER, call } from '../../lib/api.js';
import * as cluster from '../../lib/cluster.js';
import { succeed } from '../../lib/programs.js';
import { condition, resource } from '../../lib/resources.js';

const { apply, get, kubectl, patch, reaches, secretValue, status, turns, until } = cluster;
const KINDS = 'communities,members,gates,invites,enrollmentrequests';
const create = (items) => succeed('kubectl', ['create', '-f', '-'], { input: cluster.asList(items) });
const request = (name) =>
  resource('EnrollmentRequest', `wicket/${name}`, { member: 'ci', scopes: ['read'], secretName: name });
const requestPath = (name) => `enrollmentrequest ${name} -n wicket`;
const inOperator = (command, input) =>
  succeed('kubectl', `exec -i -n wicket deployment/wicket -- wicket ${command}`.split(' '), { input });

after(cluster.uninstall);
const { portal } = await cluster.install({ session: { loginsPerMinute: 100 } });
const emptyDatabase = await inOperator('backup');
await cluster.namespace('apps');
const hello = cluster.hello('apps');
await apply(hello.gate, hello.page, resource('Community', 'wicket/acme'));
await cluster.startPod(hello.pod);
const token = await cluster.memberWithToken('ci');
const cookie = (await call(`${portal}/auth/login`, { body: OWNER })).headers.get('set-cookie').split(';')[0];
const me = `${portal}/auth/me`;

const tokens = {};
await apply(['approved', 'revoked', 'denied', 'deleted', 'widened'].map(request));
await patch(requestPath('denied'), { decision: 'Denied' });
for (const name of ['approved', 'revoked', 'deleted', 'widened']) {
  await patch(requestPath(name), { decision: 'Approved' });
  await reaches(requestPath(name));
  tokens[name] = await secretValue(name);
}
await call(`${portal}/auth/revoke`, { body: new URLSearchParams({ token: tokens.revoked }) });
await reaches(requestPath('revoked'), 'Revoked');

const invites = { open: { maxUses: 5, ttl: '7d' }, spent: { maxUses: 1 }, expired: { ttl: '5s' }, withdrawn: {} };
await apply(
  Object.entries(invites).map(([name, spec]) => resource('Invite', `wicket/${name}`, { community: 'acme', ...spec })),
);
const linkOf = (name) => secretValue(`${name}-invite`, 'link');
const link = await linkOf('open');
const accept = { body: new URLSearchParams(), headers: { cookie, origin: 'http://localhost:8080' } };
await call(portal + new URL(await linkOf('spent')).pathname, accept);
await reaches('invite spent -n wicket', 'UsedUp');
await reaches('invite expired -n wicket', 'Expired');
await reaches('invite withdrawn -n wicket');
const { expiresAt } = (await reaches('invite open -n wicket')).status;
await call(`${portal}/enroll`, { body: { label: 'a device' } });

const exported = async (what) => (await get(what)).items;
const takeBackup = async () => ({
  resources: await exported(`${KINDS} -A`),
  secrets: (await exported('secrets -n wicket')).filter(
    ({ metadata }) => metadata.ownerReferences || metadata.name === 'olive',
  ),
  pods: await exported('pods -n apps'),
});
const backup = await takeBackup();
await kubectl(`delete ${requestPath('deleted')}`);
await kubectl('delete invite withdrawn -n wicket');
await turns(me, tokens.deleted, 401);
backup.resources.find(({ metadata }) => metadata.name === 'widened').spec.scopes.push('write');

/** Removes everything unseen, as the loss of a cluster does. The database stays. */
async function loseCluster() {
  await cluster.scaleOperator(0);
  await kubectl(`delete ${KINDS} -A --all`);
  await kubectl('delete pods -n apps --all');
  await kubectl('delete secret -n wicket --ignore-not-found', ...backup.secrets.map(({ metadata }) => metadata.name));
  await cluster.scaleOperator(1);
  await turns(me, token, 401);
  await until(async () => /there is no Gate/.test(await cluster.refusal(hello.pod, '--dry-run=server')));
}

/** Velero keeps only these of an object's metadata, and no status. */
const asVelero = ({ metadata: { name, namespace, labels, annotations }, ...rest }) => ({
  ...rest,
  metadata: { name, namespace, labels, annotations },
  status: undefined,
});

async function assertNothingRevived() {
  for (const [name, reason] of Object.entries({
    revoked: 'Revoked',
    denied: 'Denied',
    deleted: 'Unsigned',
    widened: 'Unsigned',
  }))
    await reaches(requestPath(name), reason);
  for (const name of ['revoked', 'deleted', 'widened']) assert.equal(await status(me, tokens[name]), 401, name);
  assert.equal((await reaches('invite spent -n wicket', 'UsedUp')).status.uses, 1);
  await reaches('invite expired -n wicket', 'Expired');
  await reaches('invite withdrawn -n wicket', 'Revoked');
  assert.equal((await reaches('invite open -n wicket')).status.expiresAt, expiresAt);
}

async function assertWhole() {
  const { metadata } = await reaches(requestPath('approved'));
  await reaches('member ci -n wicket');
  await reaches('member olive -n wicket');
  await assertNothingRevived();
  await kubectl('wait pod/alone -n apps --for condition=Ready --timeout=90s');
  const app = `http://${(await get('pod alone -n apps')).status.podIP}:3000`;
  for (const each of [token, tokens.approved]) await turns(app, each, 200);
  assert.equal(await status(app), 401);
  assert.equal((await call(me, { headers: { cookie } })).status, 200);
  assert.deepEqual(
    [await secretValue('ci'), await secretValue('approved'), await linkOf('open')],
    [token, tokens.approved, link],
  );
  assert.equal(await status(portal + new URL(link).pathname), 200);
  await until(async () => (await get('secret approved -n wicket')).metadata.ownerReferences[0].uid === metadata.uid);
  await until(async () => (await exported('enrollmentrequests -n wicket')).every(({ spec }) => spec.secretName));
}

test('each kind comes before what it needs: pods, then requests and invites, and the Secrets last', async () => {
  await loseCluster();
  await create(backup.pods.map(asVelero));
  for (const kind of ['EnrollmentRequest', 'Invite', 'Member', 'Gate', 'Community'])
    await create(backup.resources.filter((object) => object.kind === kind).map(asVelero));
  await reaches('invite spent -n wicket', 'UsedUp');
  for (const waiting of ['invite open', 'member ci', 'member olive'])
    assert.match(condition(await reaches(`${waiting} -n wicket`, 'SecretMissing')).message, /to be restored too/);
  await create(backup.secrets.map(asVelero));
  await assertWhole();
});

test('what kubectl get exports from that is applied again, with its old uids and owners', async () => {
  const { secrets, resources, pods } = await takeBackup();
  await loseCluster();
  await apply(secrets);
  await apply(resources, pods);
  await assertWhole();
});

test("another request's signature approves nothing", async () => {
  const { metadata, spec, ...rest } = asVelero(await get(requestPath('approved')));
  await create([{ ...rest, metadata: { ...metadata, name: 'copy' }, spec: { ...spec, secretName: 'copy' } }]);
  assert.equal((await reaches(requestPath('copy'), 'Unsigned')).status.phase, 'Pending');
  assert.equal(await kubectl('get secret copy -n wicket --ignore-not-found'), '');
});

test('the database can come after the resources', async () => {
  const database = await inOperator('backup');
  await loseCluster();
  await inOperator('restore --replace', emptyDatabase);
  await create([...backup.secrets, ...backup.resources].map(asVelero));
  await reaches(requestPath('approved'), 'Unsigned');
  await inOperator('restore --replace', database);
  await kubectl('rollout restart deployment/wicket -n wicket');
  await cluster.scaleOperator(1);
  await turns(me, tokens.approved, 200);
  await assertNothingRevived();

  await kubectl(`delete ${requestPath('approved')}`);
  await turns(me, tokens.approved, 401);
  await until(async () => !(await kubectl('get secret approved -n wicket --ignore-not-found')));
});
