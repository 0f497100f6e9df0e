// Setup, recovery and the other prompts, in a real terminal.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { OWNER, USER_CODE, call, machine } from '../../lib/api.js';
import { startDev } from '../../lib/dev.js';
import { freePort } from '../../lib/ports.js';
import { totp } from '../../lib/totp.js';
import { eventually } from '../../lib/wait.js';
import { UNLIMITED } from './support/site.js';
import { inTerminal } from './support/terminal.js';

const dev = await startDev({ args: UNLIMITED });
after(() => dev.stop());
const at = ['--url', dev.portal];
const laptop = machine();

test('setup finds a wrong token before it asks for anything else', async (t) => {
  const terminal = await inTerminal(t, laptop, ['setup', ...at]);
  await terminal.answer(/Setup token:/, 'wrong');
  await terminal.shows(/not the setup token[^]*exit 2/);
  assert.doesNotMatch(await terminal.screen(), /Your name/);
});

test('an expired setup token leaves its Secret, and none takes its place until one is asked for', async () => {
  const expired = await dev.secret('wicket-setup-token');
  await dev.sql('UPDATE setup_tokens SET expires_at = 1');
  await eventually(async () => (await dev.secret('wicket-setup-token')) === '');
  const { body } = await call(`${dev.portal}/api/bootstrap/check`, { method: 'POST', token: expired });
  assert.match(body.detail, /has expired.*setup-token --data/);
  assert.equal(await laptop.succeed(['setup-token', '--data', dev.data]), await dev.secret('wicket-setup-token'));
});

test('with no server given or saved, a terminal tries localhost:8080', async (t) => {
  // A proxy stands in for that port, which this machine may be using.
  const by = (proxy) => ({
    env: { ...machine().env, http_proxy: proxy, HTTP_PROXY: proxy, no_proxy: '', NO_PROXY: '' },
  });
  const nobody = await inTerminal(t, by(`http://127.0.0.1:${await freePort()}`), ['setup']);
  await nobody.shows(/nothing answers at http:\/\/localhost:8080[^]*exit 2/);
  const found = await inTerminal(t, by(dev.portal), ['setup']);
  await found.shows(/Using http:\/\/localhost:8080[^]*Setup token:/);
  const withToken = await inTerminal(t, by(dev.portal), ['whoami', '--token', 'secret']);
  await withToken.shows(/^error: no server is saved: pass --url[^]*exit 2/);
});

test('setup asks for what it needs, and shows no secret', async (t) => {
  const first = await dev.secret('wicket-setup-token');
  const token = await laptop.succeed(['setup-token', '--data', dev.data]);
  const stale = await laptop.run(
    ['setup', ...at, '--setup-token', first, '--name', 'x', '--email', OWNER.email, '--password-stdin'],
    { input: OWNER.password },
  );
  assert.equal(stale.code, 2, stale.output);

  const terminal = await inTerminal(t, laptop, ['setup', ...at, '--community', 'Acme Ltd']);
  await terminal.answer(/Setup token:/, ` ${token} `);
  await terminal.answer(/Your name:/, 'Zoë 李');
  await terminal.answer(/Email:/, OWNER.email);
  await terminal.answer(/Password:/, OWNER.password);
  await terminal.answer(/Password again:/, OWNER.password);
  await terminal.shows(/Setup is done[^]*exit 0/);
  for (const hidden of [token, OWNER.password]) assert.ok(!(await terminal.screen()).includes(hidden));
  const me = JSON.parse(await laptop.succeed(['whoami', '-o', 'json']));
  assert.deepEqual([me.displayName, me.role], ['Zoë 李', 'owner']);
  await dev.reaches('Community', 'acme-ltd');
  assert.match((await laptop.run(['setup-token', '--data', dev.data])).stderr, /set up already/);
});

test('setup on a finished install offers recovery, or without a terminal gives the hint', async (t) => {
  const other = machine();
  const { code, stderr } = await other.run(['setup', ...at]);
  assert.equal(code, 2);
  assert.match(stderr, /wicket recover-token --url/);
  const terminal = await inTerminal(t, other, ['setup', ...at]);
  await terminal.answer(/Recover one/, 'y');
  await terminal.answer(/Email:/, OWNER.email);
  await terminal.answer(/Password:/, OWNER.password);
  await terminal.shows(/recovered[^]*exit 0/);
  assert.equal(
    (await call(`${dev.portal}/api/admin/tokens`, { token: await other.succeed(['token']) })).body.length,
    2,
  );
});

test('tokens reset asks first', async (t) => {
  const { name } = JSON.parse(await laptop.succeed(['whoami', '-o', 'json']));
  const terminal = await inTerminal(t, laptop, ['tokens', 'reset', name]);
  await terminal.answer(/Revoke every token/, 'n');
  await terminal.shows(/Cancelled[^]*exit 130/);
  await laptop.succeed(['whoami']);
});

test('Ctrl-C ends connect and a password prompt cleanly', async (t) => {
  for (const [args, waiting] of [
    [['connect'], USER_CODE],
    [['login', '--email', OWNER.email], /Password:/],
  ]) {
    const terminal = await inTerminal(t, machine(), [...args, ...at]);
    await terminal.shows(waiting);
    await terminal.press('C-c');
    await terminal.shows(/Cancelled[^]*exit 130 echo/);
  }
});

test('login asks for the second factor', async (t) => {
  const login = await call(`${dev.portal}/auth/login`, { body: OWNER });
  const headers = { cookie: login.headers.get('set-cookie').split(';')[0], origin: dev.portal };
  const form = async (path, fields) =>
    (await call(dev.portal + path, { headers, body: new URLSearchParams(fields) })).body;
  const [seed] = (await form('/account/totp', {})).match(/\b[A-Z2-7]{32}\b/);
  await form('/account/totp/confirm', { totp: totp(seed) });

  const { code, stderr } = await machine().run(['login', ...at, '--email', OWNER.email, '--password-stdin'], {
    input: OWNER.password,
  });
  assert.equal(code, 2);
  assert.match(stderr, /pass --totp/);
  const terminal = await inTerminal(t, machine(), ['login', ...at, '--email', OWNER.email]);
  await terminal.answer(/Password:/, OWNER.password);
  await terminal.answer(/authenticator:/, totp(seed, Date.now() + 30_000));
  await terminal.shows(/Signed in[^]*exit 0/);
});
