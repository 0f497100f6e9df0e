// An application that knows nothing of Wicket, and says what it receives.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { WebSocketServer } from 'ws';

/** `handlers` are by the path's last segment. Anything else is described in JSON. */
export async function startApplication(handlers = {}, { host = '127.0.0.1', port = 0 } = {}) {
  const requests = [];
  const server = http.createServer({ maxHeaderSize: 128 * 1024 }, (request, response) => {
    requests.push(request);
    const name = request.url.split('?')[0].split('/').at(-1);
    const handler = { events, ...handlers }[name] ?? describe;
    handler(request, response);
  });
  const sockets = new WebSocketServer({ noServer: true, perMessageDeflate: true });
  server.on('upgrade', (request, stream, head) => {
    requests.push(request);
    if (request.url.endsWith('/decline')) return stream.end('HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nno');
    sockets.handleUpgrade(request, stream, head, (socket) => {
      request.closeCode = once(socket, 'close').then(
        ([code]) => code,
        () => {},
      );
      socket.send(JSON.stringify({ url: request.url, headers: request.headers }));
      socket.on('message', (data, binary) => socket.send(data, { binary }));
    });
  });
  await once(server.listen(port, host), 'listening');
  return {
    server,
    requests,
    port: server.address().port,
    async stop() {
      sockets.clients.forEach((socket) => socket.terminate());
      server.close().closeAllConnections();
    },
  };
}

function describe(request, response) {
  const hash = createHash('sha256');
  let length = 0;
  request.on('data', (chunk) => {
    hash.update(chunk);
    length += chunk.length;
  });
  request.on('end', () => {
    const { method, url, headers, trailers, socket } = request;
    response.setHeader('content-type', 'application/json');
    response.end(
      JSON.stringify({ method, url, headers, trailers, length, sha256: hash.digest('hex'), port: socket.localPort }),
    );
  });
}

function events(request, response) {
  request.events = response;
  response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: first\n\n');
}
