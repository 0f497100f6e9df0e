// Wicket against a real Keycloak, in Chromium, with the realm and the provider that the manual describes.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { parse } from 'yaml';

import { call } from '../../lib/api.js';
import { press } from '../../lib/browser.js';
import { readPage } from '../../lib/manual.js';
import { condition, resource, secret } from '../../lib/resources.js';
import { eventually } from '../../lib/wait.js';
import { heading, receivedHeaders, startSite, statusOf } from '../browser/support/site.js';
import { PASSWORD, clientFor, startKeycloak } from './support/keycloak.js';

const MANUAL = parse(/### Keycloak\n[^]*?```yaml\n([^]*?)```/.exec(readPage('docs/providers.md'))[1]);
let keycloak, site, chat;
const realm = (method, path, body) => keycloak.admin(method, `/acme${path}`, body);
const within = { within: 60_000 };

async function addProvider(name, changes) {
  await realm('POST', '/clients', clientFor(site.portal, name));
  const own = { url: `${keycloak.url}/realms/acme`, clientID: name, displayName: name };
  await site.dev.apply(resource('OAuthProvider', name, { ...MANUAL.spec, ...own, ...changes }));
  await site.dev.reaches('OAuthProvider', name);
}

before(async () => {
  const { name, key } = MANUAL.spec.clientSecretRef;
  [keycloak, site] = await Promise.all([
    startKeycloak(),
    startSite({
      gates: { chat: { routes: [{ path: '/admin/**', groups: ['keycloak:admins'] }] } },
      resources: [secret(name, { [key]: 'the-client-secret' })],
      args: ['--recheck-interval', '1s'],
    }),
  ]);
  chat = site.urls.chat;
  const groups = ['staff', 'admins'].map((name) => ({ name }));
  await keycloak.admin('POST', '', { realm: 'acme', enabled: true, groups });
  await addProvider('keycloak');
});
afterEach(() => site.closePages());
after(() => Promise.all([site?.stop(), keycloak?.stop()]));

/** Makes an account, and gives its path in the API. */
async function addUser(username, more) {
  const profile = { email: `${username}@example.com`, emailVerified: true, firstName: username, lastName: 'Test' };
  const credentials = [{ type: 'password', value: PASSWORD }];
  const user = { username, enabled: true, groups: ['staff'], credentials, ...profile, ...more };
  return `/users/${await realm('POST', '/users', user)}`;
}

const editUser = async (user, changes) => realm('PUT', user, { ...(await realm('GET', user)), ...changes });

async function enterPassword(page, username) {
  await page.locator('#username').fill(username);
  await page.locator('#password').fill(PASSWORD);
  await page.locator('#kc-login').click();
  await page.waitForURL(`${chat}/**`);
}

/** A new browser, signed in at the application. */
async function signIn(username, { provider = 'keycloak', path = '/' } = {}) {
  const page = await site.visit(chat + path);
  await press(page, `Continue with ${provider}`);
  await enterPassword(page, username);
  return page;
}

async function tokenOf(member) {
  const made = await site.api(`/members/${member}/tokens`, { method: 'POST', body: { label: 'script' } });
  assert.equal(made.status, 201, JSON.stringify(made.body));
  return made.body.plaintext;
}

const opens = async (token) => (await call(chat, { token })).status === 200;
const isIn = async (page) => (await statusOf(page, chat)) === 200;
const isOut = async (page) => !(await isIn(page));

/** Waits for a round of rechecks that began after now. Another person's new group shows it. */
let rounds = 0;
async function afterRechecks() {
  const name = `witness-${++rounds}`;
  const user = await addUser(name);
  const page = await signIn(name);
  const admins = await realm('GET', '/group-by-path/admins');
  for (const [method, status] of [
    ['PUT', 200],
    ['DELETE', 403],
  ]) {
    await realm(method, `${user}/groups/${admins.id}`);
    await eventually(async () => (await statusOf(page, `${chat}/admin/`)) === status, within);
  }
  await realm('DELETE', user);
}

test('a sign-in asks for no consent, brings groups, and keeps the session at Keycloak', async () => {
  const user = await addUser('alice');
  const page = await site.visit(chat);
  await press(page, 'Continue with keycloak');
  assert.equal(new URL(page.url()).searchParams.get('prompt'), null);
  await enterPassword(page, 'alice');
  assert.match(JSON.stringify(await receivedHeaders(page)), /keycloak:staff/);
  assert.equal((await realm('GET', `${user}/sessions`)).length, 1);
});

test("signing out at Keycloak ends that device's session, an admin ends all, and tokens go on", async () => {
  const user = await addUser('bob');
  const [laptop, phone, tablet] = [await signIn('bob'), await signIn('bob'), await signIn('bob')];
  const token = await tokenOf('bob');
  await tablet.goto(`${keycloak.url}/realms/acme/protocol/openid-connect/logout`);
  await tablet.locator('#kc-logout').click();
  await eventually(() => isOut(tablet));
  await afterRechecks();
  assert.deepEqual([await isIn(laptop), await isIn(phone), await opens(token)], [true, true, true]);

  await realm('POST', `${user}/logout`);
  await eventually(async () => (await isOut(laptop)) && isOut(phone));
  await afterRechecks();
  assert.ok(await opens(token));
});

test('a session that Keycloak lets expire, without a word, ends here too and leaves tokens alone', async (t) => {
  await addUser('carol');
  const page = await signIn('carol');
  const token = await tokenOf('carol');
  t.after(() => realm('PUT', '', { ssoSessionMaxLifespan: 36_000 }));
  await realm('PUT', '', { ssoSessionMaxLifespan: 1 });
  await eventually(() => isOut(page), within);
  assert.ok(await opens(token));
});

test('a disabled account loses its sessions, and its tokens wait for it', async () => {
  const user = await addUser('dave');
  const page = await signIn('dave');
  const token = await tokenOf('dave');
  await editUser(user, { enabled: false });
  await eventually(async () => (await isOut(page)) && !(await opens(token)), within);
  await editUser(user, { enabled: true });
  await signIn('dave');
  await eventually(() => opens(token));
});

test('a deleted account reads as an ended session, as the manual warns', async () => {
  const user = await addUser('dora');
  const page = await signIn('dora');
  const token = await tokenOf('dora');
  await realm('DELETE', user);
  await eventually(() => isOut(page), within);
  await afterRechecks();
  assert.ok(await opens(token));
});

test('a realm that is disabled for a while signs nobody out, and shows in the status', async (t) => {
  await addUser('erin');
  const page = await signIn('erin');
  const failing = () => condition(site.dev.get('OAuthProvider', 'keycloak'), 'RechecksFailing');
  t.after(() => realm('PUT', '', { enabled: true }));
  await realm('PUT', '', { enabled: false });
  await eventually(() => /Realm not enabled/.test(failing().message), within);
  await realm('PUT', '', { enabled: true });
  await eventually(() => !failing(), within);
  assert.ok(await isIn(page));
});

test('an address that is verified later, and a new name, arrive', async () => {
  const user = await addUser('frank', { emailVerified: false });
  await signIn('frank');
  const spec = () => site.dev.get('Member', 'frank').spec;
  assert.equal(spec().email, undefined);
  await editUser(user, { emailVerified: true, lastName: 'Renamed' });
  await eventually(() => spec().email === 'frank@example.com' && spec().displayName === 'frank Renamed', within);
});

test('signing out at a Gate or at the portal signs out at Keycloak, and another account can follow', async () => {
  const [grace, heidi] = [await addUser('grace'), await addUser('heidi', { groups: ['staff', 'admins'] })];
  const page = await signIn('grace', { path: '/admin/page' });
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.waitForURL(`${site.portal}/auth/login?**`);
  assert.deepEqual(await realm('GET', `${grace}/sessions`), []);
  await press(page, 'Continue with keycloak');
  await enterPassword(page, 'heidi');
  await page.waitForURL(`${chat}/admin/page`);
  assert.match(JSON.stringify(await receivedHeaders(page)), /heidi/);

  await page.goto('/auth/end-session');
  assert.equal(await heading(page), 'Sign out?');
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.waitForURL(`${site.portal}/auth/login?**`);
  assert.deepEqual(await realm('GET', `${heidi}/sessions`), []);
});

test('without endSession, the sign-in after a sign-out lets the person choose another account', async () => {
  await addProvider('plain', { endSession: false });
  await addUser('ivan');
  await addUser('judy');
  const page = await signIn('ivan', { provider: 'plain' });
  await page.goto(`${chat}/auth/logout`);
  await press(page, 'Sign out');
  await press(page, 'Sign in');
  await press(page, 'Continue with plain');
  await page.locator('#reset-login').click();
  await enterPassword(page, 'judy');
  assert.match(JSON.stringify(await receivedHeaders(page)), /judy/);
});

test('the default scopes work although the client lacks one that the realm lists, and see a deletion', async () => {
  await realm('POST', '/client-scopes', { name: 'groups', protocol: 'openid-connect' });
  await addProvider('defaults', { scopes: undefined, endSession: undefined });
  const user = await addUser('kim');
  const page = await signIn('kim', { provider: 'defaults' });
  assert.match(JSON.stringify(await receivedHeaders(page)), /defaults:staff/);
  assert.match(site.dev.process.output, /refuses a scope.*without="?groups/);
  await realm('DELETE', user);
  await eventually(() => isOut(page), within);
});
