// A real OpenID Connect issuer (npm's oidc-provider), with a login page that has one button for each account.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';

import Provider from 'oidc-provider';

import { newKeyPair } from './keys.js';
import { resource, secret } from './resources.js';

const HOUR = 3600;

/**
 * @param {object} options
 * @param {Record<string, object>} options.accounts Claims by subject. Changes to it take effect at once.
 * @param {string[]} options.redirectUris
 * @param {string} [options.logoutUri] Registers the client for back-channel logout, so that its ID tokens name a session.
 * @param {string} [options.host] The address to listen on, which is also the issuer's host.
 * @param {number} [options.port]
 */
export async function startOidc({ accounts, redirectUris, logoutUri, host = '127.0.0.1', port = 0 }) {
  const server = createServer().listen(port, host);
  await once(server, 'listening');
  const { port: bound } = /** @type {import('node:net').AddressInfo} */ (server.address());
  const [issuer, clientId, clientSecret] = [`http://${host}:${bound}`, 'wicket', randomUUID()];
  const key = newKeyPair().privateKey;

  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: clientId,
        client_secret: clientSecret,
        redirect_uris: redirectUris,
        grant_types: ['authorization_code', 'refresh_token'],
        ...(logoutUri && { backchannel_logout_uri: logoutUri, backchannel_logout_session_required: true }),
      },
    ],
    jwks: { keys: [key] },
    cookies: { keys: [randomUUID()] },
    claims: { email: ['email', 'email_verified'], profile: ['name', 'preferred_username'], groups: ['groups'] },
    findAccount: (_, sub) =>
      accounts[sub] && {
        accountId: sub,
        claims: () => ({ preferred_username: sub, email_verified: true, ...accounts[sub], sub }),
      },
    rotateRefreshToken: true,
    ttl: { AccessToken: HOUR, Grant: HOUR, IdToken: HOUR, Interaction: HOUR, RefreshToken: HOUR, Session: HOUR },
    // The library's own pages load a font from the internet.
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: { enabled: false },
      backchannelLogout: { enabled: true },
    },
    renderError: (context, error) => void (context.body = error),
  });

  let lastSignIn;
  provider.on('authorization_code.saved', (code) => (lastSignIn = code));
  const protocol = provider.callback();
  server.on('request', (request, response) => {
    if (!request.url?.startsWith('/interaction/')) return void protocol(request, response);
    interact(provider, accounts, request, response).catch((error) => response.writeHead(400).end(String(error)));
  });

  return {
    issuer,
    clientId,
    clientSecret,
    accounts,
    /** An OAuthProvider for this issuer, after the Secret that it names. */
    resources: (name, spec = {}) => [
      secret(`${name}-client`, { secret: clientSecret }),
      resource('OAuthProvider', name, {
        type: 'OIDC',
        url: issuer,
        clientID: clientId,
        clientSecretRef: { name: `${name}-client`, key: 'secret' },
        ...spec,
      }),
    ],
    /** A logout token for the latest sign-in, for the test to deliver: the issuer sends nothing to a private address. */
    async logoutToken() {
      const token = new provider.IdToken(
        { sub: lastSignIn.accountId },
        { client: await provider.Client.find(clientId) },
      );
      token.mask = { sub: null };
      token.set('events', { 'http://schemas.openid.net/event/backchannel-logout': {} });
      token.set('jti', randomUUID());
      token.set('sid', lastSignIn.sid);
      return token.issue({ use: 'logout' });
    },
    async stop() {
      server.closeAllConnections();
      await new Promise((closed) => server.close(closed));
    },
  };
}

/** Shows the accounts; with `?account=SUBJECT`, signs that one in and consents to everything. */
async function interact(provider, accounts, request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const accountId = new URL(request.url, provider.issuer).searchParams.get('account');
  if (accountId === null) {
    const buttons = Object.keys(accounts).map((sub) => `<button name="account" value="${sub}">${sub}</button>`);
    response.writeHead(200, { 'content-type': 'text/html' });
    response.end(`<!doctype html><title>Issuer</title><form>${buttons.join('')}<button name="account">Cancel</button>`);
  } else if (accountId in accounts) {
    const grant = new provider.Grant({ accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    await provider.interactionFinished(request, response, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    });
  } else {
    await provider.interactionFinished(request, response, { error: 'access_denied' });
  }
}
