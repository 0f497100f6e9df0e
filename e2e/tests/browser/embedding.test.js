// An application in another site's frame, over real TLS. The other site is not `localhost` itself, since
// `wicket dev` lets that make cross-origin calls.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { after, afterEach, before, test } from 'node:test';

import { fill } from '../../lib/browser.js';
import { certificateFor } from '../../lib/certificates.js';
import { freePort } from '../../lib/ports.js';
import { startNginx, written } from '../../lib/proxies.js';
import { startSidecar } from '../../lib/sidecar.js';
import { PASSWORD, heading, startSite } from './support/site.js';

let site, app, sidecar, nginx, embedder;

before(async () => {
  const [link, port, devPort] = [await freePort(), await freePort(), await freePort()];
  site = await startSite({ gates: { chat: {} }, args: ['--link', `127.0.0.1:${link}`] });
  app = `https://127.0.0.1:${port}`;
  // `wicket dev` takes the port of the first URL.
  await site.dev.edit('Gate', 'chat', { urls: [`https://127.0.0.1:${devPort}`, app] });
  sidecar = await startSidecar({ data: site.dev.data, gate: 'default/chat', link: `127.0.0.1:${link}` });
  const { cert, key } = await certificateFor('127.0.0.1');
  const [, pem] = written('tls.pem', cert + key);
  const server = `server { listen 127.0.0.1:${port} ssl; ssl_certificate ${pem}; ssl_certificate_key ${pem};
    location / { proxy_pass ${sidecar.url}; proxy_set_header Host $http_host; proxy_redirect off; } }`;
  nginx = await startNginx(port, server);
  const html = `<iframe name="app" src="${app}/board?id=7" width="600" height="500"></iframe>
    <form method="post" action="${app}/save" target="app"><button>Forge</button></form>`;
  embedder = createServer((request, response) => response.setHeader('content-type', 'text/html').end(html));
  await once(embedder.listen(0, '127.0.0.1'), 'listening');
});
afterEach(() => site.closePages());
after(() => Promise.all([site.stop(), sidecar.stop(), nginx.stop(), embedder.close()]));

const visitEmbedder = () =>
  site.visit(`http://embedder.localhost:${embedder.address().port}`, { ignoreHTTPSErrors: true });

async function signInFrom(page, link) {
  const opening = page.context().waitForEvent('page');
  await page.frameLocator('iframe').getByRole('link', { name: link }).click();
  const opened = await opening;
  await fill(opened, { Email: 'olive@example.com', Password: PASSWORD });
  await opened.getByRole('button', { name: 'Sign in', exact: true }).click();
  return opened;
}

test('by default, the frame offers its page in a new tab', async () => {
  const tab = await signInFrom(await visitEmbedder(), 'Open in a new tab');
  await tab.waitForURL(`${app}/board?id=7`);
});

test('with sameSite: None it signs in, and takes writes only from itself', async () => {
  await site.dev.edit('Gate', 'chat', { session: { sameSite: 'None' } });
  const page = await visitEmbedder();
  await signInFrom(page, 'Sign in');
  await page.frameLocator('iframe').getByText('"x-user-name":"olive"').waitFor();
  const frame = page.frame('app');
  assert.equal(frame.url(), `${app}/board?id=7`);
  const cookie = (await page.context().cookies()).find(({ name }) => name.startsWith('__Host-wicket_session'));
  assert.deepEqual([cookie.sameSite, cookie.partitionKey], ['None', 'http://embedder.localhost']);
  assert.equal(await frame.evaluate(async () => (await fetch('/save', { method: 'POST' })).status), 200);

  await page.getByRole('button', { name: 'Forge' }).click();
  assert.equal(await heading(page.frameLocator('iframe')), 'Request refused');

  await frame.goto(`${app}/auth/logout`);
  await frame.getByRole('button', { name: 'Sign out' }).click();
  await frame.getByRole('heading', { name: 'You are signed out' }).waitFor();
  assert.ok(!(await page.context().cookies()).some(({ name }) => name === cookie.name));
});
