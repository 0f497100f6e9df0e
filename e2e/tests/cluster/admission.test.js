// Injection beside other admission steps: webhooks, policies, quotas and LimitRanges.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import * as cluster from '../../lib/cluster.js';
import { condition } from '../../lib/resources.js';
import { withPolicy, withWebhook } from './support/admission.js';

const { admitted, apply, get, hello, kubectl, namespace, reaches, refusal, status, until } = cluster;
/** Before Wicket's webhook, and after it. */
const ORDERS = ['0-other', 'other'];
const sidecarOf = (spec) => spec.initContainers?.find(({ name }) => name === 'wicket-sidecar');
const allContainers = (spec) => [...(spec.initContainers ?? []), ...spec.containers];
const inNamespace = (kind, name, spec) => ({ apiVersion: 'v1', kind, metadata: { name, namespace: name }, spec });

after(cluster.uninstall);
await cluster.install();
const token = await cluster.memberWithToken('ci');
await namespace('apps');
const { gate, page, pod } = hello('apps');
await apply(gate, page);

test("a mirror's image and a policy engine's limits are kept, from a webhook in either order", async () => {
  function change(spec) {
    for (const container of allContainers(spec)) {
      container.image = `mirror.example.com/${container.image.split('/').at(-1)}`;
      container.resources = { limits: { cpu: '300m', memory: '64Mi' } };
    }
  }
  for (const [name, reinvocationPolicy] of [
    [ORDERS[0], 'IfNeeded'],
    [ORDERS[1], 'IfNeeded'],
    [ORDERS[1], 'Never'],
  ]) {
    await withWebhook({ namespace: 'apps', name, reinvocationPolicy, change }, async () => {
      const containers = allContainers((await admitted(pod)).spec);
      assert.deepEqual(
        containers.map(({ image, resources }) => `${image.split('/')[0]} ${resources.limits.memory}`),
        Array(3).fill('mirror.example.com 64Mi'),
      );
    });
  }
});

test("a pod's own author chooses no registry, with or without a Gate", async () => {
  const copy = await admitted(pod);
  const { image } = sidecarOf(copy.spec);
  sidecarOf(copy.spec).image = `own.example.com/${image.split('/').at(-1)}`;
  for (const gate of ['hello', 'absent']) {
    copy.metadata.labels['wicket.auth/gate'] = gate;
    assert.equal(sidecarOf((await admitted(copy)).spec).image, image);
  }
});

test('a webhook that would weaken the guard gets the pod refused, by the name of the field', async () => {
  const weakenings = {
    args: (sidecar) => sidecar.args.push('--forward-auth'),
    image: (sidecar) => (sidecar.image = 'busybox:1.37'),
    env: (sidecar) => sidecar.env.push({ name: 'WICKET_LISTEN', value: '[::]:1' }),
    volumeMounts: (sidecar) => (sidecar.volumeMounts[0].name = 'page'),
    securityContext: (sidecar) => (sidecar.securityContext.readOnlyRootFilesystem = false),
  };
  const change = (spec, { labels }) => sidecarOf(spec) && weakenings[labels.weaken](sidecarOf(spec));
  for (const name of ORDERS) {
    await withWebhook({ namespace: 'apps', name, change }, async () => {
      for (const weaken of Object.keys(weakenings)) {
        const metadata = { ...pod.metadata, labels: { ...pod.metadata.labels, weaken } };
        assert.match(await refusal({ ...pod, metadata }), new RegExp(`wicket-sidecar has another ${weaken}`));
      }
    });
  }
});

test('the same holds for a MutatingAdmissionPolicy', async () => {
  const mirror = "image: 'mirror.example.com/' + c.image.split('/')[size(c.image.split('/')) - 1]";
  await withPolicy(
    'apps',
    `${mirror}, resources: Object.spec.initContainers.resources{limits: {'cpu': '300m'}}`,
    async () => {
      const { image, resources } = sidecarOf((await admitted(pod)).spec);
      assert.deepEqual([image.split('/')[0], resources.limits.cpu], ['mirror.example.com', '300m']);
    },
  );
  await withPolicy(
    'apps',
    "env: [Object.spec.initContainers.env{name: 'WICKET_FORWARD_AUTH', value: 'true'}]",
    async () => assert.match(await refusal(pod), /wicket-sidecar has another env, WICKET_FORWARD_AUTH/),
  );
});

/** Moves every probe to an agent, as Istio's injector does. The agent calls the pod's own address. */
function injectIstio(spec, field) {
  const probers = {};
  for (const container of allContainers(spec)) {
    for (const [kind, end] of Object.entries({
      readinessProbe: 'readyz',
      livenessProbe: 'livez',
      startupProbe: 'startupz',
    })) {
      const { httpGet } = container[kind] ?? {};
      if (!httpGet) continue;
      const path = `/app-health/${container.name}/${end}`;
      const port = container.ports.find(({ name }) => name === httpGet.port)?.containerPort ?? httpGet.port;
      probers[path] = { httpGet: { path: httpGet.path, port } };
      container[kind].httpGet = { path, port: 15020 };
    }
  }
  const answer = `read -r _ path _; while read -r line && [ \${#line} -gt 1 ]; do :; done
    target=$(echo "$ISTIO_KUBE_APP_PROBERS" | sed -E 's|.*"'$path'":[^}]*"path":"([^"]*)","port":([0-9]+).*|\\2\\1|')
    wget -qO /dev/null "http://$POD_IP:$target" && printf 'HTTP/1.0 200 OK\\r\\n\\r\\n'`;
  const proxy = {
    name: 'istio-proxy',
    image: 'busybox:1.37',
    command: ['nc', '-ll', '-p', '15020', '-e', 'sh', '-c', answer],
    env: [
      { name: 'POD_IP', valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } },
      { name: 'ISTIO_KUBE_APP_PROBERS', value: JSON.stringify(probers) },
    ],
  };
  if (field === 'containers') spec.containers.push(proxy);
  else spec.initContainers = [{ ...proxy, restartPolicy: 'Always' }, ...(spec.initContainers ?? [])];
}

test("Istio's rewritten probes are kept and pass, in either order and for both kinds of its proxy", async () => {
  const change = (spec, { labels }) => labels.proxy && injectIstio(spec, labels.proxy);
  for (const name of ORDERS) {
    await withWebhook({ namespace: 'apps', name, reinvocationPolicy: 'Never', change }, async () => {
      const start = (proxy) => {
        const metadata = {
          ...pod.metadata,
          name: `${name}-${proxy.toLowerCase()}`,
          labels: { 'wicket.auth/gate': 'hello', proxy },
        };
        return cluster.startPod({ ...pod, metadata });
      };
      for (const { spec, status: started } of await Promise.all(['containers', 'initContainers'].map(start))) {
        assert.equal(spec.containers[0].readinessProbe.httpGet.port, 15020);
        assert.equal(sidecarOf(spec).readinessProbe.httpGet.port, name === 'other' ? 15020 : 4181);
        const url = `http://${started.podIP}:3000`;
        assert.deepEqual([await status(url), await status(url, token)], [401, 200]);
      }
    });
  }
  await kubectl('delete pods -n apps --all --wait=false');
});

const RESOURCES = { requests: { cpu: '100m', memory: '32Mi' }, limits: { cpu: '100m', memory: '32Mi' } };

test('LimitRanges are met with no setting', async () => {
  await namespace('ranged');
  const app = hello('ranged');
  app.pod.spec.containers[0].resources = RESOURCES;
  await apply(app.gate);
  for (const limit of [
    { type: 'Container', max: { cpu: '150m', memory: '64Mi' } },
    { type: 'Container', min: { cpu: '50m', memory: '24Mi' } },
    { type: 'Container', maxLimitRequestRatio: { cpu: '1.5', memory: '3' }, default: { cpu: '4' } },
    { type: 'Pod', max: { cpu: '250m', memory: '128Mi' }, maxLimitRequestRatio: { cpu: '1', memory: '1' } },
  ]) {
    await apply(inNamespace('LimitRange', 'ranged', { limits: [limit] }));
    // The API server's own cache of LimitRanges must have this one too.
    const outside = structuredClone(app.pod);
    outside.metadata.labels = {};
    outside.spec.containers[0].resources = { requests: { cpu: '1m' }, limits: { cpu: '9' } };
    const sign = { Container: limit.min ? /minimum/ : limit.max ? /maximum/ : /ratio per Container/, Pod: /per Pod/ };
    await until(async () => sign[limit.type].test(await refusal(outside, '--dry-run=server')));
    assert.ok(sidecarOf((await admitted(app.pod)).spec), JSON.stringify(limit));
  }
});

test('the sidecar shares the resources of a pod that has its own', async () => {
  const shared = structuredClone(pod);
  shared.spec.resources = RESOURCES;
  shared.spec.containers[0].resources = RESOURCES;
  assert.deepEqual(sidecarOf((await admitted(shared)).spec).resources.requests, { cpu: '0', memory: '0' });
});

test('a quota on CPU limits is met, and one that is used up shows in the status until there is room', async () => {
  await namespace('metered');
  const quota = (cpu) =>
    inNamespace('ResourceQuota', 'metered', { hard: { 'limits.cpu': cpu, 'requests.memory': '1Gi' } });
  const app = hello('metered');
  app.deployment.spec.template.spec.containers[0].resources = RESOURCES;
  await apply(quota('500m'));
  await until(async () => (await get('resourcequota metered -n metered')).status.used);
  assert.equal(await status(await cluster.deploy(app), token), 200);
  await reaches('gate hello -n metered');

  await kubectl('scale deployment/hello -n metered --replicas 2');
  assert.match(
    condition(await reaches('gate hello -n metered', 'PodsRefused')).message,
    /ReplicaSet hello-\w+ are refused: exceeded quota: metered.*limits.cpu.*Raise the quota/,
  );
  await apply(quota('1'));
  await reaches('gate hello -n metered');
});

test('the refusal of other workloads, which have no condition for it, shows too', async () => {
  await namespace('refused');
  const { gate, deployment } = hello('refused');
  const { selector, template } = deployment.spec;
  template.spec.serviceAccountName = 'absent';
  await apply(gate);
  for (const [apiVersion, kind, spec] of [
    ['apps/v1', 'StatefulSet', { selector, template }],
    ['apps/v1', 'DaemonSet', { selector, template }],
    ['batch/v1', 'Job', { template: { ...template, spec: { ...template.spec, restartPolicy: 'Never' } } }],
  ]) {
    await apply({ apiVersion, kind, metadata: deployment.metadata, spec });
    const { message } = condition(await reaches('gate hello -n refused', 'PodsRefused'));
    assert.match(message, new RegExp(`${kind} hello are refused: .*"absent" not found`));
    await kubectl(`delete ${kind} hello -n refused`);
    await cluster.patch('gate hello -n refused', { outageGrace: `${kind.length}m` });
    await reaches('gate hello -n refused');
  }
});
