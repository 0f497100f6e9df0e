// A real Keycloak on loopback, with its database in memory, and its administration API.
import assert from 'node:assert/strict';
import { join } from 'node:path';

import { freePort } from '../../../lib/ports.js';
import { start } from '../../../lib/programs.js';
import { eventually } from '../../../lib/wait.js';

export const PASSWORD = 'a password at Keycloak';

export async function startKeycloak() {
  const port = await freePort();
  // Its cookies are `Secure`, which a browser takes over plain HTTP from this name.
  const url = `http://localhost:${port}`;
  const flags = ['--cache=local', '--db=dev-mem', '--http-host=127.0.0.1', `--http-port=${port}`];
  const server = start(join(process.env.WICKET_TOOLS, 'keycloak/bin/kc.sh'), ['start-dev', ...flags], {
    env: { KC_BOOTSTRAP_ADMIN_USERNAME: 'admin', KC_BOOTSTRAP_ADMIN_PASSWORD: PASSWORD },
  });
  await server.printed(/Listening on/, { within: 480_000 });

  async function adminToken() {
    const form = { grant_type: 'password', client_id: 'admin-cli', username: 'admin', password: PASSWORD };
    const endpoint = `${url}/realms/master/protocol/openid-connect/token`;
    return (await (await fetch(endpoint, { method: 'POST', body: new URLSearchParams(form) })).json()).access_token;
  }

  /** Calls a path under `/admin/realms`. Gives the answer's JSON, or the id of what it made. */
  async function admin(method, path, body) {
    const token = await eventually(adminToken, { within: 60_000, every: 500 });
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const answer = await fetch(`${url}/admin/realms${path}`, { method, headers, body: JSON.stringify(body) });
    const text = await answer.text();
    assert.ok(answer.ok, `${method} ${path}: ${answer.status} ${text}`);
    return text ? JSON.parse(text) : answer.headers.get('location')?.split('/').at(-1);
  }

  return { url, admin, stop: () => server.stop() };
}

/** The client that the manual describes, for the provider `name` at `portal`. */
export const clientFor = (portal, name) => ({
  clientId: name,
  secret: 'the-client-secret',
  publicClient: false,
  standardFlowEnabled: true,
  redirectUris: [`${portal}/auth/callback/${name}`],
  frontchannelLogout: false,
  attributes: {
    'backchannel.logout.url': `${portal}/auth/backchannel-logout/${name}`,
    'backchannel.logout.session.required': 'true',
    'post.logout.redirect.uris': `${portal}/auth/login`,
  },
  protocolMappers: [
    {
      name: 'groups',
      protocol: 'openid-connect',
      protocolMapper: 'oidc-group-membership-mapper',
      config: {
        'claim.name': 'groups',
        'full.path': 'false',
        'id.token.claim': 'true',
        'userinfo.token.claim': 'true',
      },
    },
  ],
});
