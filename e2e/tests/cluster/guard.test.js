// `wicket guard` and `wicket unguard`, on workloads that know nothing of Wicket.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';

import { parseAllDocuments } from 'yaml';

import * as cluster from '../../lib/cluster.js';
import { WICKET, run, succeed } from '../../lib/programs.js';

const { apply, get, kubectl, status, turns } = cluster;
const LABEL = 'wicket.auth/gate';
let token;

before(async () => {
  await cluster.install();
  token = await cluster.memberWithToken('ci');
});
after(() => cluster.uninstall());

/** Runs the application, unlabelled, in a new namespace. `change` may edit its objects first. */
async function site(namespace, { labels, change = () => {} } = {}) {
  await cluster.namespace(namespace, labels);
  const { deployment, page, service } = cluster.hello(namespace);
  delete deployment.spec.template.metadata.labels[LABEL];
  deployment.spec.template.spec.terminationGracePeriodSeconds = 1;
  change({ deployment, service });
  await apply(page, service, deployment);
  const workload = `${deployment.kind.toLowerCase()}/hello`;
  await kubectl(`rollout status ${workload} -n ${namespace} --timeout=180s`);
  const wicket = async (code, ...args) => {
    const outcome = await run(WICKET, [...args, '-n', namespace]);
    assert.equal(outcome.code, code, outcome.output);
    return outcome;
  };
  return {
    deployment,
    wicket,
    app: await cluster.serviceUrl(namespace, 'hello'),
    guard: (code, ...args) => wicket(code, 'guard', workload, '--url', `https://${namespace}.example.com`, ...args),
    unguard: (code, ...args) => wicket(code, 'unguard', workload, ...args),
    gates: async () => (await get(`gates -n ${namespace}`)).items,
    generation: async () => (await get(`${workload} -n ${namespace}`)).metadata.generation,
  };
}

describe('each in a namespace of its own', { concurrency: 2 }, () => {
  test('a live service is observed first, and then enforced without a restart', async () => {
    const { app, guard, generation } = await site('live');
    assert.match(
      (await guard(0, '--mode', 'observe')).stdout,
      /lets everyone in[^]*console\/gates\/live\/hello\/observed/,
    );
    await turns(app, undefined, 200);
    assert.match(await kubectl('get gates -n live'), /MODE[^]*Observe/);
    assert.match(await kubectl('logs -n live deployment/hello -c wicket-sidecar'), /"would_refuse":"no-credential"/);
    assert.match((await run(WICKET, ['doctor'])).stdout, /warn modes\n.*live\/hello/);

    const before = await generation();
    assert.match((await guard(0)).stdout, /lets everyone in/, 'running it again keeps the mode');
    await guard(0, '--mode', 'Enforce');
    await turns(app, undefined, 401);
    assert.deepEqual([await status(app, token), await generation()], [200, before]);
  });

  test('where NET_ADMIN is forbidden, the port gets a name and the Service uses it', async () => {
    const { app, guard, unguard, gates } = await site('baseline', {
      labels: { 'pod-security.kubernetes.io/enforce': 'baseline' },
      change({ deployment, service }) {
        const [container] = deployment.spec.template.spec.containers;
        delete container.ports;
        container.readinessProbe.httpGet.port = service.spec.ports[0].targetPort = 3000;
      },
    });
    assert.match((await guard(1, '--capture', 'redirect')).stderr, /forbids the NET_ADMIN.*Nothing was changed/);
    assert.match((await guard(0)).stderr, /capture: Ports[^]*Service hello now uses the port's name, http/);
    await turns(app, undefined, 401);
    assert.equal(await status(app, token), 200);

    await unguard(0);
    await turns(app, undefined, 200);
    assert.deepEqual(await gates(), []);
    await cluster.until(async () => (await get('networkpolicies -n baseline')).items.length === 0);
  });

  test('a dry run changes nothing, and prints manifests that guard the workload', async () => {
    const { app, guard, unguard, gates, generation } = await site('git');
    const { stdout } = await guard(0, '--dry-run', '-o', 'yaml');
    assert.deepEqual([await gates(), await generation()], [[], 1]);
    const [gate, deployment, ...rest] = parseAllDocuments(stdout).map((document) => document.toJS());
    assert.deepEqual([gate.spec, rest], [{ urls: ['https://git.example.com'], port: 3000, cache: 'Private' }, []]);
    assert.equal(deployment.spec.template.metadata.labels[LABEL], 'hello');
    assert.doesNotMatch(stdout, /resourceVersion|uid:|managedFields|status:|last-applied/);
    await succeed('kubectl', ['apply', '-f', '-'], { input: stdout });
    // Until the old pod has gone, it answers some requests.
    await cluster.rolledOut('git', 'hello');
    await cluster.until(async () => (await get('pods -n git')).items.length === 1);
    await turns(app, undefined, 401);

    await kubectl('label namespace git wicket.auth/require-gate=true');
    assert.match((await unguard(1)).stderr, /would be refused. Nothing was changed/);
    assert.equal(await status(app), 401);
  });

  test('doctor warns of guarded answers that a CDN may keep, until the Gate makes them private', async () => {
    const { app, guard } = await site('cdn', {
      change({ deployment }) {
        const answer = 'HTTP/1.1 200 OK\\r\\nCache-Control: s-maxage=60\\r\\nContent-Length: 0\\r\\n\\r\\n';
        const script = `while read -r line && [ \${#line} -gt 1 ]; do :; done; printf '${answer}'`;
        const [container] = deployment.spec.template.spec.containers;
        Object.assign(container, { command: ['nc', '-ll', '-p', '3000', '-e', 'sh', '-c', script], args: [] });
      },
    });
    await guard(0);
    const setCache = (cache) => kubectl('patch gate hello -n cdn --type merge -p', JSON.stringify({ spec: { cache } }));
    const warns = async () => /warn caching\n.*cdn\/hello/.test((await run(WICKET, ['doctor'])).stdout);
    await setCache(null);
    await cluster.until(async () => (await status(app, token)) === 200 && warns());
    await setCache('Private');
    assert.equal(await warns(), false);
  });

  test('a Gate that cannot work is taken away again, before any pod is touched', async () => {
    const { wicket, guard, gates, generation, deployment } = await site('refused');
    await apply({ ...cluster.hello('refused').gate, metadata: { name: 'older', namespace: 'refused' } });
    await cluster.reaches('gate older -n refused');
    const taken = await wicket(1, 'guard', 'deploy/hello', '--url', 'http://refused.example.com');
    assert.match(taken.stderr, /older claim.*Nothing was changed/);
    assert.match((await guard(1, '--port', '4181')).stderr, /sidecar's own/);
    assert.match((await wicket(1, 'guard', 'deploy/nothing', '--url', 'http://a.example')).stderr, /no deployment/);
    assert.match((await wicket(2, 'guard', 'deploy/hello', '--url', 'http://a.example/?b')).stderr, /without a query/);
    assert.equal(await generation(), 1);

    deployment.spec.replicas = 0;
    deployment.spec.template.spec.hostNetwork = true;
    await apply(deployment);
    assert.match((await guard(1)).stderr, /would be refused.*hostNetwork.*Nothing was changed/);
    assert.deepEqual(
      (await gates()).map(({ metadata }) => metadata.name),
      ['older'],
    );
  });

  test('a run opens no other workload, and one that fails leaves the Gate as it was', async () => {
    const { app, wicket, guard, unguard, gates, deployment } = await site('pair');
    const beside = (name, labels, containerPort) => {
      const copy = structuredClone({ ...deployment, metadata: { name, namespace: 'pair' } });
      copy.spec.selector.matchLabels = copy.spec.template.metadata.labels = labels;
      copy.spec.template.spec.containers[0].ports[0].containerPort = containerPort;
      return copy;
    };
    await apply(beside('canary', { app: 'hello', track: 'canary' }, 3000), beside('api', { app: 'api' }, 8000));
    await kubectl('rollout status deployment/canary -n pair');
    assert.match((await guard(0)).stderr, /Service hello also leads to canary-.*stays open/);
    const share = (code, name, ...flags) =>
      wicket(code, 'guard', `deploy/${name}`, '--url', 'https://pair.example.com', '--gate', 'hello', ...flags);
    assert.match((await share(1, 'canary', '--mode', 'Observe')).stderr, /also guards deployment\/hello/);
    assert.match((await share(1, 'api')).stderr, /guards port 3000, but deployment\/api uses 8000/);
    await kubectl('delete deployment canary api -n pair');

    await apply({ ...cluster.hello('pair').gate, metadata: { name: 'rival', namespace: 'pair' } });
    await cluster.reaches('gate rival -n pair');
    const [before] = await gates();
    const taken = await wicket(1, 'guard', 'deploy/hello', '--url', 'http://pair.example.com', '--mode', 'Observe');
    assert.match(taken.stderr, /older claim.*Nothing was changed/);
    assert.deepEqual((await gates())[0].spec, before.spec);
    await turns(app, undefined, 401);

    await cluster.patch('gate hello -n pair', { access: { groups: ['sre'] } });
    assert.match((await unguard(0)).stdout, /stays, since it has been given rules of its own, such as access/);
  });

  test('a workload that would be left with no pod by a quota is not touched', async () => {
    const { guard, gates, generation } = await site('quota', {
      change({ deployment }) {
        deployment.spec.strategy = { type: 'Recreate' };
        deployment.spec.template.spec.containers[0].resources = { limits: { memory: '32Mi' } };
      },
    });
    await kubectl('create quota small -n quota --hard=limits.memory=64Mi');
    await cluster.until(async () => (await get('quota small -n quota')).status.used);
    assert.match((await guard(1)).stderr, /exceeded quota.*Nothing was changed/);
    assert.deepEqual([await gates(), await generation()], [[], 1]);
  });

  test('a StatefulSet is guarded, and its Gate stays while anything else would need it', async () => {
    const { app, guard, unguard, gates, deployment } = await site('shared', {
      change: ({ deployment }) => Object.assign(deployment, { kind: 'StatefulSet' }),
    });
    await guard(0);
    await turns(app, undefined, 401);
    const labels = { app: 'other', [LABEL]: 'hello' };
    const template = { ...deployment.spec.template, metadata: { labels } };
    const spec = { replicas: 0, selector: { matchLabels: { app: 'other' } }, template };
    await apply({ ...deployment, kind: 'Deployment', metadata: { name: 'other', namespace: 'shared' }, spec });

    assert.match((await unguard(0)).stdout, /stays, since deployment\/other uses it/);
    await turns(app, undefined, 200);
    await kubectl('delete deployment other -n shared');
    assert.match((await unguard(0)).stdout, /is deleted/);
    assert.deepEqual(await gates(), []);
    assert.match((await unguard(0)).stdout, /is not guarded/);
  });
});
