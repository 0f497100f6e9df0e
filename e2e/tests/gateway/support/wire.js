// Both ends of an HTTP/1 exchange as bytes, held in latin1 strings. The parser takes only what has one meaning.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { connect } from './client.js';

// Names may hold brackets, which nginx passes on.
const FIELD = /^([!#-'*+.^-`|~\w()[\]-]+):[ \t]*([^\r\n\0]*?)[ \t]*$/;

function fieldsOf(lines) {
  return lines.map((line) => FIELD.exec(line)?.slice(1) ?? assert.fail(`not a header: ${JSON.stringify(line)}`));
}

export const valuesOf = (fields, name) =>
  fields.filter(([given]) => given.toLowerCase() === name).map(([, value]) => value);

function parseChunks(text) {
  for (let body = '', rest = text; ;) {
    const line = /^([0-9a-f]+)\r\n/i.exec(rest);
    if (!line) return undefined;
    const size = parseInt(line[1], 16);
    if (size === 0) {
      const trailers = /^0+((?:\r\n[^\r\n]+)*)\r\n\r\n/.exec(rest);
      const extra = trailers && rest.slice(trailers[0].length);
      return trailers && { body, trailers: fieldsOf(trailers[1].split('\r\n').slice(1)), extra };
    }
    body += rest.slice(line[0].length, line[0].length + size);
    rest = rest.slice(line[0].length + size + 2);
  }
}

/** The first message in `text`, or undefined while it is not whole. `otherwise` frames one that names no length. */
function parseMessage(text, { hasBody = () => true, otherwise }) {
  const end = text.indexOf('\r\n\r\n');
  if (end < 0) return undefined;
  const [line, ...lines] = text.slice(0, end).split('\r\n');
  const [headers, rest] = [fieldsOf(lines), text.slice(end + 4)];
  const [lengths, codings] = ['content-length', 'transfer-encoding'].map((name) => valuesOf(headers, name));
  const sized = (length) => (rest.length >= length ? { body: rest.slice(0, length), extra: rest.slice(length) } : null);
  let content;
  if (!hasBody(line)) content = sized(0);
  else if (codings.length > 0) content = parseChunks(rest);
  else content = sized(lengths.length > 0 ? Number(lengths[0]) : otherwise(rest));
  const isAmbiguous = !/^(\d+|chunked|)$/.test([...lengths, ...codings].join());
  return content && { line, headers, trailers: [], isAmbiguous, ...content };
}

/** Answers each request with the bytes in `application.response`, and keeps what it got in `application.received`. */
export async function startScriptedApplication() {
  const application = { received: [], response: '' };
  const server = net.createServer((socket) => {
    let text = '';
    socket.on('error', () => {}).setEncoding('latin1');
    socket.on('data', (more) => {
      const request = parseMessage((text += more), { otherwise: () => 0 });
      if (!request) return;
      application.received.push(request);
      socket.removeAllListeners('data').resume().end(application.response, 'latin1');
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(application, { port: server.address().port, stop: () => server.close() });
}

/** The final response to `request`, or `{ line: 'broken off' }`. */
export function exchange(origin, request) {
  const socket = connect(origin).setEncoding('latin1');
  socket.write(request, 'latin1');
  const hasBody = (line) => !request.startsWith('HEAD ') && !/^\S+ (204|304)/.test(line);
  let text = '';
  const parse = (otherwise) =>
    parseMessage(text.replace(/^(HTTP\/1\.. 1\d\d[^]*?\r\n\r\n)+/, ''), { hasBody, otherwise });
  return new Promise((resolve) => {
    socket.on('close', () => {
      const response = parse((rest) => rest.length) ?? { line: 'broken off', brokenOff: text.slice(0, 12) };
      resolve({ ...response, hasEarlyHints: /^\S+ 103/.test(text) });
    });
    socket.on('data', (more) => {
      text += more;
      if (parse(() => Infinity)) socket.destroy();
    });
  });
}
