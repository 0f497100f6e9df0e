// Real programs that know only HTTP Basic.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { after, before, test } from 'node:test';
import { WICKET, run, scratch, succeed } from '../../lib/programs.js';
import { bearer, navigation, open, send } from './support/client.js';
import { member, startWorld, until } from './support/world.js';

const IMPORTED = 'an imported token, with: anything';
const WHEEL = 'tiny-1.0-py3-none-any.whl';
const home = scratch();
const env = { HOME: home, XDG_CONFIG_HOME: home, GIT_TERMINAL_PROMPT: '0', GIT_CONFIG_NOSYSTEM: '1', no_proxy: '*' };
const basic = (password, user = 'anyone') => ({ authorization: `Basic ${btoa(`${user}:${password}`)}` });
let world, bob;

/** git's own CGI server. */
async function gitBackend(request, response) {
  const { pathname, search } = new URL(request.url, 'http://localhost');
  const variables = {
    GIT_PROJECT_ROOT: home,
    GIT_HTTP_EXPORT_ALL: '1',
    PATH_INFO: pathname,
    QUERY_STRING: search.slice(1),
    REQUEST_METHOD: request.method,
    CONTENT_TYPE: request.headers['content-type'],
    REMOTE_USER: request.headers['x-user-name'],
  };
  const backend = spawn('git', ['http-backend'], { env: { ...process.env, ...env, ...variables } });
  request.pipe(backend.stdin);
  const output = await buffer(backend.stdout);
  const end = output.indexOf('\r\n\r\n');
  const headers = String(output.subarray(0, end)).split('\r\n');
  response.writeHead(200, Object.fromEntries(headers.map((line) => line.split(': ')))).end(output.subarray(end + 4));
}

const handlers = {
  refs: gitBackend,
  'git-upload-pack': gitBackend,
  'git-receive-pack': gitBackend,
  '': (request, response) => response.setHeader('content-type', 'text/html').end(`<a href="/${WHEEL}">${WHEEL}</a>`),
  [WHEEL]: (request, response) => response.end(readFileSync(join(home, WHEEL))),
};

before(async () => {
  const sha256 = createHash('sha256').update(IMPORTED).digest('hex');
  const resources = [member('carol', { tokens: [{ name: 'old', sha256 }] })];
  world = await startWorld({ gate: { routes: [{ path: '/public/**', public: true }] }, handlers, resources });
  bob = await world.token('bob');
});
after(() => world?.stop());

const git = (...args) =>
  succeed('git', ['-c', 'user.name=t', '-c', 'user.email=t@example.com', ...args], { cwd: home, env });
const withPassword = (password) => world.url.replace('//', `//anyone:${password}@`);
const challenges = async (headers) =>
  (await open(world.url, '/a', { headers })).resume().headersDistinct['www-authenticate'];
const [BEARER, BASIC] = ['Bearer realm="wicket"', 'Basic realm="wicket"'];

test('a token is taken as the password, and is removed', async () => {
  for (const [path, session] of [['/public/a'], ['/a', await world.session('bob')]]) {
    const { url } = await world.addSidecar();
    const headers = { ...basic(IMPORTED), ...session, host: new URL(world.url).host };
    assert.equal((await send(url, path, { headers })).json.headers.authorization, undefined, 'at a first visit too');
  }
  for (const [token, name] of [
    [bob.token, 'bob'],
    [IMPORTED, 'carol'],
  ]) {
    const printed = await succeed('curl', ['-sf', '-u', `anyone:${token}`, `${world.url}/a`], { env });
    const { headers } = JSON.parse(printed);
    assert.deepEqual([headers['x-user-name'], headers.authorization], [name, undefined]);
  }
  const revoked = await world.token('bob');
  await revoked.revoke();
  assert.match((await world.get('/a', basic(revoked.token))).json.type, /dead-credential/);
});

test("any other password stays the application's", async () => {
  const own = basic('hunter2');
  assert.match((await world.get('/a', own)).json.type, /no-credential/);
  assert.equal((await world.get('/public/a', own)).json.headers.authorization, own.authorization);
  const { headers } = (await world.get('/a', { ...own, ...(await world.session('bob')) })).json;
  assert.deepEqual([headers['x-user-name'], headers.authorization], ['bob', own.authorization]);
});

test('X-Wicket-Authorization leaves Authorization to the application', async () => {
  const ours = { 'X-Wicket-Authorization': `Bearer ${bob.token}` };
  for (const own of [bearer('its-own-token'), basic('hunter2')]) {
    const { headers } = (await world.get('/a', { ...ours, ...own })).json;
    assert.deepEqual([headers['x-user-name'], headers.authorization], ['bob', own.authorization]);
  }
  for (const sent of [{ ...ours, ...bob.headers }, { x_wicket_authorization: bob.token }]) {
    assert.ok(!(await world.get('/public/a', sent)).body.includes(bob.token));
  }
  assert.equal((await world.get('/a', { 'x-wicket-authorization': 'Bearer junk' })).status, 401);
});

test('git clones and pushes, with a password or with the credential helper', async () => {
  await git('init', '--bare', '-b', 'main', 'origin.git');
  await git('clone', `${withPassword(bob.token)}/origin.git`, 'first');
  // Above git's buffer, so that it is sent in chunks.
  await succeed('sh', ['-c', 'head -c 3000000 /dev/urandom > first/large'], { cwd: home });
  await git('-C', 'first', 'add', '.');
  await git('-C', 'first', 'commit', '-m', 'Add a file');
  await git('-C', 'first', 'push', 'origin', 'HEAD:main');

  const helper = `credential.helper=!WICKET_TOKEN=${bob.token} ${WICKET} credential-helper --url ${world.dev.portal}`;
  await git('-c', helper, 'clone', `${world.url}/origin.git`, 'second');
  assert.equal(await git('-C', 'second', 'rev-parse', 'HEAD'), await git('-C', 'first', 'rev-parse', 'HEAD'));
  await assert.rejects(git('clone', `${world.url}/origin.git`, 'third'), /could not read Username/);
});

test('the helper gives a token only to a Gate that it is meant for', async () => {
  const ask = (token, host, operation = 'get') =>
    succeed(WICKET, ['credential-helper', '--url', world.dev.portal, operation], {
      env: { ...env, WICKET_TOKEN: token },
      input: `protocol=http\nhost=${host}\n\n`,
    });
  const { host } = new URL(world.url);
  assert.equal(await ask(bob.token, host), `username=wicket\npassword=${bob.token}\n`);
  const elsewhere = await world.token('bob', { gates: ['default/other'] });
  const printed = [
    await ask(bob.token, 'git.example'),
    await ask(elsewhere.token, host),
    await ask(bob.token, host, 'store'),
  ];
  assert.deepEqual(printed, ['', '', '']);
});

test('pip installs from a guarded index', async () => {
  const build = `
import zipfile
with zipfile.ZipFile("${WHEEL}", "w") as wheel:
    wheel.writestr("tiny.py", "")
    wheel.writestr("tiny-1.0.dist-info/METADATA", "Metadata-Version: 2.1\\nName: tiny\\nVersion: 1.0\\n")
    wheel.writestr("tiny-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n")
    wheel.writestr("tiny-1.0.dist-info/RECORD", "")`;
  await succeed('python3', ['-c', build], { cwd: home });
  const flags = ['--isolated', '--disable-pip-version-check', '--no-input', '--target', join(home, 'packages')];
  const index = `${withPassword(bob.token)}/simple/`;
  const printed = await succeed('python3', ['-m', 'pip', 'install', ...flags, '--index-url', index, 'tiny'], {
    env: { ...env, PIP_CONFIG_FILE: '/dev/null' },
  });
  assert.match(printed, /Successfully installed tiny-1.0/);
});

test('Basic is offered to git, to other programs under basicChallenge, and never to a browser', async () => {
  const [curl, pip] = [{ 'user-agent': 'curl/8.0' }, { 'user-agent': 'pip/25.0', accept: 'text/html' }];
  assert.deepEqual(await challenges({ 'user-agent': 'git/2.50.0' }), [BEARER, BASIC]);
  assert.deepEqual(await challenges(curl), [BEARER]);

  await world.editGate({ basicChallenge: true });
  await until(async () => (await challenges(curl)).length === 2);
  for (const program of [pip, { 'user-agent': 'Mozilla/5.0 (Linux) mirall/3.0' }])
    assert.deepEqual(await challenges(program), [BEARER, BASIC]);
  for (const browser of [{ 'user-agent': 'Mozilla/5.0 (X11)' }, { 'sec-fetch-mode': 'no-cors' }]) {
    assert.deepEqual(await challenges(browser), [BEARER]);
  }
  assert.equal((await world.get('/a', navigation)).status, 302);
  const printed = await succeed('curl', ['-sf', '--anyauth', '-u', `anyone:${bob.token}`, `${world.url}/a`], { env });
  assert.equal(JSON.parse(printed).headers['x-user-name'], 'bob');
});

test('a registry client signs in under basicChallenge', async () => {
  const authFile = join(home, 'registries.json');
  writeFileSync(authFile, '{}');
  const flags = ['--tls-verify=false', '--authfile', authFile, '--username', 'anyone', '--password-stdin'];
  const login = (input) => run('buildah', ['login', ...flags, new URL(world.url).host], { env, input });
  assert.match((await login(bob.token)).output, /Login Succeeded/);
  assert.match((await login('hunter2')).output, /invalid username\/password/);
});
