// What every section needs: PostgreSQL, an operator with the chat example's Gate and 1,000 Members, and the application.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { OWNER, call } from '../lib/api.js';
import { startDev } from '../lib/dev.js';
import { freePort } from '../lib/ports.js';
import { startPostgres } from '../lib/postgres.js';
import { ROOT } from '../lib/programs.js';
import { serving, startNginx, written } from '../lib/proxies.js';
import { resource, secret } from '../lib/resources.js';
import { startSidecar } from '../lib/sidecar.js';
import { CLAIMS, startWorkloadIssuer } from '../lib/workload-issuer.js';
import { LARGE, SMALL } from './load.js';
import { LOAD_CORE, PROXY_CORE, range } from './measure.js';

export const GATE = 'chat/chat';
const MEMBERS = 1000;

const members = (count) =>
  range(count).map((index) =>
    resource('Member', `member-${index}`, {
      id: randomUUID(),
      email: `member-${index}@example.com`,
      groups: ['staff', 'sre'],
    }),
  );

/** The example's rules, and a route for gRPC. Its limits are still counted, but are out of reach. */
function chatGate(url, ports) {
  const gate = parse(readFileSync(join(ROOT, 'crds/examples/chat.yaml'), 'utf8'));
  const adapt = (route) => ({
    ...route,
    port: /^\/(sse|web)\//.test(route.path) ? ports.node : ports.nginx,
    rateLimit: route.rateLimit && { ...route.rateLimit, requests: 1_000_000 },
  });
  const routes = [...gate.spec.routes.map(adapt), { path: '/chat.Messages/*', methods: ['POST'], port: ports.grpc }];
  return { ...gate, spec: { ...gate.spec, urls: [url], port: ports.nginx, routes } };
}

export async function startStage() {
  const ports = { nginx: await freePort(), node: await freePort(), grpc: await freePort(), gate: await freePort() };
  const [, large] = written('large', 'x'.repeat(LARGE));
  const site = `keepalive_requests 1000000000; sendfile on; server { listen 127.0.0.1:${ports.nginx} backlog=4096;
    location / { return 200 "${'x'.repeat(SMALL)}"; } location = /app/large { alias ${large}; } }`;
  const applications = [
    await startNginx(ports.nginx, site, LOAD_CORE),
    await serving(ports.node, [
      ...LOAD_CORE,
      process.execPath,
      join(import.meta.dirname, 'application.js'),
      `${ports.node}`,
      `${ports.grpc}`,
    ]),
  ];
  const [postgres, issuer] = [await startPostgres(), await startWorkloadIssuer()];
  const resources = [
    secret('password', { password: OWNER.password }),
    resource('Member', 'owner', {
      id: randomUUID(),
      role: 'owner',
      email: OWNER.email,
      passwordSecretRef: { name: 'password', key: 'password' },
    }),
    resource('Member', 'job', {
      id: randomUUID(),
      email: 'job@example.com',
      groups: ['staff', 'sre'],
      workloads: [{ issuer: issuer.url, claims: CLAIMS }],
    }),
    // One file, since polling a thousand would take CPU from the proxies.
    { apiVersion: 'v1', kind: 'List', metadata: { name: 'members' }, items: members(MEMBERS) },
    chatGate(`http://127.0.0.1:${ports.gate}`, ports),
  ];
  async function startReplica() {
    const [link, admin] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const flags = [
      '--no-local-cors',
      '--link',
      link,
      '--admin',
      admin,
      '--database-url',
      postgres.url,
      '--encryption-key',
      OWNER.password,
    ];
    return Object.assign(await startDev({ resources, args: flags }), { link, admin });
  }
  const operator = await startReplica();
  const post = async (path, body) => assert.equal((await call(operator.portal + path, { body })).status, 200, path);
  await post('/auth/login', OWNER);
  let batches = 0;

  return {
    ports,
    postgres,
    issuer,
    operator,
    startReplica,
    startSidecar: (options) =>
      startSidecar({ data: operator.data, gate: GATE, link: operator.link, wrapper: PROXY_CORE, ...options }),

    /**
     * Stores credentials of the kind `session` or `token` for the Members in turn, as copies of the owner's real
     * session. Making a million through the API would take hours. Gives their header lines.
     */
    async store(kind, count, lifetime = 30 * 86_400) {
      const [batch, prefix] = [`${++batches}`.padStart(4, '0'), kind === 'token' ? 'wkt_' : ''];
      await postgres.sql(`
        INSERT INTO credentials (id, digest, kind, member_id, gate, terms, origin, state, created_at, expires_at)
        SELECT '${batch}-' || lpad(n::text, 27, '0'), encode(sha256(('${prefix}${batch}' || lpad(n::text, 39, '0'))::bytea), 'hex'),
          '${kind}', members.id, ${kind === 'token' ? 'NULL' : `'${GATE}'`}, real.terms, real.origin, real.state, real.created_at,
          ${Date.now() + lifetime * 1000}
        FROM generate_series(0, ${count - 1}) n JOIN members ON members.name = 'member-' || n % ${MEMBERS},
          (SELECT * FROM credentials WHERE kind = 'session' AND gate IS NULL LIMIT 1) real`);
      const start = kind === 'token' ? 'authorization: Bearer ' : 'cookie: wicket_session=';
      return range(count).map((n) => `${start}${prefix}${batch}${`${n}`.padStart(39, '0')}`);
    },
    /** Through the API, by the credential's header line. */
    revoke: (credential) => post('/auth/revoke', { token: credential.split(/[ =]/).at(-1) }),
    async stop() {
      await Promise.all([operator, issuer, ...applications].map((server) => server.stop()));
      await postgres.stop();
    },
  };
}
