// A real issuer of workloads' tokens (npm's oidc-provider), which gives any job a JWT for any audience, as GitHub does.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';

import Provider from 'oidc-provider';

import { newKeyPair } from './keys.js';

export const SUBJECT = 'repo:acme/shop:ref:refs/heads/main';
export const CLAIMS = { repository_id: '123456', ref: 'refs/heads/main' };

/**
 * @param {object} [options]
 * @param {string} [options.host] The address to listen on, which is also the issuer's host.
 * @param {{cert: string, key: string}} [options.tls]
 */
export async function startWorkloadIssuer({ host = '127.0.0.1', tls } = {}) {
  let protocol;
  const serve = (request, response) => {
    issuer.requests.push(request.url);
    if (issuer.fault === 'down') response.writeHead(503).end();
    else if (issuer.fault !== 'silent') protocol(request, response);
  };
  const server = (tls ? https.createServer(tls, serve) : http.createServer(serve)).listen(0, host);
  // Jobs get their tokens here, so that `requests` and `fault` concern only Wicket.
  const forJobs = http.createServer((request, response) => protocol(request, response)).listen(0, '127.0.0.1');
  await Promise.all([once(server, 'listening'), once(forJobs, 'listening')]);

  const issuer = {
    url: `${tls ? 'https' : 'http'}://${host}:${server.address().port}`,
    requests: [],
    /** `down`, `silent`, or undefined. */
    fault: undefined,
    /** Replaces the signing key, and withdraws the old one. */
    rotate() {
      protocol = newProvider(issuer.url).callback();
    },
    async token(audience, { claims = CLAIMS, seconds = 600 } = {}) {
      const resource = `urn:job:${encodeURIComponent(JSON.stringify({ audience, claims, seconds }))}`;
      const form = { grant_type: 'client_credentials', client_id: SUBJECT, client_secret: 'secret', resource };
      const address = `http://127.0.0.1:${forJobs.address().port}/token`;
      const answer = await (await fetch(address, { method: 'POST', body: new URLSearchParams(form) })).json();
      assert.ok(answer.access_token, JSON.stringify(answer));
      return answer.access_token;
    },
    stop() {
      for (const each of [server, forJobs]) each.close().closeAllConnections();
    },
  };
  issuer.rotate();
  return issuer;
}

function newProvider(url) {
  const key = newKeyPair().privateKey;
  const asked = (resource) => JSON.parse(decodeURIComponent(resource.slice('urn:job:'.length)));
  return new Provider(url, {
    clients: [
      {
        client_id: SUBJECT,
        client_secret: 'secret',
        token_endpoint_auth_method: 'client_secret_post',
        grant_types: ['client_credentials'],
        redirect_uris: [],
        response_types: [],
      },
    ],
    jwks: { keys: [key] },
    cookies: { keys: [randomUUID()] },
    ttl: { ClientCredentials: (context) => asked(context.oidc.params.resource).seconds },
    extraTokenClaims: (context) => asked(context.oidc.params.resource).claims,
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_, resource) => ({
          scope: '',
          audience: asked(resource).audience,
          accessTokenFormat: 'jwt',
        }),
      },
    },
  });
}

/** The token with other claims, under its old signature. */
export function forged(token, changes = { jti: randomUUID() }) {
  const [header, payload, signature] = token.split('.');
  const claims = { ...JSON.parse(Buffer.from(payload, 'base64url')), ...changes };
  return [header, Buffer.from(JSON.stringify(claims)).toString('base64url'), signature].join('.');
}
