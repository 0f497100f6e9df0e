// `wicket-sidecar capture`, in network namespaces made for the test: a pod, and a client on the other end of a veth.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { SIDECAR, run, start, succeed } from '../../lib/programs.js';

const SERVE = `for (const port of process.argv.slice(1)) require('net').createServer(s => s.end(port + ' ' + s.remoteAddress)).listen(+port);
  setImmediate(() => console.log('listening'))`;
const DIAL = `const [host, port, localAddress] = process.argv.slice(1);
  require('net').connect({ host, port, localAddress }).pipe(process.stdout)`;
const ONLY_NET_ADMIN = ['setpriv', '--bounding-set=-all,+net_admin', '--inh-caps=-all'];
const families = [
  ['10.9.0.2', '10.9.0.1', '127.0.0.1'],
  ['fd09::2', 'fd09::1', '::1'],
];
let pod, client;

const enter = ({ pid }, ...command) => [
  'nsenter',
  ['--target', `${pid}`, '--user', '--net', '--preserve-credentials', ...command],
];
const dial = (from, ...target) => succeed(...enter(from, process.execPath, '-e', DIAL, ...target));
const portReached = async (...route) => (await dial(...route)).split(' ')[0];
const capture = (...flags) => run(...enter(pod, ...ONLY_NET_ADMIN, SIDECAR, 'capture', ...flags));

before(async () => {
  client = start('unshare', ['--map-root-user', '--net', process.execPath, '-e', SERVE, '3002']);
  await client.printed(/listening/);
  pod = start(...enter(client, 'unshare', '--net', process.execPath, '-e', SERVE, '3001', '3002', '3003', '4180'));
  await pod.printed(/listening/);
  const up = (last) =>
    `ip link set lo up; ip address add 10.9.0.${last}/24 dev eth0; ip address add fd09::${last}/64 dev eth0 nodad; ip link set eth0 up`;
  await succeed(...enter(client, 'sh', '-ec', `ip link add eth0 type veth peer name eth0 netns ${pod.pid}; ${up(1)}`));
  await succeed(...enter(pod, 'sh', '-ec', up(2)));
  assert.equal(await portReached(client, '10.9.0.2', '3002'), '3002');
  const { code, output } = await capture('--ports', '3002,3001', '--to', '4180');
  assert.equal(code, 0, output);
});
after(() => Promise.all([pod?.stop(), client?.stop()]));

for (const [own, other, loopback] of families) {
  test(`from outside, the ports of ${own} lead to the sidecar, which sees the caller`, async () => {
    for (const port of ['3001', '3002']) assert.match(await dial(client, own, port), new RegExp(`^4180 .*${other}$`));
    assert.equal(await portReached(client, own, '3003'), '3003');
  });

  test(`a mesh proxy that dials ${own} reaches the sidecar`, async () =>
    assert.equal(await portReached(pod, own, '3002'), '4180'));

  test(`from ${loopback} the sidecar reaches the application, and the pod reaches others`, async () => {
    assert.equal(await portReached(pod, loopback, '3002'), '3002');
    assert.equal(await portReached(pod, own, '3002', loopback), '3002');
    assert.equal(await portReached(pod, other, '3002'), '3002');
  });
}

test("a mesh proxy that dials from Istio's 127.0.0.6 reaches the sidecar", async () =>
  assert.equal(await portReached(pod, '10.9.0.2', '3002', '127.0.0.6'), '4180'));

test('a second run replaces the rules, and takes as many ports as a Gate can have', async () => {
  const ports = Array.from({ length: 257 }, (_, index) => 3003 + index);
  assert.deepEqual(await capture('--ports', ports.join()), { code: 0, stdout: '', stderr: '', output: '' });
  assert.deepEqual(
    [await portReached(client, '10.9.0.2', '3002'), await portReached(client, '10.9.0.2', '3003')],
    ['3002', '4180'],
  );
});

test('it says why it cannot work', async () => {
  assert.match((await capture('--ports', '4180')).stderr, /cannot be both/);
  const unprivileged = await run(
    ...enter(pod, 'setpriv', '--bounding-set=-all', '--inh-caps=-all', SIDECAR, 'capture', '--ports', '3002'),
  );
  assert.deepEqual(
    [unprivileged.code, unprivileged.stderr],
    [1, 'error: changing nftables needs the capability NET_ADMIN\n'],
  );
});
