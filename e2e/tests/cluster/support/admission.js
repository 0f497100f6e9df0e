// Other parties' admission steps, for the pods of one namespace.
import { once } from 'node:events';
import { createServer } from 'node:https';
import { json } from 'node:stream/consumers';

import { certificateFor } from '../../../lib/certificates.js';
import { HOST, admitted, apply, hello, kubectl, until } from '../../../lib/cluster.js';

const API = 'admissionregistration.k8s.io/v1';
const RULES = [{ apiGroups: [''], apiVersions: ['v1'], resources: ['pods'], operations: ['CREATE'] }];
/** A step gives it to every pod, which shows when the API server has taken the step up. */
const MARK = 'other-step';
const base64 = (text) => Buffer.from(text).toString('base64');
const selector = (namespace) => ({ matchLabels: { 'kubernetes.io/metadata.name': namespace } });

async function whileApplied(namespace, objects, work) {
  const { pod } = hello(namespace);
  pod.metadata = { name: 'plain', namespace, labels: { plain: '' } };
  const isMarked = async () => MARK in (await admitted(pod)).metadata.labels;
  await apply(objects);
  try {
    await until(isMarked);
    await work();
  } finally {
    await kubectl('delete', ...objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`));
    await until(async () => !(await isMarked()));
  }
}

/** Does `work` while a webhook calls `change(spec, metadata)` on each new pod. Webhooks are called in order of name. */
export async function withWebhook({ namespace, name, reinvocationPolicy = 'IfNeeded', change }, work) {
  const tls = await certificateFor(HOST);
  const server = createServer(tls, async (request, response) => {
    const { uid, object } = (await json(request)).request;
    change(object.spec, object.metadata);
    const changes = [
      { op: 'replace', path: '/spec', value: object.spec },
      { op: 'add', path: '/metadata/labels', value: { ...object.metadata.labels, [MARK]: '' } },
    ];
    const answer = { uid, allowed: true, patchType: 'JSONPatch', patch: base64(JSON.stringify(changes)) };
    response.end(JSON.stringify({ apiVersion: 'admission.k8s.io/v1', kind: 'AdmissionReview', response: answer }));
  });
  await once(server.listen(0, HOST), 'listening');
  const webhook = {
    name: 'other.example.com',
    admissionReviewVersions: ['v1'],
    sideEffects: 'None',
    reinvocationPolicy,
    clientConfig: { url: `https://${HOST}:${server.address().port}`, caBundle: base64(tls.ca) },
    rules: RULES,
    namespaceSelector: selector(namespace),
  };
  try {
    await whileApplied(
      namespace,
      [{ apiVersion: API, kind: 'MutatingWebhookConfiguration', metadata: { name }, webhooks: [webhook] }],
      work,
    );
  } finally {
    server.close().closeAllConnections();
  }
}

/** Does `work` while a MutatingAdmissionPolicy merges `fields`, in CEL, into the sidecar `c`. */
export function withPolicy(namespace, fields, work) {
  const sidecars = "object.spec.?initContainers.orValue([]).filter(c, c.name == 'wicket-sidecar')";
  const expression = `Object{
    metadata: Object.metadata{labels: {'${MARK}': ''}},
    spec: Object.spec{initContainers: ${sidecars}.map(c, Object.spec.initContainers{name: c.name, ${fields}})}
  }`;
  const spec = {
    matchConstraints: { resourceRules: RULES, namespaceSelector: selector(namespace) },
    reinvocationPolicy: 'IfNeeded',
    mutations: [{ patchType: 'ApplyConfiguration', applyConfiguration: { expression } }],
  };
  const objects = [
    { apiVersion: API, kind: 'MutatingAdmissionPolicy', metadata: { name: MARK }, spec },
    { apiVersion: API, kind: 'MutatingAdmissionPolicyBinding', metadata: { name: MARK }, spec: { policyName: MARK } },
  ];
  return whileApplied(namespace, objects, work);
}
