// The main job from what a release holds, outside the checkout.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, test } from 'node:test';

import { parseAllDocuments, stringify } from 'yaml';

import { USER_CODE, machine, ownerResources } from '../../lib/api.js';
import * as cluster from '../../lib/cluster.js';
import { ROOT, WICKET, scratch, start, succeed } from '../../lib/programs.js';
import { resource } from '../../lib/resources.js';

const { helm, kubectl } = cluster;
const release = scratch();
await succeed(join(ROOT, '.ci/package'), [dirname(WICKET), release], { env: { GZIP_LEVEL: '1' } });
const [chart, archive] = ['.tgz', '.tar.gz'].map((suffix) =>
  join(
    release,
    readdirSync(release).find((name) => name.endsWith(suffix)),
  ),
);
await succeed('tar', ['-xf', archive, '--strip-components=1'], { cwd: release });

afterEach(cluster.uninstall);

/** Guards a workload, and gets a device in by `kubectl wicket`. */
async function doMainJob() {
  await cluster.apply(ownerResources());
  await cluster.namespace('apps');
  const app = await cluster.deploy(cluster.hello('apps'));
  const options = { cwd: release, env: { ...machine().env, PATH: `${release}:${process.env.PATH}` } };
  const connect = start(
    'kubectl',
    ['wicket', 'connect', '--no-write', '--url', await cluster.serviceUrl('wicket', 'wicket')],
    options,
  );
  const [code] = await connect.printed(USER_CODE);
  await cluster.patch(`enrollmentrequest ${code.toLowerCase()} -n wicket`, { decision: 'Approved', member: 'olive' });
  assert.equal(await connect.exited, 0, connect.output);
  assert.deepEqual([await cluster.status(app), await cluster.status(app, connect.stdout.trim())], [401, 200]);
}

test("helm install from the packaged chart, on the node's network and other ports", async () => {
  assert.match(await succeed(join(release, 'wicket-sidecar'), ['--version']), /^wicket-sidecar \d/);
  const operator = { portalPort: 18080, linkPort: 18443, metricsPort: 19090 };
  const notes = await cluster.upgrade({ operator, webhook: { hostNetwork: true, port: 10260 } }, chart);
  await doMainJob();
  const [{ spec, status }] = await cluster.operatorPods();
  assert.equal(status.podIP, status.hostIP);
  assert.deepEqual(
    spec.tolerations.map(({ tolerationSeconds }) => tolerationSeconds),
    [30, 30],
  );
  for (const kind of ['mutating', 'validating']) {
    const { metadata } = await cluster.get(`${kind}webhookconfiguration 00-wicket`);
    assert.equal(metadata.annotations['admissions.enforcer/disabled'], 'true');
  }
  for (const advice of [notes, await succeed(WICKET, ['doctor'])])
    assert.match(advice, /Production wants PostgreSQL and two replicas/);

  await cluster.upgrade({ webhook: { port: 10261 } }, chart);
  await cluster.until(() => cluster.admitted(cluster.hello('apps').pod));
});

/** A new folder with these files, each a text or an object. The chart is unpacked under `charts`. */
async function folderWith(files) {
  const folder = scratch();
  for (const name of ['charts', 'crds', 'templates']) mkdirSync(join(folder, name));
  await succeed('tar', ['-xf', chart, '-C', join(folder, 'charts')]);
  for (const [name, content] of Object.entries(files))
    writeFileSync(join(folder, name), typeof content === 'string' ? content : stringify(content));
  return folder;
}

test('kustomize and kubectl apply, which a second time changes nothing, and kubectl replace', async () => {
  const helmCharts = [
    { name: 'wicket', releaseName: 'wicket', namespace: 'wicket', valuesInline: cluster.imageValues() },
  ];
  const folder = await folderWith({ 'kustomization.yaml': { helmCharts, labels: [{ pairs: { team: 'platform' } }] } });
  const render = () => kubectl('kustomize --enable-helm --helm-command helm3', folder);
  const rendered = await render();
  await kubectl('create namespace wicket');
  await succeed('kubectl', ['apply', '-f', '-'], { input: rendered });
  await cluster.rolledOut('wicket', 'wicket');
  await doMainJob();
  assert.equal(await render(), rendered);
  await succeed('kubectl', ['diff', '-f', '-'], { input: rendered });

  // As Argo CD does under Replace=true.
  const items = parseAllDocuments(rendered)
    .map((document) => document.toJS())
    .filter(({ metadata }) => !metadata.annotations?.['argocd.argoproj.io/sync-options']?.includes('Replace=false'));
  await succeed('kubectl', ['replace', '-f', '-'], {
    input: cluster.asList(items),
  });
  await cluster.until(() => cluster.admitted(cluster.hello('apps').pod));
});

test('Helm 3 installs it as a dependency of a chart with resources of its own, and Helm 4 upgrades that', async () => {
  const dependencies = [{ name: 'wicket', version: '*', alias: 'auth', condition: 'auth.enabled' }];
  const folder = await folderWith({
    'Chart.yaml': { apiVersion: 'v2', name: 'platform', version: '1.0.0', dependencies },
    'values.yaml': {
      global: { region: 'north' },
      auth: { enabled: true, crds: { install: false }, ...cluster.imageValues() },
    },
    'crds/wicket.yaml': await helm('template wicket', chart, '--show-only', 'templates/crds.yaml'),
    'templates/people.yaml': resource('Member', 'wicket/alice'),
  });
  const flags = ['wicket', folder, '-n', 'wicket', '--wait'];
  await succeed('helm3', ['install', '--create-namespace', ...flags]);
  await doMainJob();
  const { id } = (await cluster.reaches('member alice -n wicket')).spec;
  await helm('upgrade', ...flags, '--set', 'auth.portal.title=Platform');
  assert.equal((await cluster.reaches('member alice -n wicket')).spec.id, id);
});
