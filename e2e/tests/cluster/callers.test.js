// The manual's recipes for callers that have no credential. Prometheus is real, and the load balancer is its request.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { parse } from 'yaml';

import { call } from '../../lib/api.js';
import * as cluster from '../../lib/cluster.js';
import { yamlBlocks } from '../../lib/manual.js';
import { freePort } from '../../lib/ports.js';
import { WICKET, run } from '../../lib/programs.js';
import { serving, written } from '../../lib/proxies.js';

const { kubectl, patch, status, turns, until } = cluster;
const [HEALTH, METRICS, PEERS] = yamlBlocks('docs/health-checks.md').map((text) => parse(text));
const doctor = async () => (await run(WICKET, ['doctor'])).stdout;
const inPod = ({ metadata }, script) => kubectl(`exec ${metadata.name} -n apps -c app -- sh -c`, script);

after(cluster.uninstall);
await cluster.install();
await cluster.namespace('apps');
const app = cluster.hello('apps');
const [container] = app.deployment.spec.template.spec.containers;
const files = 'mkdir -p /site/cluster; cd /site; echo "jobs 3" >metrics; echo peer >cluster/ping; touch ready';
container.command = ['sh', '-c', `${files}; exec httpd -f -p 3000 -h /site`];
container.readinessProbe.httpGet.path = '/ready';
app.deployment.spec.replicas = 2;
await cluster.deploy(app);
const [pod, peer] = await cluster.pods('apps', 'app=hello');
const target = `${pod.status.podIP}:3000`;

/** The recipe, for one network in place of the manual's. */
const forNetwork = ({ routes }, network) => ({ routes: routes.map((route) => ({ ...route, networks: [network] })) });

test("a load balancer's check is refused and doctor says so, until healthPath answers it from the readiness probe", async () => {
  const check = (path) => status(`http://${target}${path}`, undefined, { 'user-agent': 'ELB-HealthChecker/2.0' });
  assert.doesNotMatch(await doctor(), /callers without a credential/);
  assert.equal(await check('/'), 401);
  assert.match(
    await doctor(),
    /warn callers without a credential\n +Gate apps\/hello: a load balancer's health check.*\n.*healthPath/,
  );

  await patch('gate hello -n apps', { ...HEALTH, access: { networks: ['192.0.2.0/24'] }, unmatched: 'NotFound' });
  await turns(`http://${target}${HEALTH.healthPath}`, undefined, 200);
  assert.doesNotMatch(await doctor(), /callers without a credential/);
  assert.equal(await status(`http://${target}/ready`), 404, "the probe's own path stays shut");
  await inPod(pod, 'rm /site/ready');
  await until(async () => (await check(HEALTH.healthPath)) === 503);
  await inPod(pod, 'touch /site/ready');
  await until(async () => (await check(HEALTH.healthPath)) === 200);
  await patch('gate hello -n apps', { access: null, unmatched: null });
});

test('Prometheus is refused and doctor says so, until a public route admits its network', async (t) => {
  const job = { job_name: 'hello', scrape_interval: '1s', static_configs: [{ targets: [target] }] };
  const [folder, file] = written('prometheus.yml', JSON.stringify({ scrape_configs: [job] }));
  const port = await freePort();
  const flags = [
    `--config.file=${file}`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=127.0.0.1:${port}`,
  ];
  const prometheus = await serving(port, ['prometheus', ...flags]);
  t.after(() => prometheus.stop());
  const scrape = async () => (await call(`http://127.0.0.1:${port}/api/v1/targets`)).body.data.activeTargets[0];
  await until(async () => /401/.test((await scrape()).lastError));
  assert.match(await doctor(), /Gate apps\/hello: Prometheus or another scraper is being refused/);

  await patch('gate hello -n apps', forNetwork(METRICS, '192.0.2.0/24'));
  await until(async () => /403/.test((await scrape()).lastError));
  const [, own] = /src (\S+)/.exec((await run('ip', ['route', 'get', pod.status.podIP])).stdout);
  await patch('gate hello -n apps', forNetwork(METRICS, own));
  await until(async () => (await scrape()).health === 'up');
  assert.doesNotMatch(await doctor(), /callers without a credential/);
});

test("an application's peers are refused and doctor says so, until a public route admits the pods' network", async () => {
  const ping = () => inPod(peer, `wget -qO- http://${target}/cluster/ping 2>&1 || true`);
  for (let count = 0; count < 5; count++) assert.match(await ping(), /401/);
  assert.match(await doctor(), /Gate apps\/hello: a program that calls its pods directly/);
  await patch('gate hello -n apps', forNetwork(PEERS, peer.status.podIP));
  await until(async () => (await ping()) === 'peer\n');
  const throughIngress = `wget -qO- --header 'X-Forwarded-For: 192.0.2.1' http://${target}/cluster/ping 2>&1 || true`;
  assert.match(await inPod(peer, throughIngress), /403/);
  assert.equal(await status(`http://${target}/cluster/ping`), 403);
});
