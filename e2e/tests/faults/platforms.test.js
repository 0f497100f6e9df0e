// What surrounds a pod on a platform: Istio's ambient mode, another cluster, and a Pod Security default.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { after, test } from 'node:test';

import { call } from '../../lib/api.js';
import * as cluster from '../../lib/cluster.js';
import { condition, resource, secret } from '../../lib/resources.js';
import { joinAmbientMesh } from './support/ambient.js';
import { NODE, startSecondApiServer, withoutApiServer } from './support/node.js';

const { admitted, apply, hello, kubectl, namespace, patch, reaches, refusal, startPod, status, until } = cluster;

const AMBIENT = 'istio.io/dataplane-mode=ambient';

after(cluster.uninstall);
await cluster.install();
const token = await cluster.memberWithToken('ci');

/** The answer to a request that the mesh delivers to `destination`, from `source`. */
function tunnel(pod, source, destination, header = 'X-User-Name: forged') {
  const socket = connect(15008, pod.status.podIP);
  socket.write(`${source} ${destination}\nGET / HTTP/1.1\r\nHost: app\r\nConnection: close\r\n${header}\r\n\r\n`);
  return text(socket);
}

async function startInMesh(t, name, gateSpec) {
  await namespace(name);
  const { gate, page, pod } = hello(name, gateSpec);
  await apply(gate, page);
  const started = await startPod(pod);
  const ztunnel = await joinAmbientMesh(started);
  t.after(() => ztunnel.stop());
  return started;
}

test("under capture: Redirect, ambient mode delivers to the sidecar alone, with the caller's address", async (t) => {
  const pod = await startInMesh(t, 'meshed');
  await kubectl(`label namespace meshed ${AMBIENT}`);
  const plain = hello('meshed').pod;
  const client = await startPod({ ...plain, metadata: { name: 'client', namespace: 'meshed' } });
  const authorization = `Authorization: Bearer ${token}`;
  for (const [index, { ip }] of pod.status.podIPs.entries()) {
    const [caller, isV6] = [client.status.podIPs[index].ip, ip.includes(':')];
    const fetchWith = (header) =>
      kubectl(
        'exec client -n meshed -- sh -c',
        `timeout 5 wget -qO- --header '${header}' http://${isV6 ? `[${ip}]` : ip}:3000/ 2>&1 || true`,
      );
    assert.match(await fetchWith('X-User-Name: forged'), /401/);
    assert.match(
      await fetchWith(authorization),
      new RegExp(`HTTP_X_FORWARDED_FOR=${caller}$[^]*HTTP_X_USER_NAME=ci`, 'm'),
    );
    assert.match(await tunnel(pod, caller, ip, authorization), /HTTP_X_USER_NAME=ci/);
    const loopback = isV6 ? '::1' : '127.0.0.1';
    for (const [source, destination] of [
      [caller, ip],
      [ip, ip],
      [loopback, ip],
      [loopback, loopback],
    ])
      assert.match(await tunnel(pod, source, destination), /^HTTP\/1.1 401/, `from ${source} to ${destination}`);
  }
  await reaches('gate hello -n meshed');
});

test('under capture: Ports it would go past the sidecar, so joining the mesh is refused, or else reported', async (t) => {
  const running = await startInMesh(t, 'bypassed', { capture: 'Ports' });
  assert.match(await tunnel(running, running.status.podIP, running.status.podIP), /HTTP_X_USER_NAME=forged/);
  const bypass = /ambient mode reaches pods past the sidecar of capture: Ports: alone/;
  for (const what of ['namespace bypassed', 'pod alone -n bypassed'])
    assert.match(await refusal(`label ${what} ${AMBIENT}`), bypass);
  await cluster.withoutWebhooks(() => kubectl(`label namespace bypassed ${AMBIENT}`));
  assert.match(condition(await reaches('gate hello -n bypassed', 'Exposed')).message, bypass);
  const { pod } = hello('bypassed');
  const another = (metadata) => ({ ...pod, metadata: { ...pod.metadata, name: 'another', ...metadata } });
  assert.match(await refusal(another()), /ambient mode reaches .*: another. Choose capture: Redirect/);
  await admitted(another({ annotations: { 'wicket.auth/loopback-only': 'true' } }));
  await admitted(another({ labels: { ...pod.metadata.labels, 'istio.io/dataplane-mode': 'none' } }));
});

test("another cluster's ServiceAccount is verified by discovery, and is not this cluster's of the same name", async (t) => {
  const other = await startSecondApiServer(t);
  const publish = '--clusterrole system:service-account-issuer-discovery --group system:unauthenticated';
  await other.kubectl(`create clusterrolebinding discovery ${publish}`);
  await until(() => other.kubectl('create serviceaccount default -n default'));
  const claims = { sub: 'system:serviceaccount:default:default' };
  await apply(
    secret('wicket/other-ca', { 'ca.crt': other.ca }),
    resource('Member', 'wicket/there', {
      workloads: [{ issuer: other.url, claims, caBundleRef: { name: 'other-ca' } }],
    }),
    resource('Member', 'wicket/here', { workloads: [{ serviceAccount: 'default/default' }] }),
  );
  await namespace('shared');
  const app = await cluster.deploy(hello('shared'));
  await Promise.all(['here', 'there'].map((name) => reaches(`member ${name} -n wicket`)));
  for (const [from, seen] of [
    [other.kubectl, /USER_NAME=there\n[^]*WORKLOAD=system:serviceaccount:default:default\n/],
    [kubectl, /USER_NAME=here\n[^]*WORKLOAD=default\/default\n/],
  ]) {
    const own = await from('create token default -n default --audience wicket.auth/gates/shared/hello');
    assert.match((await call(app, { token: own.trim() })).body, seen);
  }
});

test("a Gate whose pods are refused by the cluster's Pod Security default is not Ready, and names the cure", async (t) => {
  const file = join(NODE, 'admission.json');
  const configuration = {
    apiVersion: 'pod-security.admission.config.k8s.io/v1',
    kind: 'PodSecurityConfiguration',
    defaults: { enforce: 'baseline' },
  };
  const plugins = [{ name: 'PodSecurity', configuration }];
  writeFileSync(
    file,
    JSON.stringify({ apiVersion: 'apiserver.config.k8s.io/v1', kind: 'AdmissionConfiguration', plugins }),
  );
  const flag = `--admission-control-config-file=${file}`;
  const restartApiServer = (changeArguments) => withoutApiServer(() => {}, changeArguments);
  await restartApiServer((args) => [...args, flag]);
  t.after(() => restartApiServer((args) => args.filter((each) => each !== flag)));

  await namespace('baseline');
  const { gate, page, deployment, service } = hello('baseline');
  // Before its Gate, so that the ReplicaSet's condition keeps that first refusal.
  await apply(page, service, deployment);
  await until(async () => /there is no Gate/.test(await kubectl('events -n baseline')));
  await apply(gate);
  const { message } = condition(await reaches('gate hello -n baseline', 'PodsRefused'));
  assert.match(message, /violates PodSecurity "baseline:latest".*NET_ADMIN.*Choose capture: Ports/);
  await patch('gate hello -n baseline', { capture: 'Ports' });
  await reaches('gate hello -n baseline');
  await kubectl('rollout restart deployment/hello -n baseline');
  await cluster.rolledOut('baseline', 'hello');
  const url = await cluster.serviceUrl('baseline', 'hello');
  await until(async () => (await status(url, token)) === 200);
});
