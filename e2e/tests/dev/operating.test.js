// Events from NATS, traces, backups, the encryption key, and revocations that the database refuses.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';

import { audit, call } from '../../lib/api.js';
import { freePort } from '../../lib/ports.js';
import { WICKET, run, scratch, start, succeed } from '../../lib/programs.js';
import { condition, resource } from '../../lib/resources.js';
import { eventually } from '../../lib/wait.js';
import { startSite } from './support/site.js';

/** One request in NATS's text protocol. It times out if nobody is subscribed. */
async function natsRequest(port, subject, payload) {
  const socket = connect(port, '127.0.0.1').setEncoding('utf8');
  let received = '';
  socket.on('data', (text) => (received += text)).on('error', () => {});
  socket.write(
    `CONNECT {"verbose":false,"user":"app","pass":"p@ss"}\r\nSUB reply 1\r\nPUB ${subject} reply ${Buffer.byteLength(payload)}\r\n${payload}\r\n`,
  );
  return eventually(() => JSON.parse(/MSG reply.*\r\n(.*)\r\n/.exec(received)[1]), { within: 2000 }).finally(() =>
    socket.destroy(),
  );
}

test("applications' events come from NATS, and cannot pose as Wicket's", async (t) => {
  const port = await freePort();
  const { dev, portal, admin } = await startSite({ env: { WICKET_NATS_URL: `nats://app:p%40ss@127.0.0.1:${port}` } });
  const nats = start('nats-server', ['-a', '127.0.0.1', '-p', port, '--user', 'app', '--pass', 'p@ss']);
  t.after(() => nats.stop());
  assert.equal((await eventually(() => natsRequest(port, 'wicket.audit', 'not JSON'))).recorded, false);
  const event = {
    action: 'member.deleted',
    actor: 'olive',
    source: 'wicket',
    target: 'Zoë',
    metadata: { why: 'spam' },
  };
  assert.equal((await natsRequest(port, 'wicket.audit', JSON.stringify(event))).recorded, true);
  const records = await audit(portal, admin, { action: 'member.deleted' });
  assert.deepEqual(
    records.map(({ source, target, metadata }) => [source, target, metadata.why]),
    [['nats:wicket.audit', 'Zoë', 'spam']],
  );

  const others = { actor_id: 7, target_type: 'room', target_id: 'a', community_id: 'acme', ip_address: '192.0.2.1' };
  const closed = JSON.stringify({ action: 'room.closed', ...others, metadata: { days: 7, by: { bot: true } } });
  assert.equal((await natsRequest(port, 'wicket.audit', closed)).recorded, true);
  const [{ actor, target, address, metadata }] = await audit(portal, admin, { community: 'acme' });
  assert.deepEqual([actor, target, address, metadata], ['7', 'room/a', '192.0.2.1', { days: '7', by: '{"bot":true}' }]);
  assert.doesNotMatch(dev.process.output, /p(@|%40)ss/);
});

test("requests are logged only when asked for, a Gate's and the portal's apart", async () => {
  for (const [args, expected] of [
    [[], [false, false]],
    [['--access-log'], [true, false]],
    [
      ['--portal-access-log', '--log-level', 'warn'],
      [false, true],
    ],
  ]) {
    const { dev, portal, admin, status } = await startSite({ args });
    await status(undefined, '/at-the-gate?hidden');
    await call(`${portal}/members/olive/tokens?hidden`, { token: admin });
    await dev.stop();
    const logged = [/path="\/at-the-gate" status=401/, /method=GET route="\/members\/{name}\/tokens" status=200/];
    assert.deepEqual(
      logged.map((line) => line.test(dev.process.stderr)),
      expected,
    );
    assert.doesNotMatch(dev.process.stderr, /hidden|wkt_/);
  }
});

test("a revocation by the token itself is audited as its Member's", async () => {
  const { portal, admin } = await startSite({ resources: [resource('Member', 'ci')] });
  const { plaintext } = (await call(`${portal}/members/ci/tokens`, { token: admin, body: {} })).body;
  await call(`${portal}/auth/revoke`, { body: new URLSearchParams({ token: plaintext }) });
  const [{ actor, address }] = await audit(portal, admin, { action: 'token.revoked' });
  assert.deepEqual([actor, address], ['ci', '127.0.0.1']);
});

test("a request's span goes to the collector, in the caller's trace and without its secrets", async (t) => {
  const received = [];
  const collector = createServer(async (request, response) => {
    received.push({ path: request.url, body: await buffer(request) });
    response.end();
  });
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  t.after(() => collector.close());
  const { dev, portal, admin } = await startSite({
    args: ['--otlp-endpoint', `http://127.0.0.1:${collector.address().port}`],
  });
  const id = '0af7651916cd43dd8448eb211c80319c';
  const { headers } = await call(`${portal}/members/olive/tokens?hidden`, {
    token: admin,
    headers: { traceparent: `00-${id}-b7ad6b7169203331-01` },
  });
  assert.equal(headers.get('x-trace-id'), id);
  assert.equal(await dev.stop(), 0);
  const [{ path, body }] = received;
  assert.equal(path, '/v1/traces');
  assert.ok(body.includes(Buffer.from(id, 'hex')) && body.includes('GET /members/{name}/tokens'));
  assert.ok(!body.includes(admin) && !body.includes('hidden'));
});

test('a backup taken while running restores, and only the right key opens it', async () => {
  const { dev, portal, admin, status } = await startSite({ resources: [resource('Member', 'ci')] });
  const make = async () => (await call(`${portal}/members/ci/tokens`, { token: admin, body: {} })).body.plaintext;
  const database = ['--database-url', `sqlite://${dev.data}/wicket.db`];
  const file = join(scratch(), 'backup');
  const before = await make();
  await succeed(WICKET, ['backup', ...database, file]);
  const later = await make();
  await dev.stop();
  assert.match((await run(WICKET, ['restore', ...database, file])).stderr, /--replace/);
  const truncated = await run(WICKET, ['restore', ...database, '--replace'], {
    input: readFileSync(file).subarray(0, 2000),
  });
  assert.equal(truncated.code, 1);
  await succeed(WICKET, ['restore', ...database, '--replace', file]);

  const keyFile = join(dev.data, 'encryption-key');
  const key = readFileSync(keyFile);
  writeFileSync(keyFile, 'another passphrase altogether');
  await assert.rejects(dev.start(), /encryption key/);
  assert.equal(await dev.process.exited, 1);
  writeFileSync(keyFile, key);
  await dev.start();
  assert.deepEqual([await status(before), await status(later)], [200, 401]);
});

test('a revocation that the database refuses is shown, counted and logged, and retried until it works', async () => {
  const metrics = `127.0.0.1:${await freePort()}`;
  const holder = (name) => resource('Member', name, { tokens: [{ name: 'a', secretName: name }] });
  const names = ['deleted', 'suspended', 'trimmed'];
  const request = resource('EnrollmentRequest', 'job', { member: 'olive', secretName: 'job', decision: 'Approved' });
  const otherUrl = `http://localhost:${await freePort()}`;
  const { dev, status, waitForStatus } = await startSite({
    resources: [...names.map(holder), request, resource('Gate', 'other', { urls: [otherUrl], port: 1 })],
    args: ['--admin', metrics],
  });
  const tokens = await Promise.all([...names, 'job'].map((name) => dev.secret(name)));
  for (const token of tokens) await waitForStatus(token, 200);
  await dev.reaches('EnrollmentRequest', 'job');
  const failing = (count) =>
    eventually(async () =>
      (await call(`http://${metrics}/metrics`)).body.includes(`wicket_revocations_failing ${count}\n`),
    );

  // Every revocation is announced in this table.
  await dev.sql("CREATE TRIGGER refuse BEFORE INSERT ON changes BEGIN SELECT RAISE(ABORT, 'out of order'); END");
  const newcomer = await dev.apply(resource('Member', 'newcomer'));
  assert.equal(condition(newcomer, 'RevocationFailing'), undefined, 'a new Member has nothing to lose');
  const edited = [
    await dev.edit('Member', 'suspended', { suspended: true }),
    await dev.edit('Member', 'trimmed', { tokens: [] }),
    await dev.edit('Gate', 'app', { routes: [{ path: '/reports/**', roles: ['owner'] }] }),
  ];
  await dev.remove('Member', 'deleted');
  await dev.remove('EnrollmentRequest', 'job');
  await dev.remove('Gate', 'other');
  await failing(6);
  for (const object of edited) {
    assert.equal(condition(object).status, 'False');
    assert.match(condition(object, 'RevocationFailing').message, /still works.*out of order/);
  }
  for (const name of [...names, 'job', 'app', 'other'])
    await dev.process.printed(new RegExp(`ERROR.*a revocation failed.*out of order.*/${name}`));
  for (const token of tokens) assert.equal(await status(token), 200);

  await dev.sql('DROP TRIGGER refuse');
  await eventually(
    async () => (await Promise.all(tokens.map((token) => status(token)))).every((code) => code === 401),
    {
      within: 60_000,
    },
  );
  await failing(0);
  for (const { kind, metadata } of edited)
    assert.equal(condition(await dev.reaches(kind, metadata.name), 'RevocationFailing'), undefined);
  assert.ok(!existsSync(join(dev.data, 'secrets/trimmed/token')), "the removed entry's Secret goes too");
  assert.ok(tokens.every((token) => !dev.process.output.includes(token)));
});
