// An installation to browse: `wicket dev`, an OpenID Connect issuer, an application behind Gates, and Chromium.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';

import { call } from '../../../lib/api.js';
import { press, signInAt, signInWithPassword, startBrowser } from '../../../lib/browser.js';
import { startDev } from '../../../lib/dev.js';
import { startOidc } from '../../../lib/oidc.js';
import { freePort } from '../../../lib/ports.js';
import { resource, secret } from '../../../lib/resources.js';
import { eventually } from '../../../lib/wait.js';

/** A name with markup, quotes and non-ASCII letters, which every page must show unchanged. */
export const NAME = `<img src=x onerror=alert(1)> "Zoë" 李`;
export const PASSWORD = `correct <horse> & "Zoë" 李`;

export const OWNER = [
  secret('olive-password', { password: PASSWORD }),
  resource('Member', 'olive', {
    displayName: 'Olive Marsh',
    email: 'olive@example.com',
    role: 'owner',
    passwordSecretRef: { name: 'olive-password', key: 'password' },
    tokens: [{ name: 'tests', secretName: 'olive-admin', scopes: ['admin'] }],
  }),
];

/** A Member who signs in at the issuer, under the same name. */
export const person = (name, spec) =>
  resource('Member', name, { identities: [{ provider: 'corp', login: name }], ...spec });

/**
 * @param {object} options
 * @param {Record<string, object>} [options.accounts] The issuer's people.
 * @param {Record<string, object>} [options.gates] Specs by name, without `urls` and `port`.
 * @param {object} [options.provider] More of the spec of the provider `corp`.
 * @param {boolean} [options.isNew] Declare neither the owner nor the provider.
 */
export async function startSite({
  accounts = {},
  gates = {},
  provider,
  resources = [],
  args = [],
  isNew = false,
} = {}) {
  const port = await freePort();
  // Not localhost, since `wicket dev` allows cross-origin calls to the portal from any port of it.
  const portal = `http://127.0.0.1:${port}`;
  const oidc = await startOidc({
    accounts,
    redirectUris: ['corp', 'oidc'].map((name) => `${portal}/auth/callback/${name}`),
    logoutUri: `${portal}/auth/backchannel-logout/corp`,
  });
  const application = createServer({ maxHeaderSize: 64 * 1024 }, (request, response) => {
    const { page, script } = Object.fromEntries(new URL(request.url, portal).searchParams);
    if (script) return response.setHeader('content-type', 'text/javascript').end(script);
    response.setHeader('content-type', page ? 'text/html' : 'text/plain').end(page ?? JSON.stringify(request.headers));
  }).listen(0, '127.0.0.1');
  await once(application, 'listening');

  const urls = {};
  const declared = isNew
    ? [...resources]
    : [...OWNER, ...oidc.resources('corp', { displayName: 'Corp', ...provider }), ...resources];
  for (const [name, spec] of Object.entries(gates)) {
    urls[name] = `http://127.0.0.1:${await freePort()}`;
    declared.push(resource('Gate', name, { urls: [urls[name]], port: application.address().port, ...spec }));
  }
  const env = { WICKET_PORTAL_URL: portal, WICKET_LOGINS_PER_MINUTE: '1000', WICKET_ENROLLMENTS_PER_HOUR: '1000' };
  const [dev, browser] = await Promise.all([startDev({ resources: declared, port, args, env }), startBrowser()]);
  const pages = [];

  const site = {
    dev,
    oidc,
    portal,
    urls,
    /** A new browser, at an address or a path on the portal. */
    async visit(address = '/', options) {
      const page = await browser.newPage({ baseURL: portal, ...options });
      pages.push(page);
      await page.goto(address);
      return page;
    },
    async visitAs(account, address = '/') {
      const page = await site.visit(address);
      await (account === 'olive'
        ? signInWithPassword(page, 'olive@example.com', PASSWORD)
        : signInAt(page, 'Corp', account));
      return page;
    },
    /** Sends a form to the portal from a page of the application `chat`, and gives the status. */
    async postFromApplication(page, path, form) {
      const fields = Object.entries(form).map(([name, value]) => `<input name="${name}" value="${value}">`);
      const html = `<form method="post" action="${portal}${path}">${fields.join('')}<button>Send</button></form>`;
      await page.goto(`${urls.chat}/?${new URLSearchParams({ page: html })}`);
      return press(page, 'Send');
    },
    /** The API, as the owner. */
    api: async (path, options) => call(portal + path, { token: await dev.secret('olive-admin'), ...options }),
    /** After each test: closes its browsers, and fails on anything that went wrong in them. */
    async closePages() {
      await Promise.all(pages.splice(0).map((page) => page.context().close()));
      assert.deepEqual(browser.faults.splice(0), []);
    },
    async stop() {
      application.close().closeAllConnections();
      await Promise.all([browser.stop(), dev.stop(), oidc.stop()]);
    },
  };
  return site;
}

/** The headers that the application got for this page. */
export const receivedHeaders = async (page) => JSON.parse(await page.locator('body').innerText());

export const heading = (page) => page.getByRole('heading', { level: 1 }).innerText();

export const alert = (page) => page.getByRole('alert').innerText();

export const row = (page, text) => page.getByRole('row').filter({ hasText: text });

/** The status that the browser's cookies get for an address, without following redirects. */
export const statusOf = async (page, address) => (await page.request.get(address, { maxRedirects: 0 })).status();

/** Reloads until a row matches. A resource's status follows a moment after the change itself. */
export const waitForRow = (page, text, pattern) =>
  eventually(async () => {
    if (pattern.test(await row(page, text).innerText())) return true;
    await page.reload();
    return false;
  });
