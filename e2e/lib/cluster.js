// kubectl and helm, on whichever cluster the kubeconfig names.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { parseAllDocuments } from 'yaml';

import { ownerResources } from './api.js';
import { ROOT, run, scratch, start, succeed } from './programs.js';
import { condition, resource } from './resources.js';
import { eventually } from './wait.js';

export const CHART = join(ROOT, 'charts/wicket');
/** Where pods reach the servers that a test starts. */
export const HOST = process.env.WICKET_HOST_IP;
const TIME_LIMITS = { within: 120_000, every: 200 };

/** Arguments are words, or one text to split at spaces followed by words. */
const words = ([first, ...rest]) => [...first.split(' '), ...rest];
export const kubectl = (...args) => succeed('kubectl', words(args));
export const helm = (...args) => succeed('helm', words(args));
export const get = async (...args) => JSON.parse(await kubectl(`get ${args[0]}`, ...args.slice(1), '-o', 'json'));
export const until = (attempt) => eventually(attempt, TIME_LIMITS);

export const asList = (objects) => JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objects.flat() });
export const apply = (...objects) => succeed('kubectl', ['apply', '-f', '-'], { input: asList(objects) });
export const patch = (what, spec, ...flags) =>
  kubectl(`patch ${what} --type merge -p`, JSON.stringify({ spec }), ...flags);

/** The message with which the cluster refuses a kubectl command, or the applying of an object. */
export async function refusal(what, ...flags) {
  const isCommand = typeof what === 'string';
  const args = isCommand ? words([what, ...flags]) : ['apply', '-f', '-', ...flags];
  const { code, output } = await run('kubectl', args, { input: isCommand ? '' : asList([what]) });
  assert.notEqual(code, 0, `it was accepted: ${output}`);
  return output;
}

/** Waits until `Ready` has this reason for the present spec, and gives the resource. */
export const reaches = (what, reason = 'Reconciled') =>
  until(async () => {
    const object = await get(what);
    assert.equal(object.status?.observedGeneration, object.metadata.generation);
    assert.equal(condition(object).reason, reason, `${what}: ${condition(object).message}`);
    return object;
  });

export const secretValue = (name, key = 'token', namespace = 'wicket') =>
  until(async () => Buffer.from((await get(`secret ${name} -n ${namespace}`)).data[key], 'base64').toString());

export async function serviceUrl(namespace, name) {
  const { spec } = await get(`service ${name} -n ${namespace}`);
  return `http://${spec.clusterIP}:${spec.ports[0].port}`;
}

/** The pods with these labels that are not on their way out. */
export async function pods(namespace, labels) {
  return (await get(`pods -n ${namespace} -l ${labels}`)).items.filter((pod) => !pod.metadata.deletionTimestamp);
}

export const operatorPods = () => pods('wicket', 'app.kubernetes.io/name=wicket');
export const rolledOut = (namespace, name) =>
  kubectl(`rollout status deployment/${name} -n ${namespace} --timeout=180s`);

export async function portForward(namespace, target, port) {
  const forward = start('kubectl', ['port-forward', '-n', namespace, target, String(port)]);
  await forward.printed(/Forwarding from/);
  return forward;
}

/** The chart's values for the images under test, if they are not its defaults. */
export function imageValues() {
  const images = ['operator', 'sidecar'].map((name) => [name, process.env[`WICKET_${name.toUpperCase()}_IMAGE`]]);
  return Object.fromEntries(images.filter(([, image]) => image).map(([name, image]) => [name, { image }]));
}

/** Flags for helm that set these values, and the images under test. */
export function values(given = {}) {
  const file = join(scratch(), 'values.json');
  writeFileSync(file, JSON.stringify(given));
  return [
    '-f',
    file,
    ...Object.entries(imageValues()).flatMap(([name, { image }]) => ['--set', `${name}.image=${image}`]),
  ];
}

export const upgrade = (given, chart = CHART) =>
  helm(
    'upgrade --install wicket',
    chart,
    '-n',
    'wicket',
    '--create-namespace',
    '--wait',
    '--reset-values',
    ...values(given),
  );

/** Installs Wicket with an owner. Gives the portal's address and the owner's admin token. */
export async function install(given, chart) {
  await upgrade(given, chart);
  await apply(ownerResources());
  await reaches('member olive -n wicket');
  return { portal: await serviceUrl('wicket', 'wicket'), admin: await secretValue('olive-admin') };
}

/** Removes Wicket and whatever the tests made, so that the next file starts afresh. */
export async function uninstall() {
  await kubectl('delete namespace -l wicket-test --wait=false');
  await helm('uninstall wicket -n wicket --ignore-not-found');
  await kubectl('delete namespace wicket --ignore-not-found --timeout=180s');
  await kubectl('delete namespace -l wicket-test --timeout=180s');
  await kubectl(
    'delete crd,clusterrole,clusterrolebinding,mutatingwebhookconfiguration,validatingwebhookconfiguration -l app.kubernetes.io/name=wicket',
  );
}

export async function namespace(name, labels = {}) {
  await apply({ apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels: { 'wicket-test': '', ...labels } } });
  await until(() => get(`serviceaccount default -n ${name}`));
}

/** A Member with one token, which it gives. */
export async function memberWithToken(name, token = {}, spec = {}) {
  await apply(resource('Member', `wicket/${name}`, { ...spec, tokens: [{ name, secretName: name, ...token }] }));
  await reaches(`member ${name} -n wicket`);
  return secretValue(name);
}

/** The quick start's application, moved to a namespace: `gate`, `deployment`, `page` and `service`, and `pod` alone. */
export function hello(namespace, gateSpec = {}) {
  const text = readFileSync(join(ROOT, 'docs/quick-start/hello.yaml'), 'utf8');
  const [gate, deployment, page, service] = parseAllDocuments(
    text.replaceAll('namespace: default', `namespace: ${namespace}`),
  ).map((document) => document.toJS());
  // The released operator knows no `cache`.
  delete gate.spec.cache;
  Object.assign(gate.spec, { urls: [`http://${namespace}.example.com`] }, gateSpec);
  const { metadata, spec } = structuredClone(deployment.spec.template);
  spec.terminationGracePeriodSeconds = 1;
  const pod = { apiVersion: 'v1', kind: 'Pod', metadata: { ...metadata, name: 'alone', namespace }, spec };
  return { gate, deployment, page, service, pod };
}

/** Runs what `hello` gave, and gives the Service's address once the sidecar answers there. */
export async function deploy({ gate, deployment, page, service }) {
  const { namespace } = gate.metadata;
  await apply(gate, page, service, deployment);
  await rolledOut(namespace, 'hello');
  const url = await serviceUrl(namespace, 'hello');
  await until(() => status(url));
  return url;
}

/** Applies a pod, and gives it once it is ready. */
export async function startPod(pod) {
  const { name, namespace } = pod.metadata;
  await apply(pod);
  await kubectl(`wait pod/${name} -n ${namespace} --for condition=Ready --timeout=90s`);
  return get(`pod ${name} -n ${namespace}`);
}

/** The object as admission would leave it. */
export const admitted = async (object) =>
  JSON.parse(
    await succeed('kubectl', ['create', '--dry-run=server', '-o', 'json', '-f', '-'], {
      input: JSON.stringify(object),
    }),
  );

/** Returns once that many replicas, and no others, are running. */
export async function scaleOperator(replicas) {
  await kubectl(`scale deployment/wicket -n wicket --replicas ${replicas}`);
  await rolledOut('wicket', 'wicket');
  await until(async () => (await get('pods -n wicket -l app.kubernetes.io/name=wicket')).items.length === replicas);
}

/** Does `work` with Wicket's webhooks taken away, as on a cluster where they were lost. */
export async function withoutWebhooks(work) {
  const kinds = 'mutatingwebhookconfiguration/00-wicket validatingwebhookconfiguration/00-wicket';
  const { items } = await get(kinds);
  await kubectl(`delete ${kinds}`);
  try {
    await until(() => admitted(hello('default').pod));
    await work();
  } finally {
    await apply(
      items.map(({ metadata: { name, labels, annotations }, ...rest }) => ({
        ...rest,
        metadata: { name, labels, annotations },
      })),
    );
    await until(() => refusal(hello('default').pod, '--dry-run=server'));
  }
}

/** The status of one request on a new connection. */
export async function status(url, token, otherHeaders) {
  const headers = { connection: 'close', ...(token && { authorization: `Bearer ${token}` }), ...otherHeaders };
  const response = await fetch(url, { headers, signal: AbortSignal.timeout(30_000) });
  await response.arrayBuffer();
  return response.status;
}

/** Waits until `url` gives this status, and says how many milliseconds that took. */
export async function turns(url, token, wanted, within = 60_000) {
  const started = performance.now();
  await eventually(async () => assert.equal(await status(url, token), wanted) ?? true, { within, every: 10 });
  return Math.round(performance.now() - started);
}
