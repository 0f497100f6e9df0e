// Installs the released commit, upgrades it under traffic, rolls back, and upgrades again.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, test } from 'node:test';

import { OWNER, USER_CODE, call, machine } from '../../../lib/api.js';
import * as cluster from '../../../lib/cluster.js';
import { startOidc } from '../../../lib/oidc.js';
import { WICKET, run } from '../../../lib/programs.js';
import { condition, resource } from '../../../lib/resources.js';
import { underTraffic } from '../../../lib/traffic.js';
import { sleep } from '../../../lib/wait.js';
import { PORTAL_URL, assertCredentialsWork, assertPendingWorkFinishes, storeData } from './stored-data.js';

const { apply, get, helm, kubectl, patch, reaches, status, turns, until } = cluster;
const RELEASED = process.env.WICKET_RELEASED;
const RELEASED_IMAGES = { operator: 'wicket:released', sidecar: 'wicket-sidecar:released' };

/** Each is a namespace with one Gate, and a restriction that the release lacks. */
const RESTRICTIONS = {
  access: { access: { groups: ['sre'] } },
  cache: { cache: 'Private' },
  'empty-list': { routes: [{ path: '/**', groups: [] }] },
  'gateway-token': { gatewayToken: { lifetime: '5m' } },
  networks: { routes: [{ path: '/**', networks: ['192.0.2.0/24'] }] },
  'network-policy': { networkPolicy: { from: [{ podSelector: { matchLabels: { role: 'ingress' } } }] } },
};

/** More that close a released sidecar, by the field that the warning names. */
const SIDECAR_RESTRICTIONS = {
  'access.networks': { access: { networks: ['0.0.0.0/0'] } },
  'routes.cache': { routes: [{ path: '/**', cache: 'Private' }] },
  'routes.tools': { routes: [{ path: '/mcp', tools: [{ names: ['*'] }] }] },
  'session.sameSite': { urls: ['https://plain.example'], session: { sameSite: 'None' } },
  'upstream.tls': { upstream: { tls: { insecureSkipVerify: true } } },
  urls: { urls: ['https://plain.example/wiki'] },
};

const gateIn = (namespace) => `gate hello -n ${namespace}`;
const podIn = async (namespace) => (await cluster.pods(namespace, 'app=hello'))[0];
const sidecarOf = (pod) => pod.status.initContainerStatuses.find(({ name }) => name === 'wicket-sidecar');
const healthOf = async (namespace) => call(`http://${(await podIn(namespace)).status.podIP}:4181/health`);

const workloadToken = async (namespace) =>
  (await kubectl(`create token default -n plain --audience wicket.auth/gates/${namespace}/hello`)).trim();

/** Gives what kubectl prints, warnings included. */
async function patchGate(namespace, spec) {
  const args = ['patch', ...gateIn(namespace).split(' '), '--type', 'merge', '-p', JSON.stringify({ spec })];
  const { code, output } = await run('kubectl', args);
  assert.equal(code, 0, output);
  return output;
}

/** Does `work`, and fails if any of `urls` lets `token` in meanwhile. */
async function neverAllowed(urls, token, work) {
  let [running, allowed] = [true, []];
  const probes = urls.map(async (url) => {
    for (; running; await sleep(50)) if ((await status(url, token).catch(() => 0)) === 200) allowed.push(url);
  });
  try {
    await work();
  } finally {
    running = false;
    await Promise.all(probes);
  }
  assert.deepEqual(allowed, []);
}

/** `given` holds the chart's values that choose the database. */
export async function upgradeAndRollBack(given) {
  const replicas = given.operator?.replicas ?? 1;
  const values = { ...given, portal: { url: PORTAL_URL }, session: { loginsPerMinute: 100 } };
  const releasedValues = {
    ...values,
    operator: { ...given.operator, image: RELEASED_IMAGES.operator },
    sidecar: { image: RELEASED_IMAGES.sidecar },
  };
  const oidc = await startOidc({
    host: cluster.HOST,
    accounts: { alice: { email: 'alice@example.com' } },
    redirectUris: [`${PORTAL_URL}/auth/callback/sso`],
  });
  after(() => Promise.all([oidc.stop(), cluster.uninstall()]));

  const { portal, admin } = await cluster.install(releasedValues, join(RELEASED, 'chart'));
  const apps = {};
  await Promise.all(
    ['plain', ...Object.keys(RESTRICTIONS)].map(async (namespace) => {
      await cluster.namespace(namespace);
      const capture = namespace === 'network-policy' ? 'Ports' : 'Redirect';
      apps[namespace] = await cluster.deploy(cluster.hello(namespace, { capture }));
    }),
  );
  const site = { portal, admin, oidc, app: apps.plain };
  const stored = await storeData(site);
  const outsider = stored.tokens.declared;
  const insider = await cluster.memberWithToken('insider', {}, { groups: ['sre'] });
  const traffic = { ...site, token: outsider, cookie: stored.passwordSession, revoked: stored.revoked };
  const releasedPod = await podIn('plain');
  const laptop = machine(join(RELEASED, 'bin/wicket'));
  await laptop.succeed(['login', '--url', portal, '--email', OWNER.email, '--password-stdin'], {
    input: OWNER.password,
  });

  /** Returns once only pods of this image are left, and one of them reconciles. */
  async function operatorBecomes(isReleased) {
    await cluster.scaleOperator(replicas);
    const pods = await cluster.operatorPods();
    for (const pod of pods) assert.equal(pod.spec.containers[0].image === RELEASED_IMAGES.operator, isReleased);
    // On SQLite the one replica leads without a lease.
    if (!given.database) return;
    const names = pods.map((pod) => pod.metadata.name);
    await until(async () => names.includes((await get('lease wicket -n wicket')).spec.holderIdentity));
  }

  async function upgrade() {
    await cluster.upgrade({ ...values, session: { ...values.session, recheckInterval: '5s' } });
    await operatorBecomes(false);
  }

  async function assertRevocationArrives(t, app) {
    const { body: made } = await call(`${portal}/members/ci/tokens`, { token: admin, body: {} });
    await turns(app, made.plaintext, 200);
    await call(`${portal}/members/ci/tokens/${made.id}`, { token: admin, method: 'DELETE' });
    t.diagnostic(`a revocation took effect after ${await turns(app, made.plaintext, 401)} ms`);
  }

  test('an upgrade fails no request of a known caller, and loses no write', async (t) => {
    await assertCredentialsWork(site, stored);
    await underTraffic(t, traffic, upgrade);
  });

  test('all that the release stored opens', async () => {
    await assertCredentialsWork(site, stored);
    await assertPendingWorkFinishes(site, stored);
  });

  test('a released sidecar still serves, and hears revocations, suspensions and edits', async (t) => {
    await assertRevocationArrives(t, apps.plain);
    const token = await cluster.memberWithToken('suspended');
    await turns(apps.plain, token, 200);
    await patch('member suspended -n wicket', { suspended: true });
    await turns(apps.plain, token, 401);
    await patchGate('plain', { routes: [{ path: '/cgi-bin/**', public: true }] });
    await turns(`${apps.plain}/cgi-bin/index.cgi`, undefined, 200);

    const pod = await podIn('plain');
    assert.deepEqual([pod.metadata.uid, sidecarOf(pod).restartCount], [releasedPod.metadata.uid, 0]);
    assert.match(sidecarOf(pod).image, /:released$/);
    assert.equal(condition(await reaches(gateIn('plain')), 'PodsCurrent').reason, 'RestartNeeded');
  });

  test("a released sidecar refuses a workload's token, and removes a caller's X-Workload once there are workloads", async () => {
    const forge = async () => (await call(apps.plain, { token: outsider, headers: { 'x-workload': 'own' } })).body;
    assert.match(await forge(), /HTTP_X_WORKLOAD=own/);
    await apply(resource('Member', 'wicket/job', { workloads: [{ serviceAccount: 'plain/default' }] }));
    await reaches('member job -n wicket');
    assert.equal(await status(apps.plain, await workloadToken('plain')), 401);
    await until(async () => !/WORKLOAD/.test(await forge()));
    assert.match(await forge(), /HTTP_X_USER_NAME=ci/);
  });

  test('the released command line still works, and this one reads its saved sign-in', async () => {
    const json = async (...args) => JSON.parse(await laptop.succeed([...args, '-o', 'json']));
    assert.match(await laptop.succeed(['whoami']), /olive/);
    assert.match((await run(WICKET, ['whoami'], { env: laptop.env })).stdout, /olive/);
    const made = await json('tokens', 'create', '--member', 'ci', '--label', 'by-the-release');
    await turns(apps.plain, made.plaintext, 200);
    assert.match(await laptop.succeed(['tokens', 'list', '--member', 'ci']), /by-the-release/);
    await laptop.succeed(['tokens', 'revoke', made.id, '--member', 'ci']);
    await turns(apps.plain, made.plaintext, 401);
    assert.match(await laptop.succeed(['audit', '--action', 'token.revoked']), /olive/);
    assert.match(await laptop.succeed(['explain', '--gate', 'plain/hello', '--member', 'ci', 'GET', '/']), /Allowed/);

    const device = machine(join(RELEASED, 'bin/wicket'));
    const connect = device.start(['connect', '--url', portal]);
    await laptop.succeed(['enrollments', 'approve', (await connect.printed(USER_CODE))[0], '--member', 'ci']);
    assert.equal(await connect.exited, 0, connect.output);
    await turns(apps.plain, await device.succeed(['token']), 200);
  });

  test('a rule that a released sidecar lacks closes its pod, with a warning, until the rule is removed', async (t) => {
    const { name } = releasedPod.metadata;
    const warning = await patchGate('plain', RESTRICTIONS.access);
    assert.match(warning, new RegExp(`Warning: spec.access: .* 503 .*${name}`));
    await turns(apps.plain, outsider, 503);
    assert.equal(await status(apps.plain, insider), 503);
    assert.match((await healthOf('plain')).body.reason, /closed/);
    const gate = await reaches(gateIn('plain'), 'SidecarsTooOld');
    assert.deepEqual(gate.status.closedPods, [name]);
    assert.match((await run(WICKET, ['doctor'])).stdout, new RegExp(`FAIL[^]*spec.access[^]*${name}`));

    assert.doesNotMatch(await patchGate('plain', { access: null }), /Warning/);
    await turns(apps.plain, outsider, 200);
    assert.equal((await reaches(gateIn('plain'))).status.closedPods, undefined);
    await assertRevocationArrives(t, apps.plain);
  });

  test('a released sidecar goes on enforcing under Observe, and closes if it would have to end a refreshed token', async () => {
    const { name } = releasedPod.metadata;
    const observing = await patchGate('plain', { mode: 'Observe', ...RESTRICTIONS.access });
    assert.match(observing, new RegExp(`Warning: spec.mode: .* enforce until .*${name}`));
    await reaches(gateIn('plain'));
    assert.deepEqual([await status(apps.plain), await status(apps.plain, outsider)], [401, 200]);

    const revoking = await patchGate('plain', { mode: null, access: null, gatewayToken: { revokeOnRefresh: true } });
    assert.match(revoking, /Warning: spec.gatewayToken.revokeOnRefresh: .* 503/);
    await turns(apps.plain, outsider, 503);
    await patchGate('plain', { gatewayToken: null });
    const { urls } = (await reaches(gateIn('plain'))).spec;
    for (const [field, patch] of Object.entries(SIDECAR_RESTRICTIONS)) {
      assert.match(await patchGate('plain', patch), new RegExp(`Warning: .*spec.${field}.* 503`));
      await turns(apps.plain, outsider, 503);
      await patchGate('plain', { ...Object.fromEntries(Object.keys(patch).map((name) => [name, null])), urls });
      await turns(apps.plain, outsider, 200);
    }
    // A released sidecar is sent no `OAuth`: it serves the route's other kinds, and closes a route that has none.
    for (const [auth, expected] of [
      [['OAuth'], 403],
      [['OAuth', 'Token'], 200],
    ]) {
      assert.doesNotMatch(await patchGate('plain', { routes: [{ path: '/**', auth }] }), /503/);
      await turns(apps.plain, outsider, expected);
    }
    await patchGate('plain', { routes: null });
    // These take nothing away.
    const harmless = {
      urls: [...urls, 'https://*.plain.example'],
      basicChallenge: true,
      upstream: { responseTimeout: '9m' },
    };
    assert.doesNotMatch(await patchGate('plain', harmless), /503/);
    assert.equal((await reaches(gateIn('plain'))).status.closedPods, undefined);
    assert.equal(await status(apps.plain, outsider), 200);
    await patchGate('plain', { urls, cache: 'Unchanged', session: { sameSite: 'Lax' } });
    // The defaults, spelt out, are no restriction: the rollback below must keep this Gate serving.
    await patchGate('plain', { mode: 'Enforce', gatewayToken: { lifetime: '1h', revokeOnRefresh: false } });
    await turns(apps.plain, outsider, 200);
    assert.equal((await reaches(gateIn('plain'))).status.restrictions, undefined);
  });

  test('a restarted pod enforces the rule, and a released one enforces an empty list', async () => {
    for (const [namespace, restriction] of Object.entries(RESTRICTIONS)) await patchGate(namespace, restriction);
    await turns(apps.access, outsider, 503);
    await neverAllowed([apps.access], outsider, async () => {
      await kubectl('rollout restart deployment/hello -n access');
      await cluster.rolledOut('access', 'hello');
      await reaches(gateIn('access'));
    });
    await turns(apps.access, insider, 200);
    await turns(apps.access, outsider, 403);
    await turns(apps['empty-list'], insider, 403);
    for (const app of [apps.cache, apps.networks]) await turns(app, insider, 503);
    await turns(apps['network-policy'], outsider, 200);
    assert.deepEqual((await reaches(gateIn('network-policy'))).status.restrictions, ['networkPolicy']);
  });

  test('a rollback keeps a Gate without new restrictions serving, and closes each that has one', async (t) => {
    await underTraffic(t, traffic, () =>
      neverAllowed([apps.access, apps['empty-list']], outsider, async () => {
        await helm('rollback wicket 1 -n wicket --wait');
        await operatorBecomes(true);
        assert.equal((await get(gateIn('access'))).spec.access, undefined, 'the old CRD drops it');
        for (const namespace of Object.keys(RESTRICTIONS)) {
          // An edit shows that the released operator has tried, and stores the Gate without its new fields.
          await patchGate(namespace, { outageGrace: '4m' });
          const gate = await reaches(gateIn(namespace), 'Unavailable');
          assert.match(condition(gate).message, /gate_needs_a_newer_wicket/);
          await turns(apps[namespace], insider, 503);
        }
      }),
    );
    await assertCredentialsWork(site, stored);
    await assertRevocationArrives(t, apps.plain);
  });

  test('a Gate that is made again after the rollback serves, through a sidecar newer than the operator', async (t) => {
    const { gate } = cluster.hello('access', { routes: [{ path: '/**', members: ['ci'] }] });
    await kubectl(`delete ${gateIn('access')}`);
    await apply(gate);
    await turns(apps.access, outsider, 200);
    assert.doesNotMatch(sidecarOf(await podIn('access')).image, /:released$/);
    await assertRevocationArrives(t, apps.access);
    assert.match(
      (await call(apps.access, { token: await workloadToken('access') })).body.detail,
      /operator is too old/,
    );
  });

  test('after the next upgrade, a Gate whose restriction was dropped stays closed until it is applied again', async () => {
    await neverAllowed([apps['network-policy'], apps['empty-list']], outsider, async () => {
      await upgrade();
      const gate = await reaches(gateIn('network-policy'), 'RestrictionLost');
      assert.match(condition(gate).message, /spec.networkPolicy/);
      await turns(apps['empty-list'], outsider, 403);
      await patchGate('network-policy', { outageGrace: '3m' });
      await reaches(gateIn('network-policy'), 'RestrictionLost');
    });
    await patchGate('network-policy', RESTRICTIONS['network-policy']);
    await turns(apps['network-policy'], outsider, 200);
    await reaches(gateIn('network-policy'));
    await patchGate('network-policy', { networkPolicy: null });
    assert.equal((await reaches(gateIn('network-policy'))).status.restrictions, undefined);
    await assertCredentialsWork(site, stored);
  });

  test("a provider's outage shows in doctor and the metric, and ends a released session only at the cap", async () => {
    const answer = async () => (await call(apps.plain, { headers: { cookie: stored.providerSession } })).status;
    await oidc.stop();
    await until(async () =>
      /FAIL rechecks\n.*sso: The last recheck of 1 person/.test((await run(WICKET, ['doctor'])).stdout),
    );
    const [{ status: pod }] = await cluster.operatorPods();
    await until(async () => /^wicket_rechecks_failing 1$/m.test((await call(`http://${pod.podIP}:9090/metrics`)).body));
    assert.equal(await answer(), 200);

    await cluster.upgrade({ ...values, session: { recheckInterval: '1s', maxUnconfirmed: '2s' } });
    await until(async () => (await answer()) === 401);
    await until(async () => !/FAIL rechecks|warn providers/.test((await run(WICKET, ['doctor'])).stdout));
  });
}
