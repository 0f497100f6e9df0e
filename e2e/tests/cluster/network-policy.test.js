// The test cluster enforces no NetworkPolicy, so these check when the policy exists and what it says.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import * as cluster from '../../lib/cluster.js';
import { run } from '../../lib/programs.js';

const { apply, get, hello, kubectl, patch, reaches, refusal, until } = cluster;
const PORTS = [4180, 4181].map((port) => ({ protocol: 'TCP', port }));
const FROM = [
  { namespaceSelector: { matchLabels: { role: 'ingress' } }, podSelector: {} },
  { ipBlock: { cidr: '10.0.0.0/8', except: ['10.1.0.0/16'] } },
];

after(cluster.uninstall);
await cluster.upgrade();
await cluster.namespace('apps');
await apply(hello('apps').page);

const policy = (name) => get(`networkpolicy wicket-${name} -n apps`);
const policyGoes = (name) =>
  until(async () => (await kubectl(`get networkpolicy wicket-${name} -n apps --ignore-not-found`)) === '');
/** Waits until the operator keeps the policy for older pods alone, and gives it. */
const windsDown = (name) =>
  until(async () => {
    const found = await policy(name);
    return found.spec.podSelector.matchExpressions && found;
  });

function gateNamed(name, spec) {
  const { gate } = hello('apps', { urls: [`http://${name}.example.com`], capture: 'Ports', ...spec });
  gate.metadata.name = name;
  return gate;
}

/** Once deleted, it runs until its grace is over or it gets SIGUSR1. */
function podOf(gate, name = gate, grace = 1) {
  const { pod } = hello('apps');
  Object.assign(pod.metadata, { name, labels: { 'wicket.auth/gate': gate } });
  // A kubelet that has not yet acted on the deletion would otherwise start the container again, for its whole grace.
  Object.assign(pod.spec, { terminationGracePeriodSeconds: grace, restartPolicy: 'Never' });
  const command = ['sh', '-c', 'trap exit USR1; sleep inf & wait'];
  Object.assign(pod.spec.containers[0], { command, lifecycle: undefined, readinessProbe: undefined });
  return pod;
}

test('networkPolicy.from narrows the policy, and an empty list admits nobody', async () => {
  await apply(gateNamed('narrow'));
  for (const [networkPolicy, ingress] of [
    [{ from: FROM }, [{ from: FROM, ports: PORTS }]],
    [{ from: [] }, undefined],
    [null, [{ ports: PORTS }]],
  ]) {
    await patch('gate narrow -n apps', { networkPolicy });
    await reaches('gate narrow -n apps');
    const { spec } = await policy('narrow');
    assert.deepEqual([spec.ingress, spec.policyTypes], [ingress, ['Ingress']]);
    assert.deepEqual(spec.podSelector, { matchLabels: { 'wicket.auth/gate': 'narrow' } });
  }
  assert.match(await refusal(gateNamed('narrow', { networkPolicy: { from: [{}] } })), /from\[0\]: needs/);
  await kubectl('delete gate narrow -n apps');
  await policyGoes('narrow');
});

test('after a change to Redirect the policy stays for the old pods alone, until the last has stopped', async () => {
  await apply(gateNamed('moved', { networkPolicy: { from: FROM } }));
  await reaches('gate moved -n apps');
  await cluster.startPod(podOf('moved', 'old', 150));
  const { uid } = (await policy('moved')).metadata;
  await patch('gate moved -n apps', { capture: 'Redirect', networkPolicy: null, port: 3001 });
  await apply(podOf('moved', 'new'));
  await kubectl('delete pod old -n apps --wait=false');
  await until(async () => {
    const { pods } = (await reaches('gate moved -n apps')).status;
    return pods.guarded === 1 && !pods.outdated;
  });

  const { metadata, spec } = await policy('moved');
  assert.deepEqual([metadata.uid, spec.ingress], [uid, [{ from: FROM, ports: PORTS }]]);
  assert.deepEqual(spec.podSelector.matchExpressions, [{ key: 'wicket.auth/redirected', operator: 'DoesNotExist' }]);
  const selected = await kubectl('get pods -n apps -o name -l wicket.auth/gate=moved,!wicket.auth/redirected');
  assert.equal(selected, 'pod/old\n');
  assert.match(await refusal('label pod old -n apps wicket.auth/redirected=true'), /cannot change on a pod/);
  // Its exit code says nothing, since the container may end before `kill` has.
  await run('kubectl', 'exec old -n apps -c app -- kill -USR1 1'.split(' '));
  await kubectl('wait pod/old -n apps --for delete --timeout=90s');
  await policyGoes('moved');
});

test('the policy outlasts its Gate, also one made again or deleted while the operator is down', async () => {
  const names = ['kept', 'owned', 'unused'];
  await apply(names.map((name) => gateNamed(name)));
  const [kept, owned] = await Promise.all(names.map((name) => reaches(`gate ${name} -n apps`)));
  await apply(podOf('kept'), podOf('owned'));
  const { uid } = (await policy('kept')).metadata;
  /** As 0.1.0 made it. */
  function giveOwner({ apiVersion, kind, metadata: { name, uid } }) {
    const metadata = { ownerReferences: [{ apiVersion, kind, name, uid }] };
    return kubectl(`patch networkpolicy wicket-${name} -n apps --type merge -p`, JSON.stringify({ metadata }));
  }
  await giveOwner(kept);
  await until(async () => !(await policy('kept')).metadata.ownerReferences);
  await kubectl('delete gate kept -n apps --cascade=foreground');
  assert.equal((await windsDown('kept')).metadata.uid, uid);
  await apply(gateNamed('kept', { networkPolicy: { from: FROM } }));
  await reaches('gate kept -n apps');
  assert.deepEqual((await policy('kept')).spec.ingress, [{ from: FROM, ports: PORTS }]);

  await cluster.scaleOperator(0);
  await giveOwner(owned);
  await kubectl('delete gate -n apps', ...names);
  await policyGoes('owned');
  await cluster.scaleOperator(1);
  await policyGoes('unused');
  assert.equal((await windsDown('kept')).metadata.uid, uid);
  assert.equal((await windsDown('owned')).spec.ingress, undefined, 'made again, it admits nobody');
  await kubectl('delete pod kept owned -n apps --wait=false');
  await Promise.all(['kept', 'owned'].map(policyGoes));
});
