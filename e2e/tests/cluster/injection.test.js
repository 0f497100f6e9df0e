import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get as httpsGet } from 'node:https';
import { after, test } from 'node:test';

import { parseAllDocuments } from 'yaml';

import { audit, call } from '../../lib/api.js';
import { certificateFor } from '../../lib/certificates.js';
import * as cluster from '../../lib/cluster.js';
import { yamlBlocks } from '../../lib/manual.js';
import { WICKET, run } from '../../lib/programs.js';
import { condition, resource, secret } from '../../lib/resources.js';
import { withWebhook } from './support/admission.js';

const { admitted, apply, get, hello, kubectl, namespace, patch, reaches, refusal, startPod, status, turns, until } =
  cluster;
const RESTRICTED = { 'pod-security.kubernetes.io/enforce': 'restricted' };

after(cluster.uninstall);
await namespace('wicket', RESTRICTED);
const { portal, admin } = await cluster.install();
const token = await cluster.memberWithToken('ci');
await namespace('apps');
await apply(hello('apps').page);

/** The quick start's pod under another name, after `change(spec, its container)`. */
function podNamed(name, change = () => {}) {
  const { pod } = hello('apps');
  Object.assign(pod.metadata, { name, labels: { 'wicket.auth/gate': 'hello' } });
  change(pod.spec, pod.spec.containers[0]);
  return pod;
}

const inPod = (name, script, container = 'app') => kubectl(`exec ${name} -n apps -c ${container} -- sh -c`, script);

test('a Deployment whose Gate does not exist yet gets its pods once it does', async () => {
  const { gate, deployment, service } = hello('apps');
  await apply(deployment, service);
  await until(async () => /there is no Gate apps\/hello/.test(await kubectl('events -n apps')));
  assert.deepEqual(await cluster.pods('apps', 'app=hello'), []);
  await apply(gate);
  await cluster.rolledOut('apps', 'hello');
  await turns(await cluster.serviceUrl('apps', 'hello'), token, 200);
});

test("from another pod, the application's port is guarded in both families, headless too", async () => {
  const { service } = hello('apps');
  await apply({
    ...service,
    metadata: { name: 'headless', namespace: 'apps' },
    spec: { ...service.spec, clusterIP: 'None' },
  });
  const client = podNamed('client');
  client.metadata.labels = {};
  await startPod(client);
  const endpoint = await until(
    async () => (await get('endpointslices -n apps -l kubernetes.io/service-name=headless')).items[0].endpoints[0],
  );
  const [{ status: pod }] = await cluster.pods('apps', 'app=hello');
  const addresses = pod.podIPs.map(({ ip }) => (ip.includes(':') ? `[${ip}]` : ip));
  assert.equal(addresses.length, 2, 'the cluster must be dual-stack');
  for (const host of [...addresses, endpoint.addresses[0]]) {
    const fetchWith = (header) => inPod('client', `wget -qO- --header '${header}' http://${host}:3000/ 2>&1 || true`);
    assert.match(await fetchWith('X-User-Id: forged'), /401/);
    assert.match(await fetchWith(`Authorization: Bearer ${token}`), /HTTP_X_USER_NAME=ci/);
  }
});

test("a Gate's edit reaches running sidecars, and one that needs new pods says so", async (t) => {
  const url = await cluster.serviceUrl('apps', 'hello');
  const [before] = await cluster.pods('apps', 'app=hello');
  await patch('gate hello -n apps', { routes: [{ path: '/**', roles: ['owner'] }] });
  t.diagnostic(`in effect ${await turns(url, token, 403)} ms after kubectl returned`);
  await patch('gate hello -n apps', { routes: [{ path: '/api/**', port: 3001 }] });
  const gate = await reaches('gate hello -n apps');
  assert.equal(condition(gate, 'PodsCurrent').reason, 'RestartNeeded');
  assert.deepEqual(gate.status.pods, { guarded: 1, outdated: [before.metadata.name] });
  await patch('gate hello -n apps', { routes: null });
  assert.equal(condition(await reaches('gate hello -n apps'), 'PodsCurrent').status, 'True');
});

test('a Job completes', async () => {
  const { metadata, spec } = podNamed('job', (spec, app) => {
    spec.restartPolicy = 'Never';
    Object.assign(app, { command: ['true'], readinessProbe: undefined });
  });
  await apply({
    apiVersion: 'batch/v1',
    kind: 'Job',
    metadata: { name: 'job', namespace: 'apps' },
    spec: { template: { metadata: { labels: metadata.labels }, spec } },
  });
  await kubectl('wait job/job -n apps --for condition=Complete --timeout=90s');
});

test('each probe gives the result that it would without the sidecar, and opens no path', async () => {
  const often = { periodSeconds: 1, failureThreshold: 1 };
  const pod = await startPod(
    podNamed('probed', (spec, app) => {
      const page = `#!/bin/sh\n[ "$HTTP_HOST" = probe.example ] || echo 'Status: 500'; printf 'Content-Type: text/plain\\r\\n\\r\\nprivate'`;
      Object.assign(app, {
        command: [
          'sh',
          '-c',
          'mkdir -p /site/cgi-bin; echo "$0" >/site/cgi-bin/ok; chmod +x /site/cgi-bin/ok; httpd -p 3000 -h /site; sleep inf',
          page,
        ],
        startupProbe: { tcpSocket: { port: 3000 }, periodSeconds: 1, failureThreshold: 60 },
        livenessProbe: { exec: { command: ['true'] } },
        readinessProbe: {
          httpGet: { path: '/cgi-bin/ok', port: 'http', httpHeaders: [{ name: 'Host', value: 'probe.example' }] },
          ...often,
        },
      });
      spec.containers.push({
        name: 'tcp',
        image: app.image,
        command: ['sleep', 'inf'],
        readinessProbe: { tcpSocket: { port: 3000 }, ...often },
      });
    }),
  );
  const relayed = await call(`http://${pod.status.podIP}:4181/probe/app/readiness`);
  assert.deepEqual([relayed.status, relayed.body], [200, '']);
  assert.equal(await status(`http://${pod.status.podIP}:4181/cgi-bin/ok`), 404);
  assert.equal(await status(`http://${pod.status.podIP}:3000/cgi-bin/ok`), 401);
  await inPod('probed', 'kill $(pidof httpd)');
  await until(async () => (await get('pod probed -n apps')).status.containerStatuses.every(({ ready }) => !ready));
  await kubectl('delete pod probed -n apps --wait=false');
});

test('an application posts its own audit events with the key that it finds', async () => {
  const [{ metadata, status: pod }] = await cluster.pods('apps', 'app=hello');
  const event = { action: 'channel.deleted', target: 'general' };
  assert.equal((await call(`http://${pod.podIP}:4181/audit`, { body: event })).status, 401);
  await inPod(
    metadata.name,
    `wget -qO- --header "Authorization: Bearer $(cat /var/run/wicket/audit-key)" --post-data '${JSON.stringify(event)}' http://127.0.0.1:4181/audit`,
  );
  assert.equal((await until(async () => (await audit(portal, admin, event))[0])).source, 'application:apps/hello');
});

test('a pod that cannot be guarded is refused, with the reason', async () => {
  for (const [change, reason] of [
    [(spec) => (spec.hostNetwork = true), /hostNetwork cannot be guarded/],
    [(_, app) => (app.ports[0].hostPort = 3000), /3000 is guarded, so it cannot have a hostPort/],
    [(_, app) => app.ports.push({ containerPort: 4180 }), /4180 clashes with the sidecar's/],
  ]) {
    assert.match(await refusal(podNamed('refused', change)), reason);
  }
  assert.match(await refusal(hello('kube-system').pod), /get no sidecar/);
  assert.match(await refusal('label pod client -n apps wicket.auth/gate=hello'), /cannot change on a pod/);
  assert.match(await refusal('label pods -n apps -l app=hello wicket.auth/gate-'), /cannot change on a pod/);
});

test('a second admission changes nothing, and the marker alone proves nothing', async () => {
  const once = await admitted(podNamed('twice'));
  assert.deepEqual((await admitted(once)).spec, once.spec);
  const marked = podNamed('marked');
  marked.metadata.annotations = once.metadata.annotations;
  assert.deepEqual(
    (await admitted(marked)).spec.initContainers.map(({ name }) => name),
    ['wicket-capture', 'wicket-sidecar'],
  );
});

test("beside a mesh's injection, in either order, the mesh delivers to the sidecar", async () => {
  const proxy = {
    name: 'mesh-proxy',
    image: 'busybox:1.37',
    env: [{ name: 'POD_IP', valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } }],
    command: ['nc', '-ll', '-p', '15006', '-e', 'nc', '$(POD_IP)', '3000'],
    readinessProbe: { tcpSocket: { port: 3000 }, periodSeconds: 1 },
  };
  function change(spec, metadata) {
    if (!spec.containers.some(({ name }) => name === proxy.name)) spec.containers.push(proxy);
    if (metadata.name === 'damaged') delete spec.initContainers;
  }
  for (const name of ['0-mesh', 'mesh']) {
    await withWebhook({ namespace: 'apps', name, change }, async () => {
      const pod = await startPod(podNamed(name));
      assert.equal(pod.spec.containers[1].readinessProbe.httpGet.port, 4181);
      const url = `http://${pod.status.podIP}:15006`;
      assert.deepEqual([await status(url), await status(url, token)], [401, 200]);
      assert.match(await inPod(name, 'wget -qO- http://127.0.0.1:4180 2>&1 || true'), /401/);
      assert.match(await refusal(podNamed('damaged')), /is missing: another webhook has changed the pod/);
      await kubectl(`delete pod ${name} -n apps --wait=false`);
    });
  }
});

test('a restricted namespace with a quota takes capture: Ports, under any user', async () => {
  await namespace('locked', RESTRICTED);
  const app = hello('locked');
  const { spec } = app.deployment.spec.template;
  spec.securityContext = { runAsNonRoot: true, runAsUser: 1000680000, seccompProfile: { type: 'RuntimeDefault' } };
  Object.assign(spec.containers[0], {
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
    resources: { requests: { cpu: '10m' }, limits: { memory: '32Mi' } },
  });
  const hard = { 'requests.cpu': '1', 'requests.memory': '1Gi', 'limits.memory': '1Gi' };
  await apply(
    { apiVersion: 'v1', kind: 'ResourceQuota', metadata: { name: 'quota', namespace: 'locked' }, spec: { hard } },
    app.gate,
  );
  assert.match(condition(await reaches('gate hello -n locked', 'CaptureForbidden')).message, /Choose capture: Ports/);

  app.gate.spec.capture = 'Ports';
  const url = await cluster.deploy(app);
  assert.deepEqual([await status(url), await status(url, token)], [401, 200]);
  assert.equal((await get('endpointslices -n locked')).items[0].ports[0].port, 4180);
  assert.deepEqual(
    (await get('networkpolicy wicket-hello -n locked')).spec.ingress[0].ports.map(({ port }) => port),
    [4180, 4181],
  );

  await patch('service hello -n locked', { ports: [{ port: 80, targetPort: 3000 }] });
  assert.equal(condition(await reaches('gate hello -n locked', 'Exposed'), 'Exposed').status, 'True');
  await kubectl('delete service hello -n locked');
  await reaches('gate hello -n locked');
});

test('the sidecar serves TLS from a Secret', async () => {
  await namespace('secure');
  const { gate, page, pod } = hello('secure', { tls: { secretName: 'tls' } });
  const { ca, cert, key } = await certificateFor('192.0.2.1');
  await apply(secret('secure/tls', { 'tls.crt': cert, 'tls.key': key }), gate, page);
  const { podIP } = (await startPod(pod)).status;
  const options = {
    ca,
    checkServerIdentity: () => undefined,
    agent: false,
    headers: { authorization: `Bearer ${token}` },
  };
  const [response] = await once(httpsGet(`https://${podIP}:3000`, options), 'response');
  assert.equal(response.resume().statusCode, 200);
});

test("the manual's forward-auth Deployment answers checks", async () => {
  const [deployment, service] = parseAllDocuments(yamlBlocks('docs/forward-auth.md')[0]).map((document) =>
    document.toJS(),
  );
  const [{ spec }] = await cluster.pods('apps', 'app=hello');
  const [container] = deployment.spec.template.spec.containers;
  Object.assign(container, {
    image: spec.initContainers[0].image,
    args: container.args.map((arg) => arg.replace('default/', 'apps/')),
  });
  container.readinessProbe.periodSeconds = 1;
  for (const object of [deployment, service]) object.metadata.namespace = 'apps';
  await apply(resource('Gate', 'apps/wiki', { urls: ['http://wiki.example.com'], port: 3000 }), deployment, service);
  await cluster.rolledOut('apps', deployment.metadata.name);
  const check = `${await cluster.serviceUrl('apps', service.metadata.name)}/check/envoy/page`;
  await turns(check, token, 200);
  assert.equal(await status(check), 401);
});

test('a namespace can require a Gate on all its pods', async () => {
  await kubectl('label namespace secure wicket.auth/require-gate=true');
  const { pod } = hello('secure');
  pod.metadata.name = 'another';
  await admitted(pod);
  pod.metadata.labels = {};
  assert.match(await refusal(pod), /requires the label wicket.auth\/gate/);
});

test('status and doctor name the pods that run without a sidecar', async () => {
  await cluster.withoutWebhooks(async () => {
    await apply(podNamed('bare', (_, app) => app.ports.push({ containerPort: 9100 })));
    assert.match((await run(WICKET, ['doctor'])).stdout, /FAIL webhook\n.*admitted without a sidecar/);
  });
  const { status: found } = await reaches('gate hello -n apps', 'UnguardedPods');
  assert.deepEqual([found.pods.unguarded, found.unguardedPorts], [['bare'], [9100]]);
  const { code, stdout } = await run(WICKET, ['doctor']);
  assert.equal(code, 1);
  assert.match(stdout, /FAIL pods\n +apps\/bare runs without a sidecar\n +Replace these pods/);
  await kubectl('delete pod bare -n apps --wait=false');
  await reaches('gate hello -n apps');
});

test('without the operator, only labelled pods are refused', async () => {
  await cluster.scaleOperator(0);
  assert.match(await refusal(podNamed('labelled')), /failed calling webhook/);
  const unrelated = podNamed('unrelated');
  unrelated.metadata.labels = {};
  await admitted(unrelated);
  assert.match((await run(WICKET, ['doctor'])).stdout, /FAIL operator\n +0 of 1 replicas/);
  await cluster.scaleOperator(1);
  await until(() => admitted(podNamed('labelled')));
});
