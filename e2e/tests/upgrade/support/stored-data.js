// What users store with the release, and the checks that each piece still works.
import assert from 'node:assert/strict';

import { OWNER, audit, call } from '../../../lib/api.js';
import { signInAt, signInWithPassword, startBrowser } from '../../../lib/browser.js';
import * as cluster from '../../../lib/cluster.js';
import { resource } from '../../../lib/resources.js';
import { totp } from '../../../lib/totp.js';

const { apply, patch, reaches, secretValue, status, turns, until } = cluster;
export const PORTAL_URL = 'http://auth.example.com';
const BOB = { email: 'bob@example.com', password: OWNER.password };

async function post(url, options, expected = 200) {
  const response = await call(url, { body: {}, ...options });
  assert.equal(response.status, expected, `${url}: ${JSON.stringify(response.body)}`);
  return response;
}

const cookieOf = (response) => response.headers.get('set-cookie').split(';')[0];
const signingKeys = async (portal) => (await call(`${portal}/.well-known/jwks.json`)).body;

/** The cookies of a browser that has signed in at the Gate of the namespace `plain`. */
export async function gateSession({ portal, app }, signIn) {
  const rules = `MAP auth.example.com ${new URL(portal).host}, MAP plain.example.com ${new URL(app).host}`;
  const browser = await startBrowser({ args: [`--host-resolver-rules=${rules}`] });
  try {
    const page = await browser.newPage();
    await page.goto('http://plain.example.com/');
    await signIn(page);
    assert.match(await page.textContent('body'), /HTTP_X_USER_NAME=/);
    const cookies = await page.context().cookies('http://plain.example.com');
    return cookies.map(({ name, value }) => `${name}=${value}`).join('; ');
  } finally {
    await browser.stop();
  }
}

async function turnOnSecondFactor(portal) {
  const headers = { cookie: cookieOf(await post(`${portal}/auth/login`, { body: BOB })) };
  const page = await post(`${portal}/account/totp`, { headers, body: new URLSearchParams() });
  const [, seed] = page.body.match(/>([A-Z2-7]{32})</);
  const usedAt = Date.now();
  await post(`${portal}/account/totp/confirm`, { headers, body: new URLSearchParams({ totp: totp(seed, usedAt) }) });
  return { seed, usedAt };
}

async function startEnrollment(portal, label) {
  const { body } = await post(`${portal}/enroll`, { body: new URLSearchParams({ label }) });
  const request = `enrollmentrequest ${body.user_code.toLowerCase()} -n wicket`;
  const grant = { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code: body.device_code };
  return {
    async approve() {
      await patch(request, { decision: 'Approved', member: 'ci' });
      await reaches(request);
    },
    collect: async () => (await post(`${portal}/auth/token`, { body: new URLSearchParams(grant) })).body.access_token,
  };
}

/** Makes one of everything. `site` has the addresses `portal` and `app`, the `admin` token and the issuer `oidc`. */
export async function storeData(site) {
  const { portal, admin, oidc } = site;
  const [clientSecret, provider] = oidc.resources('wicket/sso', { displayName: 'SSO' });
  provider.spec.clientSecretRef.name = clientSecret.metadata.name;
  await apply(
    clientSecret,
    provider,
    resource('Member', 'wicket/alice', { identities: [{ provider: 'sso', email: 'alice@example.com' }] }),
    resource('Member', 'wicket/bob', { email: BOB.email, passwordSecretRef: { name: 'olive', key: 'password' } }),
    resource('Member', 'wicket/writer'),
  );
  const declared = await cluster.memberWithToken('ci');
  for (const what of ['oauthprovider sso', 'member alice', 'member bob']) await reaches(`${what} -n wicket`);

  const newToken = async () => (await post(`${portal}/members/ci/tokens`, { token: admin }, 201)).body;
  const [made, revoked] = [await newToken(), await newToken()];
  await post(`${portal}/members/ci/tokens/${revoked.id}`, { token: admin, method: 'DELETE', body: undefined }, 204);

  await apply(resource('EnrollmentRequest', 'wicket/nightly', { member: 'ci', secretName: 'nightly' }));
  await patch('enrollmentrequest nightly -n wicket', { decision: 'Approved' });
  const [approved, pending] = [await startEnrollment(portal, 'approved'), await startEnrollment(portal, 'pending')];
  await approved.approve();

  const login = await post(`${portal}/auth/login`, { body: { ...OWNER, gate: 'plain/hello' } });
  return {
    tokens: { declared, made: made.plaintext, requested: await secretValue('nightly'), access: login.body.accessToken },
    revoked: revoked.plaintext,
    refreshToken: login.body.refreshToken,
    portalSession: cookieOf(login),
    passwordSession: await gateSession(site, (page) => signInWithPassword(page, OWNER.email, OWNER.password)),
    providerSession: await gateSession(site, (page) => signInAt(page, 'SSO', 'alice')),
    enrollments: { approved, pending },
    secondFactor: await turnOnSecondFactor(portal),
    signingKeys: await signingKeys(portal),
    auditRecords: await audit(portal, admin),
  };
}

/** The checks that use nothing up, so that they can be made after each change of version. */
export async function assertCredentialsWork({ portal, app, admin }, stored) {
  const asks = async (token, headers) => (await call(`${portal}/auth/me`, { token, headers })).status;
  await until(async () => (await asks(undefined, { cookie: stored.portalSession })) === 200);
  for (const [name, token] of Object.entries(stored.tokens)) {
    await turns(app, token, 200);
    // The sidecar may have it cached, so ask the operator too. An access token is for its Gate alone.
    if (name !== 'access') assert.equal(await asks(token), 200, name);
  }
  assert.equal(await status(app, undefined, { cookie: stored.passwordSession }), 200);
  assert.deepEqual([await status(app, stored.revoked), await asks(stored.revoked)], [401, 401]);

  // Signing an access token opens the sealed key.
  await post(`${portal}/auth/login`, { body: OWNER });
  assert.deepEqual(await signingKeys(portal), stored.signingKeys);
  const records = (await audit(portal, admin)).slice(-stored.auditRecords.length);
  assert.deepEqual(records, stored.auditRecords);
}

/** Uses up what was waiting, and opens the other sealed secrets. */
export async function assertPendingWorkFinishes(site, stored) {
  const { portal, app, oidc } = site;
  const { approved, pending } = stored.enrollments;
  await pending.approve();
  for (const enrollment of [approved, pending]) await turns(app, await enrollment.collect(), 200);

  const grant = new URLSearchParams({ grant_type: 'refresh_token', refresh_token: stored.refreshToken });
  await turns(app, (await post(`${portal}/auth/token`, { body: grant })).body.access_token, 200);

  await post(`${portal}/auth/login`, { body: BOB }, 401);
  // Not the code that turned the factor on. Nor always the next one: the operator follows its database's clock a moment
  // behind, so just after a code changes, the next is two ahead.
  const { seed, usedAt } = stored.secondFactor;
  await post(`${portal}/auth/login`, { body: { ...BOB, totp: totp(seed, Math.max(Date.now(), usedAt + 30_000)) } });

  // A recheck needs the sealed client secret, and the sealed refresh token of the sign-in.
  oidc.accounts.alice.groups = ['after-the-upgrade'];
  const seenByApp = async () => (await call(app, { headers: { cookie: stored.providerSession } })).body;
  await until(async () => /HTTP_X_USER_GROUPS=sso:after-the-upgrade/.test(await seenByApp()));
}
