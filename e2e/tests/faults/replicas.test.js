// Two replicas on PostgreSQL with TLS, moved there from SQLite.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { OWNER, call } from '../../lib/api.js';
import { certificateFor } from '../../lib/certificates.js';
import * as cluster from '../../lib/cluster.js';
import { startPostgres } from '../../lib/postgres.js';
import { WICKET, run, succeed } from '../../lib/programs.js';
import { resource, secret } from '../../lib/resources.js';
import { underTraffic } from '../../lib/traffic.js';
import { sleep } from '../../lib/wait.js';
import { crash, withApiServerCutOff, withPacketsDropped, withoutApiServer } from './support/node.js';

const { apply, get, kubectl, patch, reaches, status, turns, until } = cluster;
const GRACE_SECONDS = 20;
const tls = await certificateFor(cluster.HOST);
const postgres = await startPostgres({ host: cluster.HOST, tls });
after(async () => {
  await postgres.stop();
  await cluster.uninstall();
});

const { portal, admin } = await cluster.install();
await cluster.namespace('apps');
const hello = cluster.hello('apps', { outageGrace: `${GRACE_SECONDS}s` });
hello.page.data['slow.cgi'] = "#!/bin/sh\nprintf 'Content-Type: text/plain\\r\\n\\r\\nbegun '\nsleep 10\necho done\n";
Object.assign(hello.deployment.spec.template.spec, { terminationGracePeriodSeconds: 13 });
const app = await cluster.deploy(hello);
await apply(resource('Member', 'wicket/writer'));
const token = await cluster.memberWithToken('ci');
const newToken = async () => (await call(`${portal}/members/ci/tokens`, { token: admin, body: {} })).body;
const revoke = async ({ id }) =>
  assert.equal((await call(`${portal}/members/ci/tokens/${id}`, { token: admin, method: 'DELETE' })).status, 204);
const spent = await newToken();
await revoke(spent);
const scene = { app, portal, admin, token, revoked: spent.plaintext };
const cookie = (await call(`${portal}/auth/login`, { body: OWNER })).headers.get('set-cookie').split(';')[0];

const portals = async () => (await cluster.operatorPods()).map((pod) => `http://${pod.status.podIP}:8080`);
const sidecarHealth = async () => `http://${(await cluster.pods('apps', 'app=hello'))[0].status.podIP}:4181/health`;
const leader = async () => (await get('lease wicket -n wicket')).spec.holderIdentity;

/** Restarts and readiness of every container, which no outage of the database or the link may change. */
async function containers() {
  const all = [...(await cluster.operatorPods()), ...(await cluster.pods('apps', 'app=hello'))];
  return all
    .flatMap(({ status }) => [...status.containerStatuses, ...(status.initContainerStatuses ?? [])])
    .map(({ name, ready, restartCount }) => [name, ready, restartCount]);
}

test('a backup moves the installation to PostgreSQL, with nobody signed out', async () => {
  const input = await kubectl('exec -n wicket deployment/wicket -- wicket backup');
  await succeed(WICKET, ['restore', '--database-url', postgres.url], { input });
  await apply(
    secret('wicket/database', { uri: `${postgres.url.replace('postgres:', 'postgresql:')}\n`, 'ca.crt': tls.ca }),
  );
  await cluster.upgrade({
    operator: { replicas: 2 },
    database: { existingSecret: 'database', caSecret: 'database' },
    session: { loginsPerMinute: 6 },
  });
  await cluster.admitted(hello.pod);
  await cluster.scaleOperator(2);
  for (const replica of await portals())
    assert.equal((await call(`${replica}/auth/me`, { headers: { cookie } })).status, 200);
  await turns(app, (await newToken()).plaintext, 200);
  assert.deepEqual([await status(app, token), await status(app, spent.plaintext)], [200, 401]);
});

test('with the leader killed, the other replica revokes at once and then takes over', async (t) => {
  const doomed = await cluster.memberWithToken('doomed');
  await underTraffic(t, scene, async () => {
    await turns(app, doomed, 200);
    const pod = await get(`pod ${await leader()} -n wicket`);
    await crash(pod);
    await kubectl(`delete pod ${pod.metadata.name} -n wicket --wait=false`);
    await patch('member doomed -n wicket', { suspended: true });
    t.diagnostic(`a suspension took effect ${await turns(app, doomed, 401)} ms after kubectl returned`);
    await turns(app, await cluster.memberWithToken('successor'), 200);
    await cluster.scaleOperator(2);
  });
});

test('a leader that is cut off from the API server stops before another takes over, and undoes no edit', async (t) => {
  const old = await get(`pod ${await leader()} -n wicket`);
  const leads = async ({ status }) =>
    /^wicket_leader 1$/m.test((await call(`http://${status.podIP}:9090/metrics`)).body);
  await until(() => leads(old));
  await underTraffic(t, scene, () =>
    withApiServerCutOff(old, async () => {
      const cutAt = Date.now();
      await until(async () => !(await leads(old)));
      t.diagnostic(`it stopped leading after ${Date.now() - cutAt} ms`);
      assert.equal(await leader(), old.metadata.name);
      await patch('gate hello -n apps', { routes: [{ path: '/shut', groups: ['nobody'] }] });
      await reaches('gate hello -n apps');
      t.diagnostic(`the other had taken over after ${Date.now() - cutAt} ms`);
      assert.notEqual(await leader(), old.metadata.name);
      await turns(`${app}/shut`, token, 403);
    }),
  );
  assert.deepEqual([await leads(old), await status(`${app}/shut`, token)], [false, 403]);
});

test("a ServiceAccount's token ends on its deletion although the replica that reviewed it has gone", async (t) => {
  await kubectl('create serviceaccount job -n apps');
  await apply(resource('Member', 'wicket/job', { workloads: [{ serviceAccount: 'apps/job' }] }));
  const own = (await kubectl('create token job -n apps --audience wicket.auth/gates/apps/hello')).trim();
  await turns(app, own, 200);
  await kubectl('rollout restart deployment/wicket -n wicket');
  await cluster.scaleOperator(2);
  assert.equal(await status(app, own), 200);
  await kubectl('delete serviceaccount job -n apps');
  t.diagnostic(`it ended after ${await turns(app, own, 401)} ms`);
});

test('a rollout of the operator fails no request', async (t) => {
  await underTraffic(t, scene, async () => {
    await kubectl('rollout restart deployment/wicket -n wicket');
    await cluster.scaleOperator(2);
  });
});

test('a rollout of the application fails no request, not even one that takes ten seconds', async (t) => {
  await underTraffic(t, scene, async () => {
    const [old] = await cluster.pods('apps', 'app=hello');
    await kubectl('rollout restart deployment/hello -n apps');
    await until(async () => (await cluster.pods('apps', 'app=hello')).length === 2);
    const slow = call(`http://${old.status.podIP}:3000/cgi-bin/slow.cgi`, { token });
    await kubectl(`wait pod/${old.metadata.name} -n apps --for delete --timeout=90s`);
    assert.equal((await slow).body, 'begun done\n');
  });
});

/** Runs `cut` around an outage, during which `revokeVictim` revokes a token that the sidecar knows. */
async function rideOut(t, cut, victim, revokeVictim) {
  const [uncached, health, before] = [(await newToken()).plaintext, await sidecarHealth(), await containers()];
  await turns(app, victim, 200);
  await underTraffic(t, scene, () =>
    cut(async () => {
      await revokeVictim();
      await turns(health, undefined, 503);
      assert.match((await call(health)).body.reason, /operator|database/);
      assert.equal(await status(app, uncached), 503);
    }),
  );
  await turns(health, undefined, 200);
  await turns(app, victim, 401);
  assert.equal(await status(app, uncached), 200);

  await cut(async () => {
    const lasted = await turns(app, token, 503);
    t.diagnostic(`a known token worked for ${lasted} ms of an outageGrace of ${GRACE_SECONDS} s`);
    assert.ok(lasted > (GRACE_SECONDS - 5) * 1000);
    const refused = await call(app, { headers: { cookie, accept: 'text/html' } });
    assert.deepEqual([refused.status, refused.headers.get('set-cookie')], [503, null]);
    assert.deepEqual(await containers(), before);
  });
  await turns(app, token, 200);
  assert.equal((await call(`${portal}/auth/me`, { headers: { cookie } })).status, 200);
}

test('without PostgreSQL, known credentials work for outageGrace and the rest get 503', async (t) => {
  async function withoutPostgres(work) {
    await postgres.stop();
    try {
      await Promise.all([work(), checkOperator()]);
    } finally {
      await postgres.start();
    }
  }
  async function checkOperator() {
    const [health, me] = await Promise.all([
      call(`${portal}/health`),
      call(`${portal}/auth/me`, { headers: { cookie } }),
      cluster.admitted(hello.pod),
    ]);
    assert.deepEqual([health.status, me.status, me.headers.get('set-cookie')], [503, 503, null]);
    assert.match(health.body.detail, /database/);
    assert.match((await run(WICKET, ['doctor'])).stdout, /FAIL database/);
  }
  await rideOut(t, withoutPostgres, await cluster.memberWithToken('victim'), () =>
    kubectl('delete member victim -n wicket'),
  );
});

test("with the link's packets dropped, the same", async (t) => {
  const victim = await newToken();
  await rideOut(
    t,
    (work) => withPacketsDropped(8443, work),
    victim.plaintext,
    () => revoke(victim),
  );
});

test('without the API server, sign-in, revocation and traffic go on, and nobody is swept away', async (t) => {
  await underTraffic(t, scene, () =>
    withoutApiServer(async () => {
      await sleep(5000);
      assert.equal((await call(`${portal}/auth/login`, { body: OWNER })).status, 200);
      const made = await newToken();
      assert.equal(await status(app, made.plaintext), 200);
      await revoke(made);
      await turns(app, made.plaintext, 401);
    }),
  );
  await turns(app, await cluster.memberWithToken('afterwards'), 200);
});

test('replicas that cannot list Members sweep nobody away', async (t) => {
  const { rules } = await get('clusterrole wicket');
  const setRules = (rules) => kubectl('patch clusterrole wicket --type merge -p', JSON.stringify({ rules }));
  await underTraffic(t, scene, async () => {
    await setRules(rules.map((rule) => ({ ...rule, resources: rule.resources?.filter((name) => name !== 'members') })));
    await kubectl('rollout restart deployment/wicket -n wicket');
    await cluster.scaleOperator(2);
    await patch('gate hello -n apps', { outageGrace: '5m' });
    await reaches('gate hello -n apps');
  });
  await setRules(rules);
});

test('the limit on passwords holds across replicas', async () => {
  const replicas = await portals();
  const answers = [];
  for (let count = 0; count < 14; count++)
    answers.push(
      (await call(`${replicas[count % 2]}/auth/login`, { body: { ...OWNER, password: 'a wrong guess' } })).status,
    );
  assert.ok(answers.filter((answer) => answer === 401).length < 12 && answers.at(-1) === 429, `${answers}`);
});
