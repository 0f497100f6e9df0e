// The steps of a third-party OAuth client, by hand.
import { createHash } from 'node:crypto';

import { bearer, navigation, send } from './client.js';

export const REDIRECT_URI = 'http://localhost/callback';
const VERIFIER = 'v'.repeat(43);
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

const encode = (fields) =>
  String(new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== undefined)));

export function oauthClient(world) {
  const { portal } = world.dev;
  const addressOf = (request) =>
    `/auth/authorize?${encode({
      response_type: 'code',
      redirect_uri: REDIRECT_URI,
      code_challenge: createHash('sha256').update(VERIFIER).digest('base64url'),
      code_challenge_method: 'S256',
      resource: `${world.url}/mcp`,
      ...request,
    })}`;
  const client = {
    register: (metadata, headers) =>
      send(portal, '/auth/register', {
        method: 'POST',
        headers,
        body: JSON.stringify({ redirect_uris: [REDIRECT_URI], ...metadata }),
      }),
    /** Opens the authorization endpoint, as `name` or signed out. */
    async authorize(name, request) {
      const session = name && (await world.loginOnce(name)).headers;
      return send(portal, addressOf(request), { headers: { ...navigation, ...session } });
    },
    /** Gives the query with which the browser comes back. */
    async consent(name, request, scopes = []) {
      const headers = { ...FORM, ...(await world.loginOnce(name)).headers };
      const body = ['decision=allow', ...scopes.map((scope) => `scope=${scope}`)].join('&');
      const response = await send(portal, addressOf(request), { method: 'POST', headers, body });
      return Object.fromEntries(new URL(response.headers.location).searchParams);
    },
    token: (fields, headers) =>
      send(portal, '/auth/token', { method: 'POST', headers: { ...FORM, ...headers }, body: encode(fields) }),
    redeem: (fields, headers) =>
      client.token({ grant_type: 'authorization_code', code_verifier: VERIFIER, ...fields }, headers),
    /** Headers that hold a new client's access token. */
    async headers(name, scopes = [], request = {}) {
      const { client_id } = (await client.register()).json;
      const { code } = await client.consent(name, { client_id, ...request }, scopes);
      return bearer((await client.redeem({ client_id, code })).json.access_token);
    },
  };
  return client;
}
