// Seeded HTTP/1 exchanges. Each is a tidy one, with one habit of a real client or server worked in.

/** mulberry32's recurrence, since `Math.random` takes no seed. */
function generator(seed) {
  const next = () => {
    seed = (seed + 0x6d2b79f5) | 0;
    const once = Math.imul(seed ^ (seed >>> 15), seed | 1);
    const twice = once ^ (once + Math.imul(once ^ (once >>> 7), once | 61));
    return ((twice ^ (twice >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(next() * limit);
  const pick = (items) => items[below(items.length)];
  const some = (most, make) => Array.from({ length: below(most + 1) }, make);
  const text = (letters, most) => some(most, () => pick(letters)).join('');
  const anyCase = (name) =>
    pick([name, name.toLowerCase(), name.toUpperCase(), name.replace(/./g, (c) => pick([c, c.toUpperCase()]))]);
  return { pick, some, text, anyCase };
}

const bytes = (first, last) => String.fromCharCode(...Array.from({ length: last - first + 1 }, (_, n) => first + n));
const VISIBLE = bytes(0x21, 0x7e);
const IN_TARGET = VISIBLE.replace(/[#%?./]/g, '');
const REQUEST_NAMES = ['Accept-Language', 'SOAPAction', 'X-API-Key', 'X_Legacy', 'x.dotted', 'Depth', 'Content-MD5'];
const RESPONSE_NAMES = ['Set-Cookie', 'X-Request-ID', 'DAV', 'X_Legacy', 'Link', 'P3P', 'Content-Disposition'];

function tidyExchange({ pick, some, text, anyCase }) {
  const headers = (names) => some(6, () => [anyCase(pick(names)), `v${text(`${VISIBLE} \t`, 30)}`.trimEnd()]);
  const body = () => pick([text(bytes(0, 255), 40), text('\r\n0a:', 40), text('ab', 9).repeat(9000)]);
  const method = pick(['GET', 'GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PROPFIND', 'M-SEARCH']);
  const message = (line, fields, framing) => ({
    line,
    headers: fields,
    framing,
    body: framing === 'none' ? '' : body(),
    trailers: [],
    end: '\r\n',
    colon: ': ',
    chunkSize: (size) => size.toString(16),
    spell: anyCase,
  });
  const target = `/p${text('ab/-_~', 12)}${pick(['', `?${text('ab=&+', 12)}x`])}`;
  return {
    request: message(
      [method, target, 'HTTP/1.1'],
      [[anyCase('Host'), 'app.example'], ...headers(REQUEST_NAMES)],
      method === 'GET' ? 'none' : pick(['none', 'length', 'chunked']),
    ),
    response: message(
      ['HTTP/1.1', ...pick(['200 OK', '201 Created', '404 Not Found', '500 Internal Server Error']).split(/ (.*)/, 2)],
      [...headers(RESPONSE_NAMES), ['Connection', 'close']],
      pick(['length', 'chunked', 'close']),
    ),
  };
}

export function serialize({ line, headers, framing, body, trailers, end, colon, chunkSize, spell, after = '' }) {
  const lines = (fields) => fields.map((field) => [field].flat().join(colon) + end).join('');
  const chunk = (data) => (data ? `${chunkSize(data.length)}\r\n${data}\r\n` : '');
  const half = body.length >> 1;
  const [declared, content] = {
    length: [[[spell('Content-Length'), body.length]], body],
    chunked: [
      [[spell('Transfer-Encoding'), 'chunked']],
      `${chunk(body.slice(0, half))}${chunk(body.slice(half))}0\r\n${lines(trailers)}\r\n`,
    ],
  }[framing] ?? [[], body];
  return line.join(' ') + end + lines([...headers, ...declared]) + end + content + after;
}

const add =
  (...headers) =>
  (message) =>
    message.headers.push(...headers);
const set = (fields) => (message) => Object.assign(message, fields);
const target = (make) => (request, random) => (request.line[1] = typeof make === 'string' ? make : make(random));
const status = (code, reason, fields) => (response) =>
  Object.assign(response, { line: ['HTTP/1.1', code, reason].filter((part) => part !== undefined), ...fields });
const both =
  (...changes) =>
  (message, random) =>
    changes.forEach((change) => change(message, random));
/** Sends `body` as it is, under the given framing headers. */
const framedBy = (body, ...headers) => both(set({ framing: 'none', body }), add(...headers));
const chunked = (fields) => set({ framing: 'chunked', body: 'hello', ...fields });
const NO_BODY = { framing: 'none', body: '' };
const CHUNKS = '5\r\nhello\r\n0\r\n\r\n';
const [LENGTH, CODING] = ['Content-Length', 'Transfer-Encoding'];

/**
 * By name: `request` and `response` change the tidy exchange. Where the sidecar differs from nginx on purpose, `row` is
 * how that row of the manual's table starts, and `gives` is the sidecar's status.
 */
export const HABITS = {
  tidy: {},

  'raw quotes in a query': { request: target('/q?e=up{job="a"}') },
  'any visible byte in a target': { request: target(({ text }) => `/p${text(IN_TARGET, 30)}?${text(IN_TARGET, 30)}x`) },
  'raw UTF-8 in a target': { request: target('/caf\xc3\xa9?q=\xe6\x9d\x8e') },
  'raw Latin-1 in a target': { request: target(({ text }) => `/caf\xe9?q=${text(bytes(0x80, 0xff), 9)}`) },
  'escapes and dots in a path': { request: target('/a%2Fb/%7e;v=1//c.d/') },
  'a stray % in a query': { request: target('/q?off=50%&a=%zz') },
  'a stray % in a path': { request: target('/50%') },
  'an empty query': { request: target('/q?') },
  'a long query': { request: target(`/q?${'a=b&'.repeat(5000)}`) },
  'an absolute target': { request: target('http://app.example/a?b="c"') },
  'a space in a target': { request: target('/a b') },
  'a fragment': { request: target('/a#b'), row: 'A `#fragment`', gives: 200 },
  'a long path': { request: target(`/${'a'.repeat(9000)}`), row: 'A request over', gives: 414 },
  'many request headers': {
    request: add(...Array.from({ length: 120 }, (_, n) => [`X-${n}`, 'a'])),
    row: 'A request over',
    gives: 431,
  },
  'two spaces in a request line': { request: (request) => request.line.splice(1, 0, '') },
  'a space after the version': { request: (request) => request.line.push(''), row: 'A malformed request', gives: 400 },
  'a method in lower case': { request: (request) => (request.line[0] = 'get'), row: 'A method', gives: 200 },
  TRACE: { request: (request) => (request.line[0] = 'TRACE'), row: 'A method', gives: 200 },
  HEAD: { request: both(set(NO_BODY), (request) => (request.line[0] = 'HEAD')), response: framedBy('', [LENGTH, 7]) },
  'a GET with a body': {
    request: both(set({ framing: 'length', body: '{}' }), (request) => (request.line[0] = 'GET')),
  },
  'an HTTP/1.0 client': { request: both(set({ framing: 'length' }), (request) => (request.line[2] = 'HTTP/1.0')) },
  'no Host': { request: (request) => request.headers.shift(), row: 'A request without `Host`', gives: 200 },
  'two Hosts': { request: add(['Host', 'other.example']) },
  'bare line feeds in a request': { request: set({ end: '\n' }) },
  'a request with no space after its colons': { request: set({ colon: ':' }) },
  'padded request values': { request: add(['X-Padded', '   a  ']) },
  'an empty request value': { request: add(['X-Empty', '']) },
  'high bytes in a request value': { request: add(['X-Name', 'Zo\xeb \xe6\x9d\x8e']) },
  'a large request value': { request: add(['X-Large', 'a'.repeat(40_000)]) },
  cookies: { request: add(['Cookie', 'a=1; b="x y"; c; d={"e":1}']) },
  'loosely written cookies': {
    request: add(['Cookie', 'a=1;b=2'], ['Cookie', 'c=3']),
    row: 'Several `Cookie`',
    gives: 200,
  },
  'credentials of the application': { request: add(['Authorization', 'Digest username="a", nonce="b"']) },
  'a conditional range': { request: add(['Range', 'bytes=0-1'], ['If-None-Match', '"a"']) },
  'an offer to upgrade to h2c': { request: add(['Upgrade', 'h2c'], ['Connection', 'Upgrade']) },
  'a header that Connection names': {
    request: add(['X-Hop', 'a'], ['Connection', 'X-Hop']),
    row: 'A header that `Connection`',
    gives: 200,
  },
  'credentials for a proxy': {
    request: add(['Proxy-Authorization', 'Basic YTpi']),
    row: 'A header that `Connection`',
    gives: 200,
  },
  'brackets in a request name': { request: add(['X(A)[0]', 'a']), row: 'A malformed request', gives: 400 },
  'a Host that is not ASCII': {
    request: (request) => (request.headers[0][1] = 'caf\xe9'),
    row: 'A malformed request',
    gives: 400,
  },
  'HTTP/1.2': { request: (request) => (request.line[2] = 'HTTP/1.2'), row: 'A malformed request', gives: 400 },
  'request chunks with bare line feeds': {
    request: framedBy('5\nhello\n0\n\n', [CODING, 'chunked']),
    row: 'A malformed request',
    gives: 400,
  },
  'Expect: 100-continue': { request: both(set({ framing: 'length', body: 'a' }), add(['Expect', '100-continue'])) },
  'a folded request header': { request: add(['X-Folded', 'a\r\n b']) },
  'a space before a request colon': { request: add('X-Spaced : a') },
  'a control byte in a request value': { request: add(['X-Bell', 'a\x07']), row: 'A malformed request', gives: 400 },
  'a request line without a colon': { request: add('Dangling'), row: 'A malformed request', gives: 400 },
  'request chunks with extensions': { request: chunked({ chunkSize: (size) => `00${size};a=b` }) },
  'request trailers': { request: chunked({ trailers: [['Checksum', 'a']] }), row: 'Trailers', gives: 200 },
  'a padded request length': { request: framedBy('hello', [LENGTH, '005']) },
  'a request with a length and chunks': { request: framedBy(CHUNKS, [LENGTH, 4], [CODING, 'chunked']) },
  'a request with two lengths': { request: framedBy('hello', [LENGTH, 5], [LENGTH, 4]) },
  'a request with one length twice': {
    request: framedBy('hello', [LENGTH, 5], [LENGTH, 5]),
    row: 'The same `Content',
    gives: 200,
  },
  'a signed request length': { request: framedBy('hello', [LENGTH, '+5']) },
  'a request that is chunked twice': { request: framedBy(CHUNKS, [CODING, 'chunked'], [CODING, 'chunked']) },
  'a request in another coding': {
    request: framedBy(CHUNKS, [CODING, 'gzip, chunked']),
    row: 'A malformed request',
    gives: 400,
  },
  'chunks from HTTP/1.0': { request: both(chunked(), (request) => (request.line[2] = 'HTTP/1.0')) },

  'a reason of its own': { response: status(200, 'Document follows') },
  'a status of its own': { response: status(599, 'Whoops') },
  'an empty reason': { response: status(200, '') },
  'no reason': { response: status(200) },
  'a reason in Latin-1': { response: status(404, 'Non trouv\xe9') },
  'two spaces in a status line': { response: (response) => response.line.splice(1, 0, '') },
  'an HTTP/1.0 server': { response: both(set({ framing: 'close' }), (response) => (response.line[0] = 'HTTP/1.0')) },
  'a redirect': { response: both(status(302, 'Found'), add(['Location', 'http://app.example/a b?c="d"'])) },
  204: { response: status(204, 'No Content', NO_BODY) },
  '204 with a length': { response: status(204, 'No Content', { framing: 'length', body: '' }) },
  '304 with a length': { response: both(status(304, 'Not Modified'), framedBy('', [LENGTH, 7], ['ETag', '"a"'])) },
  'bare line feeds in a response': { response: set({ end: '\n' }) },
  'a response with no space after its colons': { response: set({ colon: ':' }) },
  'an empty response value': { response: add(['X-Empty', '']) },
  'high bytes in a response value': { response: add(['Content-Disposition', 'attachment; filename="Zo\xeb"']) },
  'a large response value': { response: add(['Content-Security-Policy', 'a'.repeat(40_000)]) },
  'many response headers': { response: add(...Array.from({ length: 400 }, (_, n) => ['Set-Cookie', `c${n}=a`])) },
  'a space before a response colon': { response: add('X-Spaced : a'), row: 'A malformed response header', gives: 200 },
  'a space in a response name': { response: add(['X Spaced', 'a']), row: 'A malformed response header', gives: 200 },
  'a response line without a colon': { response: add('Dangling'), row: 'A malformed response header', gives: 200 },
  'a control byte in a response value': {
    response: add(['X-Bell', 'a\x07']),
    row: 'A malformed response header',
    gives: 200,
  },
  'a folded response header': {
    response: add(['X-Folded', 'a\r\n b']),
    row: 'A malformed response header',
    gives: 200,
  },
  'an instruction to nginx': { response: add(['X-Accel-Buffering', 'no']), row: '`X-Accel-', gives: 200 },
  'response chunks with extensions': { response: chunked({ chunkSize: (size) => `00${size};a=b` }) },
  'response chunks with padded sizes': { response: chunked({ chunkSize: (size) => `${size}  ` }) },
  'response chunks with bare line feeds': { response: framedBy('5\nhello\n0\n\n', [CODING, 'chunked']) },
  'response trailers': {
    request: add(['TE', 'trailers']),
    response: both(add(['Trailer', 'Checksum']), chunked({ trailers: [['Checksum', 'a']] })),
    row: 'Trailers',
    gives: 200,
  },
  'a response with bytes after its end': { response: set({ framing: 'length', after: '\r\n' }) },
  'a response that is cut short': { response: framedBy('hello', [LENGTH, 9]) },
  'response chunks that are cut short': { response: framedBy('5\r\nhello\r\n', [CODING, 'chunked']) },
  'a response with two lengths': {
    response: framedBy('hello', [LENGTH, 5], [LENGTH, 4]),
    row: 'A response with',
    gives: 502,
  },
  'a response with one length twice': { response: framedBy('hello', [LENGTH, 5], [LENGTH, 5]) },
  'a response with a length and chunks': { response: framedBy(CHUNKS, [LENGTH, 4], [CODING, 'chunked']) },
  'a response in another coding': {
    response: framedBy(CHUNKS, [CODING, 'gzip, chunked']),
    row: 'A response with',
    gives: 502,
  },
  'a control byte in a response coding': {
    response: framedBy(CHUNKS, [CODING, 'chunked\x01']),
    row: 'A response with',
    gives: 502,
  },
  'HTTP/2.0 in a status line': {
    response: (response) => (response.line[0] = 'HTTP/2.0'),
    row: 'A response with',
    gives: 502,
  },
  'an offer to upgrade in a response': {
    response: add(['Upgrade', 'h2']),
    row: 'A header that `Connection`',
    gives: 200,
  },
  'early hints': {
    response: (response) => (response.line[0] = 'HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\nHTTP/1.1'),
    row: 'An interim response',
    gives: 200,
  },
  'no status line': { response: set({ line: ['hello'] }), row: 'A response with', gives: 502 },
};

export function generate(habit, seed) {
  const random = generator(seed);
  const { request, response } = tidyExchange(random);
  if (habit.gives) response.line = ['HTTP/1.1', 200, 'OK'];
  habit.request?.(request, random);
  habit.response?.(response, random);
  return { request: serialize(request), response: serialize(response) };
}
