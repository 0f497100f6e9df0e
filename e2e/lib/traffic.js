// Steady requests and writes, with a count of what went wrong.
import assert from 'node:assert/strict';

import { call } from './api.js';
import { status, turns, until } from './cluster.js';
import { sleep } from './wait.js';

/**
 * Does `fault` under three kinds of traffic. Requests to `app` with `token`, and with `cookie` if there is one, must
 * pass. Requests with `revoked` or with nothing must not. Tokens of the Member `writer` are made and revoked at the
 * portal, and each write that is acknowledged must last.
 */
export async function underTraffic(t, { app, portal, admin, token, cookie, revoked }, fault) {
  const tally = { requests: 0, failed: [], wronglyAllowed: 0, writes: 0, lost: 0 };
  const [live, dead] = [new Set(), new Set()];
  let running = true;
  const repeat = async (step, pause) => {
    for (; running; await sleep(pause)) await step();
  };
  function ask(credential, headers) {
    tally.requests++;
    return status(app, credential, headers).catch((error) => error.cause?.code ?? error.name);
  }

  async function expectAllowed(credential, headers) {
    const answer = await ask(credential, headers);
    if (answer !== 200) tally.failed.push(answer);
  }
  const withToken = () => expectAllowed(token);
  const withSession = cookie ? () => expectAllowed(undefined, { cookie }) : withToken;
  async function expectRefused() {
    for (const credential of [revoked, undefined]) if ((await ask(credential)) === 200) tally.wronglyAllowed++;
  }
  async function write() {
    const attempt = (path, options) =>
      call(`${portal}/members/writer/tokens${path}`, { token: admin, ...options }).catch(() => ({}));
    const made = await attempt('', { body: {} });
    if (made.status !== 201) return;
    if (++tally.writes % 2) return void live.add(made.body.plaintext);
    if ((await attempt(`/${made.body.id}`, { method: 'DELETE' })).status === 204) dead.add(made.body.plaintext);
  }

  await turns(app, token, 200);
  const loops = [repeat(withToken, 50), repeat(withSession, 50), repeat(expectRefused, 200), repeat(write, 250)];
  try {
    await until(() => dead.size > 0);
    await fault();
    const before = dead.size;
    await until(() => dead.size > before + 1);
  } finally {
    running = false;
    await Promise.all(loops);
  }
  await turns(app, [...live].at(-1), 200);
  for (const [tokens, wanted] of [
    [live, 200],
    [dead, 401],
  ]) {
    for (const each of tokens) if ((await status(app, each)) !== wanted) tally.lost++;
  }
  const { requests, failed, wronglyAllowed, lost } = tally;
  t.diagnostic(
    `${requests} requests: ${failed.length} failed, ${wronglyAllowed} wrongly allowed. ${tally.writes + dead.size} writes: ${lost} lost`,
  );
  assert.deepEqual({ failed, wronglyAllowed, lost }, { failed: [], wronglyAllowed: 0, lost: 0 });
}
