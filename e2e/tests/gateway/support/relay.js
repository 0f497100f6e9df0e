// A network between a sidecar and its operator that a test can break.
import { once } from 'node:events';
import net from 'node:net';

export async function startRelay(port) {
  const sockets = new Set();
  let state = 'up';
  const keep = (socket) => {
    sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  };
  const server = net.createServer({ noDelay: true }, (client) => {
    keep(client);
    if (state === 'refusing') return client.destroy();
    const operator = keep(net.connect({ port, host: '127.0.0.1', noDelay: true }));
    for (const [from, to] of [
      [client, operator],
      [operator, client],
    ]) {
      from.on('data', (bytes) => state === 'up' && to.write(bytes)).on('close', () => state === 'up' && to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const reset = (next) => {
    state = next;
    sockets.forEach((socket) => socket.destroy());
  };
  return {
    port: server.address().port,
    /** Loses every packet, and closes nothing. */
    drop: () => (state = 'dropping'),
    refuse: () => reset('refusing'),
    restore: () => reset('up'),
    stop() {
      server.close();
      reset('stopped');
    },
  };
}
