import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { parseAllDocuments } from 'yaml';

import { CHART, helm, values } from '../../lib/cluster.js';
import { scratch, succeed } from '../../lib/programs.js';

const render = async (given) =>
  parseAllDocuments(await helm('template wicket', CHART, '-n', 'auth', ...values(given)))
    .map((document) => document.toJS())
    .filter(Boolean);

test('values that cannot work are refused', async () => {
  await assert.rejects(render({ operator: { replicas: 2 } }), /SQLite serves one replica/);
  await assert.rejects(render({ tokens: { requireGate: true } }), /requireGate/);
  await assert.rejects(render({ tenants: { shop: { host: ['a'] } } }), /host/);
  await assert.rejects(render({ tenants: { shop: { members: 'kiosk' } } }), /members/);
  await assert.rejects(render({ session: { lifetime: 'a month' } }), /lifetime/);
  await assert.rejects(render({ portal: { url: 'auth.example.com' } }), /url/);
});

test('the optional parts render, and Prometheus accepts the alerts and the queries', async () => {
  const objects = await render({
    operator: { replicas: 3 },
    database: { existingSecret: 'database' },
    portal: { url: 'https://auth.example.com/', title: 'Zoë: "$(HOME)"' },
    ingress: { enabled: true, tlsSecret: 'tls' },
    httpRoute: { enabled: true, parentRefs: [{ name: 'edge' }] },
    monitoring: { podMonitor: true, alerts: true, dashboard: true, labels: { release: 'prometheus' } },
  });
  const find = (kind) => objects.find((object) => object.kind === kind);
  assert.equal(find('PersistentVolumeClaim'), undefined);
  assert.equal(find('PodDisruptionBudget').spec.maxUnavailable, 1);
  assert.deepEqual(
    [find('Ingress').spec.rules[0].host, ...find('HTTPRoute').spec.hostnames],
    ['auth.example.com', 'auth.example.com'],
  );
  assert.equal(find('PodMonitor').metadata.labels.release, 'prometheus');
  assert.equal(
    find('Deployment').spec.template.spec.containers[0].env.find(({ name }) => name === 'WICKET_TITLE').value,
    'Zoë: "$$(HOME)"',
  );

  const { panels } = JSON.parse(find('ConfigMap').data['wicket.json']);
  const queries = panels
    .flatMap(({ targets }) => targets)
    .map(({ expr }, index) => ({ record: `panel${index}`, expr: expr.replaceAll('$__rate_interval', '5m') }));
  const file = join(scratch(), 'rules.json');
  writeFileSync(
    file,
    JSON.stringify({ groups: [...find('PrometheusRule').spec.groups, { name: 'dashboard', rules: queries }] }),
  );
  assert.match(await succeed('promtool', ['check', 'rules', file]), /SUCCESS: \d\d rules/);
});

test("a tenant's empty list of members reaches the operator as one", async () => {
  const tenants = { shop: { members: [] }, wiki: { members: ['kiosk'] }, blog: { hosts: ['blog.example.com'] } };
  const { spec } = (await render({ tenants })).find(({ kind }) => kind === 'Deployment').spec.template;
  assert.deepEqual(JSON.parse(spec.containers[0].env.find(({ name }) => name === 'WICKET_TENANTS').value), tenants);
});

test('a revocation that keeps failing on one replica raises an alert, and a brief failure does not', async () => {
  const [file, alert] = [join(scratch(), 'test.json'), 'WicketRevocationFailing'];
  const firing = (eval_time, count) => ({
    expr: `count(ALERTS{alertname="${alert}", alertstate="firing"}) or vector(0)`,
    eval_time,
    exp_samples: [{ labels: '{}', value: count }],
  });
  const input_series = [
    { series: 'wicket_revocations_failing{pod="a"}', values: '0 0 0 0 0 0' },
    { series: 'wicket_revocations_failing{pod="b"}', values: '1 0 1 1 1 0' },
  ];
  const promql_expr_test = [firing('1m', 0), firing('4m', 1), firing('5m', 0)];
  const tests = [{ interval: '1m', input_series, promql_expr_test }];
  writeFileSync(file, JSON.stringify({ rule_files: [join(CHART, 'files/alerts.yaml')], tests }));
  assert.match(await succeed('promtool', ['test', 'rules', file]), /SUCCESS/);
});

test('Helm 3 and 4 render the chart without a cluster, and refuse one that is too old', async () => {
  for (const program of ['helm', 'helm3']) {
    const template = (...flags) => succeed(program, ['template', 'wicket', CHART, ...flags]);
    assert.match(await template(), /kind: Deployment/);
    const onCluster = (version) => template('--api-versions', 'v1/Pod', '--kube-version', version);
    await onCluster('v1.33.0-eks-1');
    await assert.rejects(onCluster('v1.32.9'), /needs Kubernetes 1.33 or later/);
  }
});

test("ports that clash are refused, and a toleration of the user's own stays the only one", async () => {
  await assert.rejects(render({ webhook: { port: 8443 } }), /must all differ/);
  await assert.rejects(render({ webhook: { port: 10250, hostNetwork: true } }), /the kubelet's/);
  const tolerations = [{ key: 'node.kubernetes.io/unreachable', operator: 'Exists', tolerationSeconds: 600 }];
  const objects = await render({ operator: { tolerations, nodeLossSeconds: 0 } });
  const rendered = objects.find(({ kind }) => kind === 'Deployment').spec.template.spec.tolerations;
  assert.deepEqual(
    rendered.map(({ key, tolerationSeconds }) => `${key} ${tolerationSeconds}`),
    ['node.kubernetes.io/unreachable 600', 'node.kubernetes.io/not-ready 0'],
  );
});
