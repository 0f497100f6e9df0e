import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';

import { OWNER, USER_CODE, call, machine } from '../../lib/api.js';
import { freePort } from '../../lib/ports.js';
import { run } from '../../lib/programs.js';
import { resource, secret } from '../../lib/resources.js';
import { startSite } from './support/site.js';

const PAT = { email: 'pat@example.com', password: 'a long password' };
const LEGACY = 'a-token-from-another-system';
const { dev, portal, admin, status, waitForStatus, signedIn } = await startSite({
  resources: [
    secret('pat', { password: PAT.password }),
    resource('Member', 'pat', { email: PAT.email, passwordSecretRef: { name: 'pat', key: 'password' } }),
    resource('Member', 'ci', { tokens: [{ name: 'old', sha256: createHash('sha256').update(LEGACY).digest('hex') }] }),
  ],
});
const json = async (laptop, ...args) => JSON.parse(await laptop.succeed([...args, '-o', 'json']));
const works = async (token) => (await call(`${portal}/auth/me`, { token })).status === 200;
const withPassword = (command, email = OWNER.email) => [command, '--url', portal, '--email', email, '--password-stdin'];

async function fails(laptop, args, code, message, options) {
  const outcome = await laptop.run(args, options);
  assert.equal(outcome.code, code, outcome.output);
  assert.match(outcome.stderr, message);
}

test('login saves a private sign-in for seven days, and logout ends it', async () => {
  const laptop = await signedIn();
  assert.deepEqual(
    [laptop.file, dirname(laptop.file)].map((path) => statSync(path).mode & 0o777),
    [0o600, 0o700],
  );
  const { signIn } = JSON.parse(readFileSync(laptop.file)).servers[portal];
  assert.equal(Math.round((Date.parse(signIn.expiresAt) - Date.now()) / 3_600_000), 7 * 24);
  assert.match(await laptop.succeed(['whoami']), /Member +olive\n.*\nRole +owner/);
  await laptop.succeed(['logout']);
  assert.equal(await works(signIn.session), false);
  await fails(laptop, ['whoami'], 2, /not signed in .*wicket login/);
});

test('recover-token needs only an email and a password, and rotate-token keeps or ends the old one', async () => {
  const laptop = machine();
  await fails(laptop, ['rotate-token', '--url', portal], 2, /wicket login/);
  assert.match(
    await laptop.succeed(withPassword('recover-token'), { input: `${OWNER.password}\r\n` }),
    /recovered \d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC[^]*Next:/,
  );
  const first = await laptop.succeed(['token']);
  await laptop.succeed(['rotate-token']);
  const second = await laptop.succeed(['token']);
  await laptop.succeed(['rotate-token', '--revoke-old']);
  const third = await laptop.succeed(['token']);
  assert.deepEqual(await Promise.all([first, second, third].map(works)), [true, false, true]);
  assert.equal(await status(third), 403, 'an admin token opens no Gate');
  assert.equal(
    (await json(laptop, 'tokens', 'list', '--admin')).filter(({ label }) => /^(rotated|recovered)/.test(label)).length,
    2,
  );
});

/** Runs `wicket connect`, and approves it as the Member pat. */
async function connectAsPat(laptop) {
  const connect = laptop.start(['connect', '--url', portal]);
  const [user_code] = await connect.printed(USER_CODE);
  await call(`${portal}/enroll/approve`, { token: admin, body: { user_code, member: 'pat' } });
  assert.equal(await connect.exited, 0, connect.output);
}

/** A machine on which 0.1.0 has saved this token. */
function savedByTheRelease(token) {
  const laptop = machine();
  mkdirSync(dirname(laptop.file));
  writeFileSync(laptop.file, JSON.stringify({ current: portal, servers: { [portal]: { token } } }));
  return laptop;
}

const newAdminToken = async () => (await call(`${portal}/api/admin/tokens`, { token: admin, body: {} })).body.plaintext;

test("an admin token and a device's are both kept, and each command uses the one that it needs", async () => {
  const first = await newAdminToken();
  const laptop = savedByTheRelease(first);
  await connectAsPat(laptop);
  const device = await laptop.succeed(['token']);
  assert.deepEqual([await status(device), await laptop.succeed(['token', '--admin'])], [200, first]);
  assert.equal((await json(laptop, 'whoami')).name, 'pat');
  await laptop.succeed(['enrollments', 'list']);

  await laptop.succeed(['rotate-token', '--revoke-old']);
  const second = await laptop.succeed(['token']);
  assert.equal(await laptop.succeed(['token', '--device']), device);
  assert.equal(JSON.parse(readFileSync(laptop.file)).servers[portal].token, second, 'as 0.1.0 reads it');
  assert.deepEqual(await Promise.all([first, second, device].map(works)), [false, true, true]);
  await laptop.succeed(['logout', '--revoke']);
  assert.deepEqual(await Promise.all([second, device].map(works)), [false, false]);
});

test("recovery keeps a device's token that the release saved", async () => {
  const device = (await call(`${portal}/members/pat/tokens`, { token: admin, body: {} })).body.plaintext;
  const laptop = savedByTheRelease(device);
  await fails(laptop, ['token', '--admin'], 2, /no admin token is saved/);
  await laptop.succeed(withPassword('recover-token'), { input: OWNER.password });
  assert.equal(await laptop.succeed(['token', '--device']), device);
  assert.notEqual(await laptop.succeed(['token']), device);
});

test('rotate-token works with a given admin token, and can end that one', async () => {
  const [laptop, given] = [machine(), await newAdminToken()];
  await laptop.succeed(['rotate-token', '--url', portal, '--token', given, '--revoke-old']);
  assert.deepEqual([await works(given), await works(await laptop.succeed(['token']))], [false, true]);
  await fails(machine(), ['rotate-token', '--url', portal, '--token', given], 2, /unknown, expired or revoked/);
  const saved = await laptop.succeed(['token']);
  await fails(laptop, ['rotate-token', '--token', given, '--revoke-old'], 2, /unknown, expired or revoked/);
  assert.equal((await call(`${portal}/auth/me`, { token: saved })).status, 200);
});

test('prune revokes the tokens that have gone unused, and no others', async () => {
  await dev.apply(resource('Member', 'old', { tokens: [{ name: 'declared', secretName: 'old' }] }));
  const laptop = await signedIn();
  const make = (label) => json(laptop, 'tokens', 'create', '--member', 'old', '--label', label);
  const [idle, used] = [await make('idle'), await make('used')];
  await dev.sql(`UPDATE credentials SET created_at = created_at - 100 * 86400000
      WHERE member_id = '${dev.get('Member', 'old').status.id}';
    UPDATE credentials SET last_used_at = ${Date.now()} WHERE id = '${used.id}'`);

  const prune = ['tokens', 'prune', '--member', 'old', '--unused-for', '90d'];
  const labels = ({ tokens }) => tokens.map(({ label }) => label);
  assert.deepEqual(labels(await json(laptop, ...prune, '--dry-run')), ['idle']);
  await fails(laptop, prune, 2, /Kept declared[^]*pass --yes or --dry-run/);
  assert.deepEqual(labels(await json(laptop, ...prune, '--yes')), ['idle']);
  const tokens = [idle.plaintext, used.plaintext, await dev.secret('old')];
  assert.deepEqual(await Promise.all(tokens.map(works)), [false, true, true]);
});

test('an old token is revoked only once the new one is on disk', async () => {
  const laptop = await signedIn();
  await laptop.succeed(['rotate-token']);
  const old = await laptop.succeed(['token']);
  rmSync(`${dirname(laptop.file)}/.lock`);
  mkdirSync(`${dirname(laptop.file)}/.lock`);
  await fails(laptop, ['rotate-token', '--revoke-old'], 1, /cannot write .*auth\.json/);
  assert.ok(await works(old));
});

test('tokens are made, listed, revoked and reset', async () => {
  const laptop = await signedIn();
  const made = await json(
    laptop,
    'tokens',
    'create',
    '--member',
    'ci',
    '--label',
    'Zoë 李',
    '--scope',
    'read',
    '--gate',
    'default/app',
    '--ttl',
    '12h',
  );
  assert.deepEqual([await status(made.plaintext, '/reports/1'), await status(LEGACY)], [200, 200]);
  const table = await laptop.succeed(['tokens', 'list', '--member', 'ci']);
  assert.match(table, new RegExp(`${made.id} +ci +Zoë.* read +default/app`));
  await laptop.succeed(['tokens', 'revoke', made.id, '--member', 'ci']);
  await waitForStatus(made.plaintext, 401);
  await fails(laptop, ['tokens', 'revoke', '..', '--member', 'ci'], 3, /404/);

  const reset = await laptop.run(['tokens', 'reset', 'ci']);
  assert.match(reset.stderr, /^warning: .*without asking: pass --yes/);
  const fresh = reset.stdout.trim();
  await waitForStatus(LEGACY, 401);
  await dev.edit('Member', 'ci', { displayName: 'CI' });
  assert.deepEqual(
    [await status(fresh), await status(LEGACY)],
    [200, 401],
    'importing a revoked token again does not restore it',
  );
});

test('devices are listed, approved and denied', async () => {
  const [laptop, device] = [await signedIn(), machine()];
  const [approved, denied] = ['vm', 'intruder'].map((label) =>
    device.start(['connect', '--url', portal, '--label', label, '--scope', 'read,write', '--no-write']),
  );
  const [[first], [second]] = await Promise.all([approved, denied].map((connect) => connect.printed(USER_CODE)));
  assert.match(
    await laptop.succeed(['enrollments', 'list']),
    new RegExp(`${first} +vm +127.0.0.1 +read,write .* wicket/`),
  );
  await fails(laptop, ['enrollments', 'approve', first], 2, /pass --member/);
  await laptop.succeed([
    'enrollments',
    'approve',
    first.toLowerCase(),
    '--member',
    'vm',
    '--create-member',
    '--scope',
    'write',
  ]);
  await laptop.succeed(['enrollments', 'deny', second]);
  assert.deepEqual([await approved.exited, await denied.exited], [0, 3]);
  assert.match(denied.stderr, /denied/);
  assert.deepEqual(
    [await status(approved.stdout.trim()), await status(approved.stdout.trim(), '/reports/1')],
    [200, 403],
  );
  assert.throws(() => statSync(device.file), /ENOENT/);
});

test('connect keeps polling through an outage', async () => {
  const device = machine();
  const connect = device.start(['connect', '--url', `${portal}/`]);
  const [user_code] = await connect.printed(USER_CODE);
  await dev.stop();
  await connect.printed(/cannot reach .*trying again/);
  await dev.start();
  await call(`${portal}/enroll/approve`, { token: admin, body: { user_code, member: 'pat' } });
  assert.equal(await connect.exited, 0, connect.output);
  assert.equal((await json(device, 'whoami')).name, 'pat');
});

test('a flag comes before the environment, and that before the file', async () => {
  const laptop = await signedIn(PAT);
  const pats = await laptop.succeed(['tokens', 'create']);
  const who = async (args, env) => JSON.parse(await laptop.succeed(['whoami', '-o', 'json', ...args], { env })).name;
  assert.equal(await who([]), 'pat');
  assert.equal(await who([], { WICKET_TOKEN: ` ${admin}\n` }), 'olive');
  assert.equal(await who(['--token', pats], { WICKET_TOKEN: admin }), 'pat');
  const elsewhere = `http://localhost:${await freePort()}`;
  assert.equal(await who(['--url', portal], { WICKET_URL: elsewhere }), 'pat');
  await fails(laptop, ['whoami'], 2, /not signed in/, { env: { WICKET_URL: elsewhere } });
});

test('exit codes tell the failures apart, and nothing prompts without a terminal', async () => {
  const [laptop, pat] = [machine(), await signedIn(PAT)];
  await fails(laptop, ['whoami', '--url', `http://localhost:${await freePort()}`, '--token', admin], 1, /cannot reach/);
  await fails(laptop, ['whoami'], 2, /pass --url/);
  await fails(laptop, ['login', '--url', portal], 2, /pass --email and --password-stdin/);
  await fails(laptop, ['login', '--url', portal, '--email', OWNER.email], 2, /pass --password-stdin/);
  const [wrong, unknown] = await Promise.all(
    [OWNER.email, 'nobody@example.com'].map((email) =>
      laptop.run(withPassword('login', email), { input: 'not the password' }),
    ),
  );
  assert.deepEqual([wrong.code, wrong.stderr], [2, unknown.stderr]);
  await fails(pat, ['enrollments', 'list'], 2, /not an admin/);
  await fails(laptop, withPassword('recover-token', PAT.email), 2, /not an admin/, { input: PAT.password });
  await fails(
    laptop,
    ['tokens', 'list', '--member', 'nobody', '--url', portal, '--token', admin],
    3,
    /404 Not Found: .*nobody/,
  );

  writeFileSync(pat.file, `{"servers": {"token": "${admin}"`);
  await fails(pat, ['whoami'], 1, /^error: \S+ is damaged at line 1[^_]*$/);
});

test('audit prints, follows and exports', async () => {
  const laptop = await signedIn();
  const follow = laptop.start(['audit', '--follow', '--action', 'token', '-n', '1']);
  await follow.printed(/token\./);
  await laptop.succeed(['tokens', 'create', '--label', '=followed']);
  await follow.printed(/wicket +token\.created +olive .*=followed/);
  assert.equal(await follow.stop('SIGINT'), 130);
  assert.match(
    await laptop.succeed(['audit', '--export', 'csv', '--since', '1h']),
    /^id,time,source,actor,action[^]*member\.created/,
  );
  assert.ok((await json(laptop, 'audit', '--actor', 'pat')).every(({ actor }) => actor === 'pat'));
});

test('bash loads the completions', async () => {
  const script = await machine().succeed(['completions', 'bash']);
  const { stdout } = await run('bash', ['-s'], {
    input: `${script}\nCOMP_WORDS=(wicket rec); COMP_CWORD=1; _wicket wicket rec wicket; echo "\${COMPREPLY[@]}"`,
  });
  assert.equal(stdout, 'recover-token\n');
});
