// Clients that send exactly what they are given. fetch() would normalize paths and headers.
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { WebSocket } from 'ws';

export { bearer } from '../../../lib/resources.js';

export const navigation = { accept: 'text/html', 'sec-fetch-mode': 'navigate' };

/** Resolves at the response's headers. */
export async function open(origin, path, { method = 'GET', headers = {}, body } = {}) {
  const request = http.request(origin, { path, method, headers, agent: false }).end(body);
  return (await once(request, 'response'))[0];
}

export async function send(origin, path, options) {
  const response = await open(origin, path, options);
  const body = await text(response);
  const json = /json/.test(response.headers['content-type']) && body ? JSON.parse(body) : undefined;
  return { status: response.statusCode, headers: response.headers, trailers: response.trailers, body, json };
}

export function connect(origin) {
  const { hostname, port } = new URL(origin);
  return net.connect(Number(port), hostname).on('error', () => {});
}

export const closed = (stream) => new Promise((resolve) => stream.on('error', () => {}).on('close', resolve));

/** Everything that the server says until it closes the connection. */
export async function raw(origin, bytes) {
  const socket = connect(origin);
  let received = '';
  socket.on('data', (chunk) => (received += chunk)).write(bytes);
  await closed(socket);
  return received;
}

/** A WebSocket with `next()` for its messages, and `ended` for its close code and reason. */
export async function socket(origin, path, headers = {}, protocols = []) {
  const client = new WebSocket(origin.replace('http', 'ws') + path, protocols, { headers });
  const queue = [];
  let wake = () => {};
  client.on('message', (message) => {
    queue.push(message);
    wake();
  });
  const ended = new Promise((resolve) =>
    client.on('close', (code, reason) => resolve({ code, reason: String(reason) })),
  );
  await once(client, 'open');
  async function next() {
    if (queue.length === 0) await Promise.race([new Promise((resolve) => (wake = resolve)), ended]);
    if (queue.length === 0) throw new Error(`the socket closed with ${JSON.stringify(await ended)}`);
    return queue.shift();
  }
  async function echoes() {
    client.send('still there?');
    return String(await next()) === 'still there?';
  }
  return Object.assign(client, { next, ended, echoes, json: async () => JSON.parse(await next()) });
}

export const cookiesOf = (response) =>
  (response.headers['set-cookie'] ?? []).map((line) => line.split(';')[0]).join('; ');
