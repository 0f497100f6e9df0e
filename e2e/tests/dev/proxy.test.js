// Behind a company's proxy. The names here exist only at that proxy, which is on loopback.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';

import { startDev } from '../../lib/dev.js';
import { freePort } from '../../lib/ports.js';
import { WICKET, run, scratch } from '../../lib/programs.js';
import { resource, secret } from '../../lib/resources.js';

/** Notes where it is asked to connect, and refuses. */
async function startProxy(t) {
  const asked = new Set();
  const server = createServer().on('connect', (request, socket) => {
    asked.add(request.url);
    socket.on('error', () => {}).end('HTTP/1.1 403 Forbidden\r\n\r\n');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  return { asked, address: `127.0.0.1:${server.address().port}` };
}

const variables = (proxy, exempt = '') => ({ HTTPS_PROXY: proxy, https_proxy: '', NO_PROXY: exempt, no_proxy: '' });

function kubeconfigFor(server) {
  const file = join(scratch(), 'config');
  const config = {
    'current-context': 'test',
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
    clusters: [{ name: 'test', cluster: { server: `https://${server}`, 'insecure-skip-tls-verify': true } }],
    users: [{ name: 'test', user: { token: 'none' } }],
  };
  writeFileSync(file, JSON.stringify(config));
  return file;
}

test('commands reach a cluster through the proxy, as kubectl does', async (t) => {
  const { asked, address } = await startProxy(t);
  const port = await freePort();
  // This name leads to loopback, but unlike `localhost` it is not exempt by itself.
  const named = `cluster.localhost:${port}`;
  const commands = [['doctor'], ['setup-token'], ['unguard', 'deployment/hello']];
  for (const [server, env, isProxied] of [
    [named, variables(`http://${address}`), true],
    [named, variables(address), true],
    [named, variables(`http://${address}`, ',10.0.0.0/8, [::1],<local>,a.test b.test,'), true],
    [named, variables(`http://${address}`, ',localhost'), false],
    [named, variables(`http://${address}`, 'other.example,*'), false],
    [`127.0.0.1:${port}`, variables(`http://${address}`), false],
  ]) {
    for (const command of commands) {
      asked.clear();
      const { code, output } = await run(WICKET, [...command, '--kubeconfig', kubeconfigFor(server)], { env });
      assert.equal(code, 1, output);
      assert.doesNotMatch(output, /NO_PROXY|http-proxy/);
      assert.deepEqual([...asked], isProxied ? [server] : [], `${command} with ${JSON.stringify(env)}`);
    }
  }
});

test('the portal is reached through the proxy, and so are providers, unless they are exempt', async (t) => {
  const { asked, address } = await startProxy(t);
  const port = await freePort();
  const env = variables(`http://${address}`, 'exempt.localhost');
  const provider = (name) =>
    resource('OAuthProvider', name, {
      type: 'OIDC',
      url: `https://${name}.localhost:${port}`,
      clientID: 'wicket',
      clientSecretRef: { name: 'client', key: 'secret' },
    });
  const dev = await startDev({
    env,
    resources: [secret('client', { secret: 'a' }), provider('id'), provider('exempt')],
  });
  t.after(() => dev.stop());
  for (const name of ['id', 'exempt']) await dev.reaches('OAuthProvider', name, 'ProviderUnreachable');
  for (const name of ['portal', 'exempt']) {
    await run(WICKET, ['whoami', '--url', `https://${name}.localhost:${port}`, '--token', 'none'], { env });
  }
  assert.deepEqual([...asked].sort(), [`id.localhost:${port}`, `portal.localhost:${port}`]);
});
