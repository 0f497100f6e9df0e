// Sends the same bytes through nginx and through the sidecar, and compares what each end gets.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { readPage } from '../../lib/manual.js';
import { freePort } from '../../lib/ports.js';
import { startNginx } from '../../lib/proxies.js';
import { HABITS, generate } from './support/exchanges.js';
import { exchange, startScriptedApplication } from './support/wire.js';
import { startWorld } from './support/world.js';

const SEEDS = Number(process.env.WICKET_SEEDS ?? 12);
/** Each hop chooses these for itself. `Vary` is from the CORS rule that `wicket dev` gives every Gate. */
const OWN_HEADERS = /^(connection|transfer-encoding|date|server|vary|x-forwarded-(for|proto|host)|x-trace-id)$/i;
const ALWAYS = ['Framing', 'The order'];
let application, world, nginx, nginxUrl;

before(async () => {
  application = await startScriptedApplication();
  world = await startWorld({ gate: { port: application.port, routes: [{ path: '/**', public: true }] } });
  const port = await freePort();
  nginxUrl = `http://127.0.0.1:${port}`;
  nginx = await startNginx(
    port,
    `server {
      listen 127.0.0.1:${port};
      # It takes a 103 for the final response, after which only a close tells the client that no more will come.
      keepalive_timeout 0;
      underscores_in_headers on; ignore_invalid_headers off; client_max_body_size 0; large_client_header_buffers 4 64k;
      location / {
        proxy_pass http://127.0.0.1:${application.port};
        proxy_http_version 1.1; proxy_set_header Host $http_host; proxy_redirect off;
        proxy_buffering off; proxy_buffer_size 64k; proxy_buffers 4 64k;
      }
    }`,
  );
});
after(() => Promise.all([world?.stop(), nginx?.stop(), application?.stop()]));

/** Fields of one name stay in order. nginx respells some names, so their case is checked apart. */
function comparable(fields) {
  const kept = fields.filter(([name]) => !OWN_HEADERS.test(name));
  return kept.map(([name, value]) => [name.toLowerCase(), value]).sort(([one], [other]) => one.localeCompare(other));
}

async function observe(origin, { request, response }) {
  Object.assign(application, { response, received: [] });
  const answer = await exchange(origin, request);
  const [received] = application.received;
  const [, code, reason] = /^HTTP\/1\.[01] +(\d+) ?(.*)$/.exec(answer.line) ?? [];
  const view = ({ headers, body, trailers }, hasLength) => ({
    headers: comparable(headers).filter(([name]) => hasLength || name !== 'content-length'),
    body,
    trailers: comparable(trailers),
  });
  // A proxy's own refusals have its own wording.
  const isOwn = !received || code === '502' || !code;
  const seen = {
    application: received && { line: received.line, ...view(received, false) },
    client: isOwn
      ? { code, brokenOff: answer.brokenOff }
      : { code, reason, hints: answer.hasEarlyHints, ...view(answer, request.startsWith('HEAD ')) },
  };
  return { seen, received, answer: isOwn ? undefined : answer };
}

function assertSpelledAsSent(message, sent) {
  const names = (message?.headers ?? []).map(([name]) => name);
  const given = names.filter((name) => new RegExp(`^${name} *:`, 'im').test(sent) && !/^connection$/i.test(name));
  for (const name of given) assert.match(sent, new RegExp(`^${name} *:`, 'm'));
}

for (const [index, [name, habit]] of Object.entries(HABITS).entries()) {
  test(name, async () => {
    for (let seed = index * 10_000; seed < index * 10_000 + SEEDS; seed++) {
      const sent = generate(habit, seed);
      const [theirs, ours] = [await observe(nginxUrl, sent), await observe(world.url, sent)];
      assert.ok(!ours.received?.isAmbiguous && !ours.received?.extra && !ours.answer?.isAmbiguous, `seed ${seed}`);
      assertSpelledAsSent(ours.received, sent.request);
      assertSpelledAsSent(ours.answer, sent.response);
      if (habit.row) {
        assert.equal(Number(ours.seen.client.code), habit.gives, `seed ${seed}`);
        assert.ok(!isDeepStrictEqual(ours.seen, theirs.seen), `seed ${seed}: nginx does the same`);
      } else {
        assert.deepEqual({ seed, ...ours.seen }, { seed, ...theirs.seen });
      }
    }
  });
}

test('the manual lists every difference, and no other', () => {
  const [, section] = readPage('docs/traffic.md').split('\n## Differences from nginx\n');
  const rows = [...section.split('\n## ')[0].matchAll(/^\| (.*?) \|/gm)].slice(1).map(([, first]) => first);
  const known = [...new Set([...ALWAYS, ...Object.values(HABITS).flatMap(({ row }) => row ?? [])])];
  const listed = rows.map((row) => known.find((start) => row.startsWith(start)) ?? row);
  assert.deepEqual(listed.sort(), known.sort());
});
