import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { call } from '../../lib/api.js';
import { checkAccessibility, startBrowser } from '../../lib/browser.js';
import { startDev } from '../../lib/dev.js';
import { freePort } from '../../lib/ports.js';
import { WICKET, start } from '../../lib/programs.js';
import { resource } from '../../lib/resources.js';
import { eventually } from '../../lib/wait.js';

test('wicket dev alone prints a link that gets the user in, and a token', async (t) => {
  const began = performance.now();
  const demo = start(WICKET, ['dev']);
  t.after(() => demo.stop());
  const [link] = await demo.printed(/http:\S+\/auth\/link\S+/, { every: 5 });
  t.diagnostic(`the link came after ${Math.round(performance.now() - began)} ms`);
  const [, tokenFile, app] = await demo.printed(/\$\(cat (\S+)\)" (\S+)/);
  const [, manifests] = await demo.printed(/Manifests +(\S+)/);

  const browser = await startBrowser();
  t.after(() => browser.stop());
  const page = await browser.newPage();
  await page.goto(link);
  await page.waitForURL(`${app}/`);
  assert.match(await page.textContent('body'), /x-user-name\s*demo/);
  await checkAccessibility(page);
  const other = await browser.newPage();
  await other.goto(link);
  assert.ok(!other.url().startsWith(app), 'the link works once');

  const token = readFileSync(tokenFile, 'utf8');
  assert.equal((await call(app)).status, 401);
  assert.equal((await call(`${app}/public/page`)).status, 200);
  assert.match((await call(app, { token })).body, /^x-user-email: demo@example.com$/m);

  const member = join(manifests, 'member.yaml');
  writeFileSync(member, readFileSync(member, 'utf8').replace('suspended: false', 'suspended: true'));
  await eventually(async () => (await call(app, { token })).status === 401);

  assert.equal(await demo.stop('SIGINT'), 0);
  assert.ok(!existsSync(manifests), 'the demo leaves nothing behind');
});

test('other ports of localhost may call a Gate and the portal, except under --no-local-cors', async () => {
  const origin = 'http://localhost:5173';
  for (const [args, expected] of [
    [[], origin],
    [['--no-local-cors'], null],
  ]) {
    const url = `http://localhost:${await freePort()}`;
    const dev = await startDev({ resources: [resource('Gate', 'app', { urls: [url], port: 3000 })], args });
    for (const address of [url, `${dev.portal}/auth/me`]) {
      const { headers } = await fetch(address, { headers: { origin } });
      assert.equal(headers.get('access-control-allow-origin'), expected, address);
    }
    await dev.stop();
  }
});
