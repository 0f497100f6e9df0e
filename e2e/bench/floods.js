// Clients that make a proxy hold memory. Each opens one connection, and resolves once it has said its piece.
import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import tls from 'node:tls';
import { headersOf } from './load.js';
import { range } from './measure.js';

const PADDING = 'x'.repeat(60_000);
const BODY = Buffer.alloc(1_000_000);
const UPGRADE = `connection: upgrade\r\nupgrade: websocket\r\nsec-websocket-version: 13\r\nsec-websocket-key: ${'A'.repeat(22)}==\r\n`;

const settled = (socket, event) => new Promise((resolve) => socket.once(event, resolve).once('close', resolve));

/** `target` has the `port`, `isTls`, the header line `credential` if any, and `tally`, which takes each status. */
async function connect({ port, isTls }, ALPNProtocols = ['http/1.1']) {
  const options = { port, host: '127.0.0.1', ALPNProtocols, rejectUnauthorized: false };
  const socket = (isTls ? tls : net).connect(options).on('error', () => {});
  await settled(socket, isTls ? 'secureConnect' : 'connect');
  return socket;
}

/** Sends `pieces`, and reads no more than the start of the answer. */
async function send(target, ...pieces) {
  const socket = await connect(target);
  socket.once('data', (data) => target.tally(String(data.subarray(9, 12)), socket.pause()));
  pieces.forEach((piece) => socket.write(piece));
  return socket;
}

const head = ({ credential }, line, more = '') =>
  `${line} HTTP/1.1\r\nhost: a\r\n${credential ? `${credential}\r\n` : ''}${more}\r\n`;

export const get = (path) => (target) => send(target, head(target, `GET ${path}`));
export const largeHead = (path) => (target) => send(target, head(target, `GET ${path}`, `x-a: ${PADDING}\r\n`));
export const partialHead = (target) => send(target, `GET / HTTP/1.1\r\nx-a: ${PADDING}`);
export const upload = (target) => send(target, head(target, 'POST /stall', 'content-length: 9999999\r\n'), BODY);
export const webSocket = (path) => (target) => send(target, head(target, `GET ${path}`, UPGRADE));

/** Most of a ClientHello of 65,000 bytes, in four records. */
export function partialHello(target) {
  const record = Buffer.concat([Buffer.from([22, 3, 1, 0x3e, 0x80, 1, 0, 0xfd, 0xe8]), Buffer.alloc(15_996)]);
  return send({ ...target, isTls: false }, record, record, record, record);
}

/** An HTTP/2 connection with `count` streams, whose answers it does not read. */
export const streams =
  (count, headers, body = undefined) =>
  async (target) => {
    const socket = await connect(target, ['h2']);
    if (socket.destroyed) return socket;
    const limits = { maxSessionMemory: 1000, maxSendHeaderBlockLength: 1_000_000, peerMaxConcurrentStreams: 256 };
    const session = http2.connect('http://a', { ...limits, createConnection: () => socket }).on('error', () => {});
    for (const stream of range(count).map(() =>
      session.request({ ...headers, ...(target.credential && headersOf(target.credential)) }),
    )) {
      stream.on('response', (answer) => target.tally(answer['grpc-status'] === '14' ? 503 : answer[':status']));
      stream.on('error', () => {});
      if (body) stream.write(body);
    }
    await Promise.race([once(session, 'remoteSettings').catch(() => {}), settled(session, 'close')]);
    return session;
  };

export const largeHeaders = { ':path': '/stall', 'x-a': PADDING };
/** HPACK sends each repeat in one byte. */
export const manyHeaders = { ':path': '/stall', 'x-a': Array(2000).fill('a') };
export const post = (path, type = 'text/plain') => ({ ':method': 'POST', ':path': path, 'content-type': type });
export const megabyte = BODY;
