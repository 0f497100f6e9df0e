// The files in Git can always be applied again. Argo CD and Flux are simulated by the calls that they make.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import * as cluster from '../../lib/cluster.js';
import { succeed } from '../../lib/programs.js';
import { resource } from '../../lib/resources.js';

const { apply, get, kubectl, patch, reaches, refusal, secretValue, turns, until } = cluster;
const send = async (command, object) =>
  JSON.parse(
    await succeed('kubectl', [...command.split(' '), '-o', 'json', '-f', '-'], { input: JSON.stringify(object) }),
  );
const path = ({ kind, metadata }) => `${kind} ${metadata.name} -n ${metadata.namespace}`;
const FLUX = 'apply --server-side --force-conflicts --field-manager kustomize-controller';

/** Flux first makes itself the owner of every field that kubectl has set, so that its apply removes them. */
async function fluxSync(object) {
  const { managedFields } = (await get(path(object), '--show-managed-fields')).metadata;
  const isTaken = ({ manager }) => /^(kubectl|kustomize-controller)/.test(manager);
  const union = (one, other) =>
    Object.fromEntries(Object.keys({ ...one, ...other }).map((key) => [key, union(one?.[key], other?.[key])]));
  const taken = managedFields.filter(isTaken);
  const fieldsV1 = taken.map((entry) => entry.fieldsV1).reduce(union);
  const value = [
    { ...taken[0], manager: 'kustomize-controller', operation: 'Apply', fieldsV1 },
    ...managedFields.filter((entry) => !isTaken(entry)),
  ];
  await kubectl(
    `patch ${path(object)} --type json -p`,
    JSON.stringify([{ op: 'replace', path: '/metadata/managedFields', value }]),
  );
  return send(FLUX, object);
}

const SYNCS = {
  flux: fluxSync,
  replace: (object) => send('replace', object),
  apply: (object) => send('apply', object),
};

after(cluster.uninstall);
const { portal } = await cluster.install();
const me = `${portal}/auth/me`;
const community = resource('Community', 'wicket/acme', { displayName: 'Acme' });
const member = resource('Member', 'wicket/ci', {
  communities: [{ name: 'acme' }],
  tokens: [{ name: 'ci', secretName: 'ci' }],
});
await apply(community, member);

test('an id survives every kind of sync, and cannot be changed', async () => {
  for (const object of [community, member]) {
    const { id } = (await reaches(path(object))).spec;
    for (const sync of Object.values(SYNCS)) assert.equal((await sync(object)).spec.id, id);
    await assert.rejects(
      send('replace', { ...object, spec: { ...object.spec, id: 'another' } }),
      /spec.id.*cannot be changed/,
    );
  }
  await turns(me, await secretValue('ci'), 200);
});

test('so it does while the operator is away, even one that was given', async () => {
  const given = resource('Member', 'wicket/given', { tokens: [{ name: 'given', secretName: 'given' }] });
  await apply({ ...given, spec: { ...given.spec, id: 'from-before' } });
  await reaches(path(given));
  const token = await secretValue('given');
  await cluster.scaleOperator(0);
  await send('replace', given);
  await assert.rejects(patch(path(given), { id: 'another' }), /cannot be changed/);
  await cluster.scaleOperator(1);
  await until(async () => (await get(path(given))).spec.id === 'from-before');
  await turns(me, token, 200);
});

for (const [name, sync] of Object.entries(SYNCS)) {
  test(`a decision, and what the approver filled in or narrowed, survive ${name}`, async () => {
    const request = resource('EnrollmentRequest', `wicket/${name}`, { scopes: ['read', 'write'], secretName: name });
    await until(() => send(name === 'flux' ? FLUX : 'apply', request));
    await patch(path(request), { decision: 'Approved', member: 'ci', scopes: ['read'], gates: ['apps/hello'] });
    const { spec, metadata } = await reaches(path(request));
    const token = await secretValue(name);
    for (const file of [request, request, { ...request, spec: { ...request.spec, decision: 'Pending' } }]) {
      const synced = await sync(file);
      assert.deepEqual([synced.spec, synced.metadata.generation], [spec, metadata.generation]);
    }
    for (const edit of [
      { scopes: ['read', 'admin'] },
      { member: 'olive' },
      { decision: 'Denied' },
      { secretName: 'other' },
    ])
      await assert.rejects(sync({ ...request, spec: { ...request.spec, ...edit } }), /final/);
    await assert.rejects(patch(path(request), { decision: 'Pending' }), /final/);
    assert.equal(await secretValue(name), token);
    await turns(me, token, 200);
  });
}

test('a denial survives too, and the record of what was asked cannot be forged', async () => {
  const request = resource('EnrollmentRequest', 'wicket/denied', { member: 'ci', secretName: 'denied' });
  await apply(request);
  await patch(path(request), { decision: 'Denied' });
  assert.equal((await send('replace', request)).spec.decision, 'Denied');
  const annotations = { 'wicket.auth/replaced-by-decision': '{"member":"olive"}' };
  const forged = {
    ...request,
    metadata: { ...request.metadata, annotations },
    spec: { ...request.spec, member: 'olive' },
  };
  assert.match(await refusal(forged), /final/);
});
