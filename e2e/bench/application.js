// The application for what nginx cannot play: it reads uploads, holds event streams and WebSockets open, and answers gRPC.
import http from 'node:http';
import http2 from 'node:http2';
import { WebSocketServer } from 'ws';
import { GRPC_MESSAGE, SMALL } from './load.js';

const server = http.createServer((request, response) => {
  if (request.url.startsWith('/sse/')) response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
  else request.resume().on('end', () => response.end('x'.repeat(SMALL)));
});
new WebSocketServer({ server }).on('connection', (socket) =>
  socket.on('error', () => {}).on('message', (data) => socket.send(data)),
);
const grpc = http2.createServer().on('stream', (call) => {
  call.on('error', () => {}).on('wantTrailers', () => call.sendTrailers({ 'grpc-status': '0' }));
  call.resume().on('end', () => {
    if (call.closed) return;
    call.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
    call.end(GRPC_MESSAGE);
  });
});
grpc.listen(Number(process.argv[3]), '127.0.0.1');
server.listen({ port: Number(process.argv[2]), host: '127.0.0.1', backlog: 4096 });
