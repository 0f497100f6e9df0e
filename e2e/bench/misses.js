import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { sleep } from '../lib/wait.js';
import { statusOf, warm } from './load.js';
import { median, milliseconds, range, row, spread } from './measure.js';

const FIRST_USES = 1000;
const JUNK_PER_SECOND = 1000;

/** Each credential's first use, four a second, while the same address sends junk. Gives the milliseconds of each. */
export async function amongJunk(url, credentials, perSecond) {
  const [junk, visits, started] = [[], [], performance.now()];
  const expect = async (credential, status) => assert.equal(await statusOf(url, credential), status);
  while (visits.length < credentials.length) {
    const seconds = (performance.now() - started) / 1000;
    while (junk.length < seconds * perSecond) {
      junk.push(expect(`authorization: Bearer wkt_${randomBytes(32).toString('base64url')}`, 401));
    }
    if (visits.length < seconds * 4) visits.push(milliseconds(() => expect(credentials[visits.length], 200)));
    await sleep(5);
  }
  await Promise.all(junk);
  return Promise.all(visits);
}

/** Five rounds of 10,000 tokens from all over the table, each round at a new sidecar. */
async function firstUsesPerSecond(stage, stored, width) {
  const [tokens, rates] = [range(10_000).map((index) => stored[(index * stored.length) / 10_000]), []];
  while (rates.length < 5) {
    const sidecar = await stage.startSidecar();
    rates.push(tokens.length / ((await milliseconds(() => warm(`${sidecar.url}/api/channels`, tokens, width))) / 1000));
    await sidecar.stop();
  }
  return rates;
}

/** The first use of credentials from all over the table, one at a time, at a new sidecar in each round. */
export async function misses(stage) {
  await stage.postgres.sql("DELETE FROM credentials WHERE id ~ '^[0-9]{4}-0{20}'");
  let stored = [];
  for (const total of [10_000, 1_000_000]) {
    stored = stored.concat(await stage.store('token', total - stored.length));
    await stage.postgres.sql('VACUUM ANALYZE credentials');
    await stage.postgres.sql('CHECKPOINT');
    const [rounds, spaced] = [
      [],
      (offset) => range(FIRST_USES).map((index) => stored[(index * total) / FIRST_USES + offset]),
    ];
    for (const round of range(7)) {
      const [sidecar, times] = [await stage.startSidecar(), []];
      const use = async (token) => assert.equal(await statusOf(`${sidecar.url}/api/channels`, token), 200);
      for (const token of spaced(round)) times.push(await milliseconds(() => use(token)));
      rounds.push(median(times));
      await sidecar.stop();
    }
    const sidecar = await stage.startSidecar();
    const rates = [await firstUsesPerSecond(stage, stored, 16), await firstUsesPerSecond(stage, stored, 64)];
    const crowded = await amongJunk(`${sidecar.url}/api/channels`, spaced(6).slice(0, 80), JUNK_PER_SECOND);
    await sidecar.stop();
    const size = (await stage.postgres.sql("SELECT pg_total_relation_size('credentials') / 1000000")).trim();
    row(
      `First use with ${total} stored, ms`,
      spread(rounds, 2),
      `a second, 16 at a time: ${spread(rates[0], 0)}; 64 at a time: ${spread(rates[1], 0)}`,
      `among ${JUNK_PER_SECOND} junk tokens a second: ${spread(crowded, 0)}`,
      `table and indexes: ${size} MB`,
    );
  }
}
