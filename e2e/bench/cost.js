// CPU and latency beside the peers. Contenders take turns within each round, so that drift touches all alike.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { certificateFor } from '../lib/certificates.js';
import { ROOT } from '../lib/programs.js';
import { written } from '../lib/proxies.js';
import { sleep } from '../lib/wait.js';
import { barChart } from './chart.js';
import { GRPC_MESSAGE, LARGE, amongOtherCookies, browserHeaders, h2load, warm, wrk } from './load.js';
import { median, megabytes, percentile, range, row, spread } from './measure.js';
import * as peers from './peers.js';
import { GATE } from './stage.js';
import { costsInTurns } from './turns.js';

const CREDENTIALS = 10_000;
const WORKLOADS = 1000;
const ROUNDS = Number(process.env.WICKET_BENCH_ROUNDS ?? 11);
const SECONDS = 2;

export async function cpu(stage) {
  const [cookies, bearers] = [await stage.store('session', CREDENTIALS), await stage.store('token', CREDENTIALS)];
  const { cert, key } = await certificateFor('127.0.0.1');
  const [tlsFolder] = written('tls.crt', cert);
  writeFileSync(join(tlsFolder, 'tls.key'), key);
  const [sidecar, nginx] = [await stage.startSidecar(), await peers.nginx(stage.ports, tlsFolder)];
  const tlsSidecar = await stage.startSidecar({ args: ['--tls-dir', tlsFolder] });
  tlsSidecar.tlsUrl = tlsSidecar.url.replace('http', 'https');
  const [envoy, oauth2Proxy] = [await peers.envoy(stage.ports, CREDENTIALS), await peers.oauth2Proxy(stage.ports)];
  await warm(`${sidecar.url}/api/channels`, [...cookies, ...bearers]);
  await warm(envoy.url, envoy.credentials);
  await wrk(`${tlsSidecar.tlsUrl}/app/home`, cookies, { seconds: 10 });
  // For the operator to finish recording those uses.
  await sleep(15_000);

  const http1 = (path, credentials, options) => (proxy, turn) =>
    wrk(proxy.url + path, proxy.credentials ?? credentials, { ...turn, ...options });
  const h2c = async (proxy, turn) =>
    (await h2load(`${proxy.h2Url ?? proxy.url}/app/home`, cookies, { ...turn, flags: ['-c8', '-m8'] })).length;
  const [, message] = written('message', GRPC_MESSAGE);
  const grpcFlags = ['-c8', '-m8', '-d', message, '-H', 'content-type: application/grpc', '-H', 'te: trailers'];
  const grpc = async (proxy, turn) =>
    (await h2load(`${proxy.h2Url ?? proxy.url}/chat.Messages/Send`, bearers, { ...turn, flags: grpcFlags })).length;
  const browserFlags = browserHeaders(sidecar.url).flatMap((line) => ['-H', line]);
  const cases = [
    ['Cookie', http1('/app/home', cookies), { 'oauth2-proxy': oauth2Proxy }],
    ['Bearer token', http1('/api/channels', bearers), { 'Envoy jwt_authn': envoy }],
    ["A browser's request", http1('/app/home', cookies.map(amongOtherCookies), { flags: browserFlags })],
    ['TLS', (proxy, turn) => wrk(`${proxy.tlsUrl}/app/home`, cookies, turn), { Wicket: tlsSidecar }],
    ['gRPC', grpc],
    ['1 MB download', http1('/app/large', cookies, { answer: LARGE, connections: 8 })],
    ['1 MB upload', http1('/web/upload', cookies, { body: LARGE, connections: 8 })],
    ['A new connection each', http1('/app/home', cookies, { flags: ['-H', 'Connection: close'] })],
    ['h2c', h2c],
  ];
  const bars = [];
  row('Load', 'Proxy', 'µs of CPU a request', "The sidecar's share of that");
  for (const [name, load, others] of cases) {
    const contenders = Object.entries({ Wicket: sidecar, nginx, ...others }).map(([label, proxy]) => ({
      label,
      proxy,
      costs: [],
    }));
    for (const round of range(ROUNDS)) {
      const order = round % 2 ? contenders.toReversed() : contenders;
      const measured = await costsInTurns(
        order.map(({ proxy }) => proxy),
        SECONDS,
        load,
      );
      order.forEach(({ costs }, index) => costs.push(measured[index]));
    }
    for (const { label, proxy, costs } of contenders) {
      row(
        name,
        label,
        spread(costs),
        label === 'Wicket'
          ? ''
          : spread(
              costs.map((cost, round) => contenders[0].costs[round] / cost),
              3,
            ),
      );
      if (others && !others.Wicket)
        bars.push({ label: `${label}, ${name.toLowerCase()}`, value: median(costs), own: proxy === sidecar });
    }
  }
  row(
    'Resident afterwards, MB',
    Object.entries({ sidecar, nginx, envoy, oauth2Proxy })
      .map(([name, proxy]) => `${name} ${megabytes(proxy).toFixed(1)}`)
      .join(', '),
  );
  writeFileSync(
    join(ROOT, 'docs/performance.svg'),
    barChart('CPU for each request (nginx checks no credential)', 'µs', bars),
  );
  await Promise.all([sidecar, tlsSidecar, nginx, envoy, oauth2Proxy].map((proxy) => proxy.stop()));
}

/** A workload's token beside one of Wicket's, each after its first use, and beside nginx with the same header. */
export async function workloads(stage) {
  const [sidecar, nginx] = [await stage.startSidecar(), await peers.nginx(stage.ports)];
  const mint = async () =>
    `authorization: Bearer ${await stage.issuer.token(`wicket.auth/gates/${GATE}`, { seconds: 3600 })}`;
  const [jwts, tokens] = [await Promise.all(range(WORKLOADS).map(mint)), await stage.store('token', WORKLOADS)];
  const other = await stage.startSidecar();
  await warm(`${sidecar.url}/api/channels`, jwts);
  await warm(`${other.url}/api/channels`, tokens);
  const load = (proxy, turn) => wrk(`${proxy.url}/api/channels`, proxy === other ? tokens : jwts, turn);
  const rounds = [];
  for (const round of range(ROUNDS)) rounds[round] = await costsInTurns([sidecar, other, nginx], SECONDS, load);
  row(`A workload's token of ${jwts[0].split(' ').at(-1).length} bytes, beside`, 'Share of the CPU');
  row(
    "One of Wicket's tokens",
    spread(
      rounds.map(([jwt, token]) => jwt / token),
      3,
    ),
  );
  row(
    'nginx, sent the same',
    spread(
      rounds.map(([jwt, , plain]) => jwt / plain),
      3,
    ),
  );
  await Promise.all([sidecar, other, nginx].map((proxy) => proxy.stop()));
}

export async function latency(stage) {
  const [cookies, sidecar, nginx] = [
    await stage.store('session', 1),
    await stage.startSidecar(),
    await peers.nginx(stage.ports),
  ];
  await warm(sidecar.url, cookies);
  const urls = { direct: `http://127.0.0.1:${stage.ports.nginx}`, Wicket: sidecar.url, nginx: nginx.url };
  const rounds = [];
  for (const round of range(ROUNDS)) {
    rounds[round] = {};
    for (const [label, url] of Object.entries(urls)) {
      rounds[round][label] = await h2load(`${url}/app/home`, cookies, {
        seconds: 3,
        flags: ['--h1', '-c10', '--rps=100'],
      });
    }
  }
  const added = (label, share) =>
    rounds.map((round) => percentile(round[label], share) - percentile(round.direct, share));
  row('At 1,000 requests a second', 'Added to the median, µs', 'Added to p99, µs');
  for (const label of ['Wicket', 'nginx']) row(label, spread(added(label, 0.5), 0), spread(added(label, 0.99), 0));
  await Promise.all([sidecar.stop(), nginx.stop()]);
}
