// Tokens of an outside issuer, which is npm's oidc-provider behind a private CA.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { after, before, test } from 'node:test';
import { parse } from 'yaml';
import { certificateFor } from '../../lib/certificates.js';
import { blocks, yamlBlocks } from '../../lib/manual.js';
import { run } from '../../lib/programs.js';
import { condition, resource, secret } from '../../lib/resources.js';
import { CLAIMS, SUBJECT, forged, startWorkloadIssuer } from '../../lib/workload-issuer.js';
import { bearer, socket } from './support/client.js';
import { GATE, startWorld, until, withinOneSecond } from './support/world.js';

const AUDIENCE = `wicket.auth/gates/${GATE}`;
const routes = [
  { path: '/public/**', public: true },
  { path: '/deploy', scopes: ['deploy'] },
  { path: '/admin', scopes: ['other'] },
  { path: '/people', auth: ['Session'] },
];
let world, issuer, entry, tls;
const issuers = [];

async function anotherIssuer(options) {
  issuers.push(await startWorkloadIssuer(options));
  return issuers.at(-1);
}
const statusOf = async (token, path = '/a') => (await world.get(path, bearer(token))).status;
const declare = (name, workloads, spec) => world.dev.apply(resource('Member', name, { workloads, ...spec }));

before(async () => {
  tls = await certificateFor('127.0.0.1');
  issuer = await anotherIssuer({ tls });
  entry = { issuer: issuer.url, claims: CLAIMS, caBundleRef: { name: 'ca' }, scopes: ['deploy'], gates: [GATE] };
  const resources = [secret('ca', { 'ca.crt': tls.ca }), resource('Member', 'ci', { workloads: [entry] })];
  world = await startWorld({ gate: { routes }, resources });
});
after(() => Promise.all([world?.stop(), ...issuers.map((each) => each.stop())]));

test("the application sees the Member and the subject, and neither the token nor a caller's X-Workload", async () => {
  const token = await issuer.token(AUDIENCE);
  const basic = `Basic ${Buffer.from(`me:${token}`).toString('base64')}`;
  for (const shown of [bearer(token), { authorization: basic }, { 'x-wicket-authorization': `Bearer ${token}` }]) {
    const { json, body } = await world.get('/deploy', { ...shown, 'x-workload': 'forged', x_workload: 'forged' });
    assert.deepEqual([json.headers['x-user-name'], json.headers['x-workload']], ['ci', SUBJECT]);
    assert.doesNotMatch(body, /forged|authorization/);
  }
  assert.deepEqual([await statusOf(token, '/admin'), await statusOf(token, '/people')], [403, 403]);
  assert.equal((await world.post('/auth/gateway-token', bearer(token))).status, 403);
  for (const shown of [{}, (await world.token('bob')).headers]) {
    assert.doesNotMatch((await world.get('/public/a', { ...shown, 'x-workload': 'forged' })).body, /forged/);
  }
  assert.deepEqual(issuer.requests, ['/.well-known/openid-configuration', '/jwks']);
});

test('each refusal has its reason in the response and the audit log, and the token is in no log', async () => {
  const good = await issuer.token(AUDIENCE);
  const stranger = await anotherIssuer();
  const cases = [
    [await issuer.token(AUDIENCE, { claims: { ...CLAIMS, ref: 'refs/heads/x' } }), /no Member's workloads match/],
    [await issuer.token('wicket.auth/gates/default/other'), /meant for another Gate/],
    [await issuer.token('wicket.auth/link'), /meant for the sidecar's link/],
    [await issuer.token('https://github.com/acme'), /audience is not wicket.auth\/gates\/default\/app/],
    [forged(good), /signature is not that of/],
    [good.slice(0, good.lastIndexOf('.') + 1), /has no signature/],
    [forged(good, { exp: 1 }), /has expired/],
    [await stranger.token(AUDIENCE), /no Member's workloads name the token's issuer/],
    [forged(good, { iss: stranger.url, sub: 'system:serviceaccount:a:b' }), /no cluster here/],
  ];
  for (const [token, reason] of cases) {
    const { status, json, headers } = await world.get('/a', bearer(token));
    assert.equal(status, 401, `${reason}`);
    assert.match(json.detail, reason);
    assert.match(headers['www-authenticate'], /invalid_token/);
  }
  for (const [token, reason] of cases) {
    const record = await world.audited('workload.refused', ({ metadata }) => reason.test(metadata.reason));
    assert.deepEqual([record.target, record.address], [`gate/${GATE}`, '127.0.0.1']);
    assert.ok(!(world.dev.process.output + JSON.stringify(record)).includes(token.split('.')[1]));
  }
  assert.deepEqual(stranger.requests, []);
});

test("an application's own JWT passes, and one for any of Wicket's audiences never does", async () => {
  const session = await world.session('bob');
  const fresh = await anotherIssuer();
  await declare('fresh', [{ issuer: fresh.url, claims: CLAIMS }]);
  const own = await fresh.token('the-application');
  for (const [path, headers] of [
    ['/a', session],
    ['/public/a', {}],
  ]) {
    const received = async (token) => (await world.get(path, { ...headers, ...bearer(token) })).json.headers;
    assert.equal((await received(own)).authorization, `Bearer ${own}`);
    for (const audience of ['wicket.auth/gates/default/other', 'wicket.auth/link']) {
      assert.equal((await received(await fresh.token(audience))).authorization, undefined);
    }
  }
  const token = await fresh.token(AUDIENCE);
  assert.equal((await world.get(`/a?token=${token}`, session)).json.url, '/a');
  assert.deepEqual(fresh.requests, []);
  assert.equal(await statusOf(token), 200);
});

test('a flood of forgeries makes few fetches, and a new key is taken up', async () => {
  const rotating = await anotherIssuer();
  await declare('rotating', [{ issuer: rotating.url, claims: CLAIMS }]);
  const first = await rotating.token(AUDIENCE);
  assert.equal(await statusOf(first), 200);
  rotating.rotate();
  assert.equal(await statusOf(await rotating.token(AUDIENCE)), 200);

  const [started, before] = [Date.now(), rotating.requests.length];
  const statuses = await Promise.all(Array.from({ length: 200 }, () => statusOf(forged(first))));
  assert.deepEqual(new Set(statuses), new Set([401]));
  assert.ok(rotating.requests.length - before <= 2 * Math.ceil((Date.now() - started) / 10_000));
});

test('an issuer that is down or silent gives 503, and holds up no other credential', async () => {
  const [down, silent] = [await anotherIssuer(), await anotherIssuer()];
  [down.fault, silent.fault] = ['down', 'silent'];
  await declare(
    'unlucky',
    [down, silent].map(({ url }) => ({ issuer: url, claims: CLAIMS })),
  );
  assert.equal(await statusOf(await down.token(AUDIENCE)), 503);
  await world.dev.process.printed(/cannot fetch the keys.*503/);

  const [bob, other] = [(await world.token('bob')).token, await issuer.token(AUDIENCE)];
  const waiting = statusOf(await silent.token(AUDIENCE));
  await until(() => silent.requests.length > 0);
  assert.deepEqual(await Promise.race([Promise.all([statusOf(bob), statusOf(other)]), waiting]), [200, 200]);
  assert.equal(await waiting, 503);
});

test('more tokens of a silent issuer than a sidecar has calls do not keep another waiting for its time-out', async () => {
  const silent = await anotherIssuer();
  silent.fault = 'silent';
  await declare('unlucky', [{ issuer: silent.url, claims: CLAIMS }]);
  const [template, other] = [await silent.token(AUDIENCE), await issuer.token(AUDIENCE)];
  const waiting = Promise.all(Array.from({ length: 40 }, () => statusOf(forged(template))));
  await until(() => silent.requests.length > 0);
  assert.equal(await statusOf(other), 200);
  assert.ok(!world.dev.process.output.split('\n').some((line) => line.includes(silent.url) && /no answer/.test(line)));
  assert.deepEqual(new Set(await waiting), new Set([503]));
});

test('a suspension closes a stream although its issuer is silent and a restart has lost its keys', async () => {
  const fading = await anotherIssuer();
  const workloads = [{ issuer: fading.url, claims: CLAIMS }];
  await declare('fading', workloads);
  const opened = await socket(world.url, '/ws', bearer(await fading.token(AUDIENCE)));
  await opened.next();
  fading.fault = 'silent';
  await world.dev.stop();
  await world.dev.start();
  await until(async () => (await statusOf(await issuer.token(AUDIENCE))) === 200, 30_000);
  assert.ok(await opened.echoes());
  await declare('fading', workloads, { suspended: true });
  assert.equal((await withinOneSecond(opened.ended)).code, 1008);
});

test('a Gate can leave X-Workload to its callers', async (t) => {
  t.after(() => world.editGate());
  await world.editGate({ headers: { workload: false } });
  const headers = { ...bearer(await issuer.token(AUDIENCE)), 'x-workload': 'batch' };
  await until(async () => (await world.get('/a', headers)).json.headers['x-workload'] === 'batch');
});

test("without its private CA an issuer is not trusted, even where another Member's entry has it", async () => {
  const claims = { repository_id: '7' };
  const token = await issuer.token(AUDIENCE, { claims });
  await declare('no-ca', [{ issuer: issuer.url, claims }]);
  assert.equal(await statusOf(token), 503);
  const missing = await declare('no-ca', [{ issuer: issuer.url, claims, caBundleRef: { name: 'later' } }]);
  assert.equal(condition(missing).reason, 'SecretMissing');
  assert.equal(await statusOf(token), 503);
  await world.dev.apply(secret('later', { 'ca.crt': tls.ca }));
  await world.dev.reaches('Member', 'no-ca');
  assert.equal(await statusOf(token), 200);
});

test('removing the entry, a suspension, a second claim and the expiry each close a stream, and an edit does not', async () => {
  async function stream(options) {
    const token = await issuer.token(AUDIENCE, options);
    await until(async () => (await statusOf(token)) === 200);
    const opened = await socket(world.url, '/ws', bearer(token));
    await opened.next();
    return Object.assign(opened, { token });
  }
  for (const [change, status] of [
    [() => declare('ci', []), 401],
    [() => declare('ci', [{ ...entry, gates: ['default/other'] }]), 403],
    [() => declare('ci', [entry], { suspended: true }), 401],
    [() => declare('rival', [{ ...entry, claims: { ...CLAIMS, environment: 'prod' } }]), 401],
  ]) {
    const opened = await stream({ claims: { ...CLAIMS, environment: 'prod' } });
    await declare('ci', [entry], { groups: ['edited'] });
    await until(async () => (await world.get('/a', bearer(opened.token))).json.headers['x-user-groups'] === 'edited');
    assert.ok(await opened.echoes());
    await change();
    assert.equal((await withinOneSecond(opened.ended)).code, 1008);
    assert.equal(await statusOf(opened.token), status);
    await declare('ci', [entry]);
  }
  assert.match(condition(await world.dev.reaches('Member', 'ci', 'WorkloadConflict')).message, /Member rival/);
  await world.dev.reaches('Member', 'rival', 'WorkloadConflict');
  await world.dev.remove('Member', 'rival');
  await world.dev.reaches('Member', 'ci');

  const brief = await stream({ seconds: 4 });
  assert.equal((await brief.ended).code, 1008);
  assert.match((await world.get('/a', bearer(brief.token))).json.detail, /has expired/);
});

test("the manual's GitHub Actions job deploys, and one of another repository does not", async (t) => {
  const github = await anotherIssuer();
  const local = (text) =>
    text
      .replace('https://token.actions.githubusercontent.com', github.url)
      .replace('https://hello.example.com', world.url)
      .replace('default/hello', GATE);
  await world.dev.apply(local(yamlBlocks('docs/workloads.md').at(-1)));
  const [step] = parse(local(blocks('docs/workloads.md', 'yml').at(-1))).jobs.deploy.steps;
  // The runner's token service, after GitHub's "OpenID Connect reference".
  const runner = createServer(async (request, response) => {
    const audience = new URL(request.url, github.url).searchParams.get('audience');
    const claims = { ...CLAIMS, repository_id: request.headers.authorization.replace('Bearer ', '') };
    response.end(JSON.stringify({ value: await github.token(audience, { claims }) }));
  }).listen(0, '127.0.0.1');
  await once(runner, 'listening');
  t.after(() => runner.close());
  const job = (repository) =>
    run('bash', ['-e', '-c', step.run], {
      env: {
        ACTIONS_ID_TOKEN_REQUEST_URL: `http://127.0.0.1:${runner.address().port}/token?api-version=2.0`,
        ACTIONS_ID_TOKEN_REQUEST_TOKEN: repository,
      },
    });
  const { method, headers } = JSON.parse((await job(CLAIMS.repository_id)).stdout);
  assert.deepEqual([method, headers['x-user-name'], headers['x-workload']], ['POST', 'deploy', SUBJECT]);
  const refused = await job('999');
  assert.ok(refused.code !== 0 && /no Member's workloads match/.test(refused.stdout), refused.output);
});
