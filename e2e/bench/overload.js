// Each load meets a new sidecar with the chart's memory limit. Nothing enforces that limit here, so a peak above it
// stands for an out-of-memory kill. OVERLOAD=PATTERN picks loads by name.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { certificateFor } from '../lib/certificates.js';
import { freePort } from '../lib/ports.js';
import { succeed } from '../lib/programs.js';
import { serving, written } from '../lib/proxies.js';
import { resource } from '../lib/resources.js';
import { eventually, sleep } from '../lib/wait.js';
import * as floods from './floods.js';
import { headersOf } from './load.js';
import { LOAD_CORE, PROXY_CORE, cpuMicroseconds, inTurns, megabytes, range, row } from './measure.js';

const GATE = 'chat/slow';
const FILES = Number(/open files +(\d+)/.exec(readFileSync('/proc/self/limits', 'utf8'))[1]);
// Each open stream takes two of the sidecar's files.
const STREAMS = Math.min(19_000, Math.floor(FILES / 2) - 500);
const { get, largeHead, megabyte, post, streams, webSocket } = floods;
const grpc = (path) => post(path, 'application/grpc');
const [anonymous, isTls] = [true, true];

/** The name, how many connections, what each does, and whether without a credential or over TLS. */
const LOADS = [
  ['Idle connections', STREAMS, get('/')],
  ['Idle WebSockets', STREAMS, webSocket('/')],
  ['Idle WebSockets, TLS', 5000, webSocket('/'), { isTls }],
  ['Idle event streams', 7000, get('/events')],
  ['Idle event streams, HTTP/2, 100 on each', 100, streams(100, { ':path': '/events' })],
  ['Idle event streams, HTTP/2, TLS, one on each', 2000, streams(1, { ':path': '/events' }), { isTls }],
  ['Idle gRPC streams, 100 on each', 50, streams(100, grpc('/events'))],
  ['Long polls', 7000, get('/stall')],
  ['Unfinished headers of 60 KB, anonymous', 6000, floods.partialHead, { anonymous }],
  ['Unfinished TLS handshakes of 64 KB', 6000, floods.partialHello, { anonymous, isTls }],
  ['Idle after headers of 60 KB, anonymous', 6000, largeHead('/'), { anonymous }],
  ['Unanswered, headers of 60 KB', 3000, largeHead('/stall')],
  ['Unanswered, headers of 60 KB, anonymous', 3000, largeHead('/stall'), { anonymous }],
  ['Unanswered, HTTP/2, 256 on each, headers of 60 KB', 16, streams(256, floods.largeHeaders)],
  ['Unanswered, HTTP/2, 256 on each, 2,000 headers', 8, streams(256, floods.manyHeaders)],
  ['Unread uploads', 600, floods.upload],
  ['Unread uploads, HTTP/2, 2 on each', 300, streams(2, post('/stall'), megabyte)],
  ['Unread uploads, gRPC, 8 on each', 100, streams(8, grpc('/stall'), megabyte)],
  ['Unread downloads, endless', 80, get('/endless')],
  ['Unread downloads of 400 KB, HTTP/2, 256 on each', 8, streams(256, { ':path': '/large' })],
  ['Unread downloads, gRPC, 64 on each', 5, streams(64, grpc('/endless'))],
  ['Unread WebSockets', 80, webSocket('/endless')],
];

/** What the kernel has queued for the process's sockets, which a container's limit also counts. */
async function socketMegabytes({ pid }) {
  const sockets = (await succeed('ss', ['-tmpnHO'])).split('\n').filter((line) => line.includes(`pid=${pid},`));
  const queued = sockets.flatMap((line) => /skmem:\(r(\d+),.*?,w(\d+)/.exec(line).slice(1));
  return queued.reduce((sum, bytes) => sum + Number(bytes), 0) / 1e6;
}

/** Waits until the sidecar has done all that it can. */
async function quiet(sidecar) {
  for (let [before, turns] = [-Infinity, 0]; cpuMicroseconds(sidecar) - before > 40_000 && turns < 30; turns++) {
    before = cpuMicroseconds(sidecar);
    await sleep(1000);
  }
}

function visit({ port, isTls }, credential) {
  const options = { port, host: '127.0.0.1', headers: headersOf(credential), agent: false, rejectUnauthorized: false };
  return new Promise((resolve) =>
    (isTls ? https : http)
      .get(options, (response) => resolve(response.resume().statusCode))
      .on('error', () => resolve('closed')),
  );
}

export async function overload(stage) {
  const [port, grpcPort] = [await freePort(), await freePort()];
  const routes = [
    { path: '/**', methods: ['POST'], public: true, port: grpcPort },
    { path: '/**', public: true },
  ];
  const urls = [`http://127.0.0.1:${await freePort()}`];
  const [credential] = await stage.store('token', 1);
  const { cert, key } = await certificateFor('127.0.0.1');
  const [tlsFolder] = written('tls.crt', cert);
  writeFileSync(join(tlsFolder, 'tls.key'), key);
  const program = [...LOAD_CORE, process.execPath, join(import.meta.dirname, 'slow-application.js')];

  row(
    'Load',
    'Connections',
    'Peak resident, MB',
    'Resident at the end, MB',
    'Counted, MB',
    'In the kernel, MB',
    '503',
    'Evicted',
    'A visit meanwhile',
  );
  for (const [name, count, client, options = {}] of LOADS) {
    if (!new RegExp(process.env.OVERLOAD ?? '').test(name)) continue;
    await stage.operator.apply(resource('Gate', GATE, { urls, port, routes: routes.slice(/gRPC/.test(name) ? 0 : 1) }));
    const application = await serving(port, [...program, `${port}`, `${grpcPort}`]);
    const sidecar = await stage.startSidecar({
      gate: GATE,
      wrapper: ['env', 'WICKET_MEMORY_LIMIT=256Mi', ...PROXY_CORE],
      args: ['--header-timeout', '120', ...(options.isTls ? ['--tls-dir', tlsFolder] : [])],
    });
    let refused = 0;
    const target = {
      port: Number(new URL(sidecar.url).port),
      isTls: options.isTls,
      credential: options.anonymous ? undefined : credential,
      tally: (status) => (refused += Number(status) === 503),
    };
    assert.equal(await visit(target, credential), 200);
    const clients = await inTurns(range(count), 32, () => client(target));
    await quiet(sidecar);
    const figures = [
      megabytes(sidecar, 'VmHWM'),
      megabytes(sidecar),
      (await sidecar.metric('memory_used_bytes')) / 1e6,
    ];
    figures.push(await socketMegabytes(sidecar), refused, await sidecar.metric('evictions_total'));
    row(name, count, ...figures.map((figure) => figure.toFixed(0)), await visit(target, credential));
    clients.forEach((connection) => connection.destroy());
    await application.stop();
    const restarted = await serving(port, [...program, `${port}`, `${grpcPort}`]);
    await eventually(async () => (await visit(target, credential)) === 200);
    await Promise.all([sidecar.stop(), restarted.stop()]);
  }
}
