// An application that never answers /stall or reads its body, and answers /endless for as long as anyone reads.
import http from 'node:http';
import http2 from 'node:http2';

const BLOCK = Buffer.alloc(65_535);
const LARGE = Buffer.alloc(400_000);
const MESSAGE = Buffer.concat([Buffer.from([0x82, 126, 0xff, 0xff]), BLOCK]);

function pour(stream, piece) {
  const fill = () => {
    while (stream.write(piece));
  };
  stream.on('drain', fill);
  fill();
}

function answer(request, response) {
  if (request.url === '/endless') pour(response, BLOCK);
  else if (request.url === '/large') response.end(LARGE);
  else if (request.url === '/events') response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n\n');
  else if (request.url !== '/stall') response.end('ok');
}

const [port, grpcPort] = process.argv.slice(2).map(Number);
http2
  .createServer({ maxSessionMemory: 1000 }, answer)
  .on('sessionError', () => {})
  .listen({ port: grpcPort, host: '127.0.0.1', backlog: 4096 });
http
  .createServer({ maxHeaderSize: 128 * 1024, keepAliveTimeout: 0 }, answer)
  .on('upgrade', (request, socket) => {
    socket.on('error', () => {}).on('end', () => socket.destroy());
    socket.resume().write('HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n');
    if (request.url === '/endless') pour(socket, MESSAGE);
  })
  .listen({ port, host: '127.0.0.1', backlog: 4096 });
