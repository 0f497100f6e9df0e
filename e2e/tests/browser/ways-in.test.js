// The ways in which a person meets a missing or expired session. Each ends at a page of the application.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { press, signInAt, signInWithPassword } from '../../lib/browser.js';
import { freePort } from '../../lib/ports.js';
import { startNginx } from '../../lib/proxies.js';
import { send } from '../gateway/support/client.js';
import { PASSWORD, alert, heading, person, receivedHeaders, startSite } from './support/site.js';

let site, ingress, nginx;
before(async () => {
  site = await startSite({
    accounts: { alice: {} },
    gates: { chat: { routes: [{ path: '/owners/**', roles: ['owner'] }] }, wiki: {}, git: {} },
    resources: [person('alice')],
  });
  // With nginx's default room for a response's headers. It strips /wiki, and leaves /git.
  const port = await freePort();
  ingress = `http://127.0.0.1:${port}`;
  const server = `server { listen 127.0.0.1:${port}; large_client_header_buffers 4 32k; proxy_redirect off;
    proxy_set_header Host $http_host;
    location /wiki/ { proxy_pass ${site.urls.wiki}/; } location /git/ { proxy_pass ${site.urls.git}; } }`;
  nginx = await startNginx(port, server);
  for (const name of ['wiki', 'git'])
    await site.dev.edit('Gate', name, { urls: [site.urls[name], `${ingress}/${name}`] });
});
afterEach(() => site.closePages());
after(() => Promise.all([site.stop(), nginx.stop()]));

const signIn = (page) => signInWithPassword(page, 'olive@example.com', PASSWORD);
const showing = (html) => `${site.urls.chat}/page?${new URLSearchParams({ page: html })}`;
const expireAtGate = (page) => page.context().clearCookies({ name: /^wicket_session_/ });

async function assertArrives(page, address, name = 'olive') {
  await page.waitForURL((url) => url.href === address);
  assert.equal((await receivedHeaders(page))['x-user-name'], name);
}

test('a sign-in page that was bookmarked, or left open, starts again and arrives', async () => {
  const link = `${site.urls.chat}/r?a=1#tab`;
  const page = await site.visit(link);
  const bookmark = page.url();
  await page.context().clearCookies();
  await signIn(page);
  await assertArrives(page, link);

  const other = await site.visit(bookmark);
  await signInAt(other, 'Corp', 'alice');
  await assertArrives(other, link, 'alice');
  await other.goto('about:blank');
  await other.goto(bookmark);
  await assertArrives(other, link, 'alice');
});

test('a used callback leads to its page, signed in or not', async () => {
  const link = `${site.urls.chat}/r?a=1`;
  const page = await site.visit(link);
  const callback = page.waitForRequest(/\/auth\/callback\?code/);
  await signIn(page);
  for (const isSignedIn of [true, false]) {
    if (!isSignedIn) await expireAtGate(page);
    await page.goto((await callback).url());
    await assertArrives(page, link);
  }
});

test('a link as long as the path limit survives an ingress, a wrong password and a restart', async () => {
  for (const tail of [`/${'a'.repeat(8180)}`, `/d?state=${'%7B%22a%22:1%7D,'.repeat(500)}#tab`]) {
    const link = `${ingress}/git${tail}`;
    const page = await site.visit(link);
    assert.equal(await signInWithPassword(page, 'olive@example.com', 'wrong'), 401);
    await page.context().clearCookies();
    await signIn(page);
    await assertArrives(page, link);
  }
});

test('two Gates under one host keep their sessions apart', async () => {
  const page = await site.visitAs('olive', `${ingress}/wiki/wiki/Main`);
  await assertArrives(page, `${ingress}/wiki/wiki/Main`);
  assert.equal((await page.request.get(`${ingress}/git/a`)).status(), 401);
  await page.goto(`${ingress}/git/a`);
  assert.equal((await receivedHeaders(page)).cookie, undefined);
  assert.equal((await page.request.get(`${ingress}/wiki/a`)).status(), 200);
  await page.goto(`${ingress}/wiki/auth/logout`);
  await press(page, 'Sign out');
  await press(page, 'Sign in');
  await signIn(page);
  await assertArrives(page, `${ingress}/wiki/`);
});

for (const request of ['request', "request.url, { headers: request.headers, redirect: 'manual' }"]) {
  test(`a page that a service worker loads with fetch(${request}) is sent to sign in`, async () => {
    const page = await site.visitAs('olive', site.urls.chat);
    const script = `onfetch = (event) => { const { request } = event; event.respondWith(fetch(${request})); }`;
    await page.evaluate(async (script) => {
      await navigator.serviceWorker.register(`/worker?${new URLSearchParams({ script })}`);
      await navigator.serviceWorker.ready;
    }, script);
    await page.context().clearCookies();
    await page.goto(`${site.urls.chat}/later`);
    await signIn(page);
    await assertArrives(page, `${site.urls.chat}/later`);
    assert.notEqual((await receivedHeaders(page))['sec-fetch-dest'], 'document');
  });
}

test('someone who is refused can take another account, and arrives at the same page', async () => {
  const link = `${site.urls.chat}/owners/a?b=1`;
  const page = await site.visitAs('alice', link);
  await page.getByText(/signed in as alice.*one of these roles: owner/).waitFor();
  await press(page, 'Sign out');
  await press(page, 'Sign in');
  await signIn(page);
  await assertArrives(page, link);
});

test('a stale or damaged sign-in address still arrives, behind an ingress that strips', async () => {
  for (const link of [`${ingress}/wiki/wiki/Main`, `${ingress}/wiki/wiki/${'a'.repeat(3000)}`, `${ingress}/wiki/a`]) {
    const page = await site.visit(link);
    await page.context().clearCookies();
    await signIn(page);
    await assertArrives(page, link);
  }
  const page = await site.visit(`${site.urls.chat}/r`);
  await page.goto(page.url().slice(0, -3));
  await signIn(page);
  await assertArrives(page, `${site.urls.chat}/r`);
});

test('a form that is sent after the session has ended leads back to its page', async () => {
  const form = showing('<form method="post" action="/save"><button>Save</button></form>');
  const page = await site.visitAs('olive', form);
  await expireAtGate(page);
  assert.equal(await press(page, 'Save'), 401);
  await press(page, 'Sign in');
  assert.equal(page.url(), form);
});

test('an unknown error on the login page is put in plain words, and sign-in goes on', async () => {
  const link = `${site.urls.chat}/r`;
  const page = await site.visit(link);
  await page.goto(`${page.url()}&error=call+555+now`);
  assert.equal(await alert(page), 'That sign-in did not finish. Try again.');
  await signIn(page);
  await assertArrives(page, link);
});

test("a browser that keeps none of the Gate's cookies is told so, and does not loop", async () => {
  const { headers } = await site.visitAs('olive').then(async (page) => ({
    headers: { cookie: (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join('; ') },
  }));
  let [response, address] = [undefined, `${site.urls.chat}/r`];
  for (let hops = 0; address; hops++) {
    assert.ok(hops < 5);
    const sent = { accept: 'text/html', ...(address.startsWith(site.portal) && headers) };
    response = await send(new URL(address).origin, address.replace(/^http:\/\/[^/]+/, ''), { headers: sent });
    address = response.headers.location;
  }
  assert.match(response.body, /cookies are allowed[^]*href="\/auth\/login\?return_to=%2Fr"/);
});

test('a frame of the same site signs in through a window', async () => {
  const page = await site.visitAs('olive', showing(`<iframe src="${site.urls.wiki}/framed"></iframe>`));
  const frame = page.frameLocator('iframe');
  await frame.getByText('x-user-name').waitFor();
  await page.context().clearCookies();
  await page.evaluate(() => (document.querySelector('iframe').src += '?again'));
  assert.equal(await heading(frame), 'Sign in to continue');
  const [popup] = await Promise.all([page.waitForEvent('popup'), frame.getByRole('link', { name: 'Sign in' }).click()]);
  await popup.getByRole('button', { name: 'Continue with Corp' }).click();
  await popup
    .getByRole('button', { name: 'alice' })
    .or(popup.getByRole('link', { name: 'alice' }))
    .click();
  await frame.getByText('"x-user-name":"alice"').waitFor();
  assert.equal(page.frames()[1].url(), `${site.urls.wiki}/framed?again`);
});
