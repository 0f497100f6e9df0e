// A real operator with one Gate, served by a real sidecar in front of a test application.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { startDev } from '../../../lib/dev.js';
import { freePort } from '../../../lib/ports.js';
import { resource, secret } from '../../../lib/resources.js';
import { startSidecar } from '../../../lib/sidecar.js';
import { eventually } from '../../../lib/wait.js';
import { startApplication } from './application.js';
import { bearer, cookiesOf, navigation, send } from './client.js';
import { startRelay } from './relay.js';

export const PASSWORD = 'correct horse battery';
export const GATE = 'default/app';

export const member = (name, spec = {}) =>
  resource('Member', name, {
    email: `${name}@example.com`,
    passwordSecretRef: { name: 'password', key: 'password' },
    ...spec,
  });

export const until = (check, within = 5000) => eventually(async () => Boolean(await check()), { within, every: 10 });

/** Resolves as `promise` does, if that is within a second. */
export function withinOneSecond(promise) {
  const late = sleep(1000, undefined, { ref: false }).then(() => assert.fail('it took more than a second'));
  late.catch(() => {});
  return Promise.race([promise, late]);
}

/** alice is an owner and bob a member. `gate` is the Gate's spec, but for its first two urls and its port. */
export async function startWorld(options = {}) {
  const { gate = {}, resources = [], handlers, args = [], operatorArgs = [], relayed = false, ready } = options;
  const application = await startApplication(handlers);
  const [link, devPort, port] = [await freePort(), await freePort(), await freePort()];
  const url = `http://127.0.0.1:${port}`;
  // `wicket dev` serves the first url itself. The second is the separate sidecar's.
  const gateWith = (edit) => {
    const spec = { port: application.port, ...gate, ...edit };
    return resource('Gate', 'app', { ...spec, urls: [`http://127.0.0.1:${devPort}`, url, ...(spec.urls ?? [])] });
  };
  const dev = await startDev({
    resources: [
      secret('password', { password: PASSWORD }),
      member('alice', { role: 'owner' }),
      member('bob'),
      ...resources,
      gateWith(),
    ],
    args: ['--link', `127.0.0.1:${link}`, '--logins-per-minute', '1000', ...operatorArgs],
  });
  const relay = relayed ? await startRelay(link) : undefined;
  const sidecars = [];
  const addSidecar = async (options) => {
    sidecars.push(
      await startSidecar({ data: dev.data, gate: GATE, link: `127.0.0.1:${relay?.port ?? link}`, ...options }),
    );
    return sidecars.at(-1);
  };
  const logins = new Map();

  const world = {
    application,
    dev,
    relay,
    url,
    addSidecar,
    sidecar: await addSidecar({ port, args, ready }).catch(async (error) => {
      await Promise.all([dev.stop(), application.stop(), relay?.stop()]);
      throw error;
    }),
    get: (path, headers) => send(url, path, { headers }),
    post: (path, headers, body) => send(url, path, { method: 'POST', headers, body }),
    editGate: (edit) => dev.apply(gateWith(edit)),

    async portal(method, path, headers, json) {
      const options = {
        method,
        headers: { ...headers, 'content-type': 'application/json' },
        body: json && JSON.stringify(json),
      };
      const response = await send(dev.portal, path, options);
      assert.ok(response.status < 300, `${method} ${path}: ${response.status} ${response.body}`);
      return response;
    },
    /** A new session at the portal, with an access token for the Gate. */
    async login(name, extra) {
      const response = await world.portal(
        'POST',
        '/auth/login',
        {},
        { email: `${name}@example.com`, password: PASSWORD, gate: GATE, ...extra },
      );
      return { ...response.json, headers: { cookie: cookiesOf(response), origin: dev.portal } };
    },
    async loginOnce(name) {
      if (!logins.has(name)) logins.set(name, await world.login(name));
      return logins.get(name);
    },
    /** Follows the redirects of a sign-in as a browser would, and gives the callback's response. */
    async followSignIn(login, path = '/auth/login') {
      const follow = (response, cookie) => {
        assert.ok([302, 303].includes(response.status), `${response.status} ${response.body}`);
        const { origin, pathname, search } = new URL(response.headers.location);
        return send(origin, pathname + search, { headers: { ...navigation, cookie } });
      };
      const start = await world.get(path, navigation);
      return follow(await follow(start, login.headers.cookie), cookiesOf(start));
    },
    /** Headers that hold a session at the Gate. */
    async session(name, login) {
      return { cookie: cookiesOf(await world.followSignIn(login ?? (await world.loginOnce(name)))) };
    },
    async token(name, terms = {}) {
      const { headers } = await world.loginOnce('alice');
      const { json } = await world.portal('POST', `/members/${name}/tokens`, headers, terms);
      return {
        token: json.plaintext,
        headers: bearer(json.plaintext),
        revoke: () => world.portal('DELETE', `/members/${name}/tokens/${json.id}`, headers),
      };
    },
    async gatewayToken(name) {
      const { accessToken } = await world.loginOnce(name);
      return (await world.post('/auth/gateway-token', bearer(accessToken))).json.gatewayToken;
    },
    /** The first audit record of `action` that satisfies `wanted`, once it has arrived. */
    async audited(action, wanted = () => true) {
      const { headers } = await world.loginOnce('alice');
      const find = async () =>
        (await world.portal('GET', `/api/admin/audit?action=${action}`, headers)).json.find(wanted);
      return eventually(find, { every: 200 });
    },
    async stop() {
      await Promise.all(sidecars.map((sidecar) => sidecar.stop()));
      await Promise.all([dev.stop(), application.stop(), relay?.stop()]);
    },
  };
  return world;
}
