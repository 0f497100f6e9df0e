// A relay between the operator and the API server, which holds back the list of Members and the watch that follows it.
import { EventEmitter, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, request } from 'node:https';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';

import { HOST } from '../../../lib/cluster.js';
import { NODE } from './node.js';

const read = (name) => readFileSync(join(NODE, name));

/** `list` and `watch` are the ones for all namespaces. `earlyWatch` is the one that runs during the list. */
function kindOf(path) {
  const isWatch = path.includes('watch=true');
  if (path.includes('v1alpha1/members?')) return isWatch ? 'watch' : 'list';
  return isWatch && path.includes('/namespaces/wicket/members?') ? 'earlyWatch' : 'other';
}

/**
 * Gives `variables` for `kubectl set env`, the kinds of request that the API server has `answered`, and `release(kind)`.
 * The API server answers at once, so a list that is held goes stale.
 */
export async function startApiRelay(t) {
  const [held, answered, released] = [new Set(['list', 'watch']), new Set(), new EventEmitter()];
  const server = createServer({ cert: read('api.crt'), key: read('api.key'), keepAliveTimeout: 0 });
  server.on('request', async (incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const forwarded = request({ host: HOST, port: 6443, ca: read('ca.crt'), method, path, headers, agent: false });
    try {
      const [[answer]] = await Promise.all([once(forwarded, 'response'), pipeline(incoming, forwarded)]);
      const kind = kindOf(path);
      answered.add(kind);
      if (held.has(kind)) await once(released, kind);
      outgoing.writeHead(answer.statusCode, answer.headers).flushHeaders();
      await pipeline(answer, outgoing);
    } catch {
      forwarded.destroy();
      outgoing.destroy();
    }
  });
  await once(server.listen(0, HOST), 'listening');
  t.after(() => server.close().closeAllConnections());
  return {
    variables: [`KUBERNETES_SERVICE_HOST=${HOST}`, `KUBERNETES_SERVICE_PORT=${server.address().port}`],
    answered,
    release(kind) {
      held.delete(kind);
      released.emit(kind);
    },
  };
}
