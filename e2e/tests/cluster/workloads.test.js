// ServiceAccounts' tokens, with the manual's recipes: a real CronJob, and a real Prometheus in a pod.
import assert from 'node:assert/strict';
import { realpathSync } from 'node:fs';
import { get as httpGet } from 'node:http';
import { once } from 'node:events';
import { basename } from 'node:path';
import { after, test } from 'node:test';

import { parse, parseAllDocuments } from 'yaml';

import { audit, call } from '../../lib/api.js';
import { certificateFor } from '../../lib/certificates.js';
import * as cluster from '../../lib/cluster.js';
import { blocks, yamlBlocks } from '../../lib/manual.js';
import { WICKET, run, succeed } from '../../lib/programs.js';
import { bearer, condition, resource, secret } from '../../lib/resources.js';
import { CLAIMS, SUBJECT, forged, startWorkloadIssuer } from '../../lib/workload-issuer.js';

const { apply, get, kubectl, patch, reaches, refusal, status, turns, until } = cluster;
const AUDIENCE = 'wicket.auth/gates/apps/hello';
const inApps = (text) => text.replaceAll('default/hello', 'apps/hello').replaceAll('hello.default.', 'hello.apps.');
const recipes = yamlBlocks('docs/workloads.md').map((text) => parseAllDocuments(inApps(text)).map((doc) => doc.toJS()));
const [JOB, [METRICS_ROUTE], SCRAPER] = recipes;
const [MOUNT, SCRAPE_CONFIG] = blocks('docs/workloads.md', 'yml').map(inApps);

after(cluster.uninstall);
const { portal, admin } = await cluster.install();
await Promise.all(['apps', 'jobs', 'monitoring'].map((name) => cluster.namespace(name)));
const hello = cluster.hello('apps', {
  routes: [...METRICS_ROUTE.routes, { path: '/cgi-bin/public.cgi', public: true }],
});
hello.page.data['public.cgi'] = hello.page.data['index.cgi'];
hello.page.data['stream.cgi'] =
  "#!/bin/sh\nprintf 'Content-Type: text/event-stream\\r\\n\\r\\n'\nwhile printf 'data: tick\\n\\n'; do sleep 1; done\n";
const [application] = hello.deployment.spec.template.spec.containers;
application.command = ['sh', '-c', 'echo "jobs 3" >/www/metrics; exec httpd -f -p 3000 -h /www'];
const app = await cluster.deploy(hello);
// The CronJob goes first, since it waits for the next minute.
await apply(JOB);

const account = (path) => {
  const [namespace, name] = path.split('/');
  return { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name, namespace } };
};
const declare = async (name, workloads, reason) => {
  await apply(resource('Member', `wicket/${name}`, { workloads }));
  return reaches(`member ${name} -n wicket`, reason);
};
const mint = async (name, audience = AUDIENCE, ...flags) =>
  (await kubectl(`create token ${name} -n jobs`, ...(audience ? ['--audience', audience] : []), ...flags)).trim();
const detail = async (token) => (await call(app, { token })).body.detail;

/** A pod that sleeps through its grace period, with the token that the kubelet gave it. */
async function startCaller(name, serviceAccountName) {
  const { spec } = structuredClone(JOB.at(-1).spec.jobTemplate.spec.template);
  Object.assign(spec, { serviceAccountName, terminationGracePeriodSeconds: 10 }).containers[0].command = [
    'sleep',
    'inf',
  ];
  await cluster.startPod({ apiVersion: 'v1', kind: 'Pod', metadata: { name, namespace: 'jobs' }, spec });
  return kubectl(`exec ${name} -n jobs -- cat /wicket/token`);
}

async function openStream(token) {
  const [response] = await once(httpGet(`${app}/cgi-bin/stream.cgi`, { headers: bearer(token) }), 'response');
  assert.equal(response.statusCode, 200);
  const closedAt = new Promise((resolve) =>
    response.on('error', () => {}).on('close', () => resolve(performance.now())),
  );
  return { closedAt, response: response.resume() };
}

/** Sums the API server's metrics of this name whose labels include all these. */
async function apiServerCount(name, ...labels) {
  const lines = (await kubectl('get --raw /metrics')).split('\n');
  const matching = lines.filter((line) => line.startsWith(`${name}{`) && labels.every((label) => line.includes(label)));
  return matching.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

const reviews = () => apiServerCount('apiserver_request_total', 'resource="tokenreviews"');

test('admission refuses a rule that pins no claim, and warns of one that a stranger could satisfy', async () => {
  const issuer = 'https://token.actions.githubusercontent.com';
  const member = (entry) => resource('Member', 'wicket/bad', { workloads: [entry] });
  for (const [entry, message] of [
    [{ issuer }, /must pin at least one claim/],
    [{ issuer, claims: {} }, /must pin at least one claim/],
    [{ issuer, claims: { aud: AUDIENCE } }, /must pin at least one claim/],
    [{ issuer, claims: { sub: '' } }, /at least 1 char/],
    [{ issuer, claims: CLAIMS, serviceAccount: 'jobs/a' }, /exactly one of/],
    [{ serviceAccount: 'jobs/*' }, /namespace\/name/],
    [{ serviceAccount: 'jobs/a', claims: CLAIMS }, /go with issuer/],
    [{ serviceAccount: 'jobs/a', scopes: ['admin'] }, /cannot have admin/],
  ]) {
    assert.match(await refusal(member(entry)), message);
  }
  const loose = member({ issuer, claims: { ref: 'refs/heads/main' } });
  assert.match(await refusal(loose, '--dry-run=server', '--warnings-as-errors'), /pin repository_id/);
});

test('a token that is not for this Gate and a claimed account is refused with its reason, and costs no review', async () => {
  await apply(account('jobs/stranger'), secret('jobs/anchor', {}));
  await reaches('member reports -n wicket');
  const good = await mint('reports');
  const cases = [
    [await mint('stranger'), /no Member's workloads match the ServiceAccount jobs\/stranger/],
    [await mint('reports', 'wicket.auth/gates/apps/other'), /meant for another Gate/],
    [await mint('reports', 'wicket.auth/link'), /meant for the sidecar's link/],
    [await mint('reports', null), /meant for the API server/],
    [await mint('reports', AUDIENCE, '--audience', 'https://kubernetes.default.svc'), /and no other/],
    [await mint('reports', AUDIENCE, '--bound-object-kind=Secret', '--bound-object-name=anchor'), /bound to a Secret/],
    [forged(good), /signature is not this cluster's/],
    [good.slice(0, good.lastIndexOf('.')), /has no signature/],
    [forged(good, { exp: 1 }), /has expired/],
  ];
  const before = await reviews();
  for (const [token, reason] of cases) {
    assert.equal(await status(app, token), 401);
    assert.match(await detail(token), reason);
  }
  const flood = await Promise.all(Array.from({ length: 200 }, () => status(app, forged(good))));
  assert.deepEqual(new Set(flood), new Set([401]));
  for (let count = 0; count < 20; count++) {
    assert.equal(await status(`${app}/cgi-bin/public.cgi`, await mint('reports', 'the-application')), 200);
  }
  // The CronJob's pod and the sidecar's own token may each add one.
  assert.ok((await reviews()) - before <= 3);
  await until(async () => {
    const records = await audit(portal, admin, { action: 'workload.refused' });
    return cases.every(([, reason]) => records.some(({ metadata }) => reason.test(metadata.reason)));
  });
});

test('each way of taking access away closes the stream within a second, and no other', async (t) => {
  const entries = [{ serviceAccount: 'jobs/worker' }];
  await apply(account('jobs/worker'));
  const bystander = await openStream(await mint('reports'));
  const replace = () =>
    succeed('kubectl', ['replace', '--force', '-f', '-'], { input: JSON.stringify(account('jobs/worker')) });
  for (const [name, takeAway, reason] of [
    ['pod', () => kubectl('delete pod pod -n jobs --wait=false'), /pod jobs\/pod has been deleted/],
    ['account', replace, /ServiceAccount jobs\/worker has been deleted/],
    ['entry', () => patch('member worker -n wicket', { workloads: null }), /no Member's workloads match/],
    ['suspension', () => patch('member worker -n wicket', { suspended: true }), /is suspended/],
  ]) {
    await declare('worker', entries);
    const token = await startCaller(name, 'worker');
    // As the kubelet makes when it rotates. The API server then remembers its review, which Wicket has not asked for yet.
    const next = await mint('worker', AUDIENCE, '--bound-object-kind=Pod', `--bound-object-name=${name}`);
    const review = {
      apiVersion: 'authentication.k8s.io/v1',
      kind: 'TokenReview',
      spec: { token: next, audiences: [AUDIENCE] },
    };
    await succeed('kubectl', ['create', '-f', '-'], { input: JSON.stringify(review) });
    const stream = await openStream(token);
    await takeAway();
    const takenAt = performance.now();
    const took = Math.round((await stream.closedAt) - takenAt);
    t.diagnostic(`${name}: the stream closed ${took} ms after kubectl returned`);
    assert.ok(took < 1000);
    assert.match(await detail(token), reason);
    assert.equal(await status(app, next), 401);
  }
  assert.ok(!bystander.response.closed);
  bystander.response.destroy();
  await patch('member worker -n wicket', { suspended: false });
  await turns(app, await mint('worker'), 200);
});

test('a pod that the kubelet has ended loses access, although nobody deletes it', async () => {
  const token = await startCaller('failed', 'reports');
  const stream = await openStream(token);
  await patch('pod failed -n jobs', { activeDeadlineSeconds: 1 });
  await stream.closedAt;
  assert.equal((await get('pod failed -n jobs')).status.phase, 'Failed');
  assert.match(await detail(token), /has finished/);
  const unseen = await mint('reports', AUDIENCE, '--bound-object-kind=Pod', '--bound-object-name=failed');
  assert.match(await detail(unseen), /has finished/);
});

test('a pod that is deleted while the operator is away loses access when it returns', async () => {
  const [gone, kept] = [await startCaller('gone', 'reports'), await startCaller('kept', 'reports')];
  assert.deepEqual([await status(app, gone), await status(app, kept)], [200, 200]);
  await cluster.scaleOperator(0);
  await kubectl('delete pod gone -n jobs --force');
  await cluster.scaleOperator(1);
  await turns(app, gone, 401);
  assert.equal(await status(app, kept), 200);
});

test('only accounts with a token in use are watched', async () => {
  const watched = () =>
    apiServerCount('apiserver_longrunning_requests', 'resource="serviceaccounts"', 'scope="resource"');
  await until(async () => (await watched()) === 2);
  await apply(account('jobs/idle'));
  await declare('idle', [{ serviceAccount: 'jobs/idle' }]);
  assert.equal(await watched(), 2);
  await kubectl('delete serviceaccount worker -n jobs');
  await until(async () => (await watched()) === 1);
});

test('two Members that claim one account are both in conflict, and neither has it until one lets go', async () => {
  const token = await mint('idle');
  await turns(app, token, 200);
  const rival = await declare('rival', [{ serviceAccount: 'jobs/idle' }], 'WorkloadConflict');
  assert.match(condition(rival).message, /the Member idle claims jobs\/idle too/);
  await reaches('member idle -n wicket', 'WorkloadConflict');
  await turns(app, token, 401);
  const explain = () => run(WICKET, 'explain --gate apps/hello --service-account jobs/idle GET /'.split(' '));
  assert.match((await explain()).stdout, /Refused with 401: more than one Member/);

  await kubectl('delete member idle -n wicket');
  await reaches('member rival -n wicket');
  await until(async () => /HTTP_X_USER_NAME=rival/.test((await call(app, { token })).body));
  assert.match((await explain()).stdout, /Allowed: .* as rival/);
});

test('an outside issuer with a private CA is verified from the cluster', async (t) => {
  const tls = await certificateFor(cluster.HOST);
  const issuer = await startWorkloadIssuer({ host: cluster.HOST, tls });
  t.after(() => issuer.stop());
  await apply(secret('wicket/issuer-ca', { 'ca.crt': tls.ca }));
  await declare('ci', [{ issuer: issuer.url, claims: CLAIMS, caBundleRef: { name: 'issuer-ca' } }]);
  const token = await issuer.token(AUDIENCE);
  assert.ok((await call(app, { token })).body.includes(`HTTP_X_WORKLOAD=${SUBJECT}\n`));
  await kubectl('delete secret issuer-ca -n wicket');
  await turns(app, token, 503);
});

test("the manual's Prometheus scrapes with a projected token, and is refused with its default one", async () => {
  const { volumes, volumeMounts } = parse(MOUNT);
  const container = { name: 'prometheus', image: 'busybox:1.37', command: ['sleep', 'inf'], volumeMounts };
  const spec = { serviceAccountName: 'prometheus', terminationGracePeriodSeconds: 0, containers: [container], volumes };
  await apply(SCRAPER, account('monitoring/prometheus'));
  const metadata = { name: 'prometheus', namespace: 'monitoring' };
  const pod = await cluster.startPod({ apiVersion: 'v1', kind: 'Pod', metadata, spec });

  // The cluster has no registry, so the program and its libraries are copied in.
  const program = (await succeed('which', ['prometheus'])).trim();
  const libraries = (await succeed('ldd', [program])).match(/\/\S+/g);
  for (const file of [program, ...libraries]) {
    await kubectl('cp', realpathSync(file), `monitoring/prometheus:/${basename(file)}`);
  }
  const [job] = parse(SCRAPE_CONFIG).scrape_configs;
  const credentials_file = '/var/run/secrets/kubernetes.io/serviceaccount/token';
  const jobs = [job, { ...job, job_name: 'default-token', authorization: { credentials_file } }];
  const config = JSON.stringify({ global: { scrape_interval: '1s' }, scrape_configs: jobs });
  const start = `/${basename(libraries.at(-1))} --library-path / /prometheus --config.file=/config --storage.tsdb.path=/data`;
  await succeed(
    'kubectl',
    ['exec', '-i', 'prometheus', '-n', 'monitoring', '--', 'sh', '-c', `cat >/config; ${start} >/log 2>&1 &`],
    {
      input: config,
    },
  );

  const ask = async (path) => (await call(`http://${pod.status.podIP}:9090/api/v1/${path}`)).body.data;
  await until(async () => (await ask('query?query=jobs{job="hello"}')).result[0].value[1] === '3');
  await until(async () =>
    /401/.test((await ask('targets')).activeTargets.find(({ labels }) => labels.job !== 'hello').lastError),
  );
});

test("the manual's CronJob is seen as its Member and its ServiceAccount", async () => {
  const printed = await until(async () => {
    const [pod] = (await get('pods -n jobs -l job-name --field-selector status.phase=Succeeded')).items;
    return kubectl(`logs ${pod.metadata.name} -n jobs`);
  });
  assert.match(printed, /HTTP_X_USER_NAME=reports\n[^]*HTTP_X_WORKLOAD=jobs\/reports\n/);
  assert.doesNotMatch(printed, /AUTHORIZATION/);
});
