// A real gRPC server and client, with bytes for messages.
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';

const same = (bytes) => Buffer.from(bytes);
const method = (path, streams) => ({
  path,
  requestStream: streams,
  responseStream: streams,
  requestSerialize: same,
  requestDeserialize: same,
  responseSerialize: same,
  responseDeserialize: same,
});
const service = {
  who: method('/test.Echo/Who', false),
  fail: method('/test.Echo/Fail', false),
  chat: method('/test.Echo/Chat', true),
  check: method('/grpc.health.v1.Health/Check', false),
};

export const metadata = grpc.Metadata.fromHttp2Headers;

/** `tls` is a `cert` and its `key`. */
export async function startGrpcServer(tls) {
  const server = new grpc.Server();
  const chats = [];
  server.addService(service, {
    who(call, reply) {
      const received = call.metadata.getMap();
      reply(null, JSON.stringify(received), metadata({ 'x-cost': '7', 'x-echo': received['x-echo'] }));
    },
    fail: (call, reply) => reply({ code: grpc.status.FAILED_PRECONDITION, details: 'not today' }),
    chat: (call) => chats.push(call.on('data', (message) => call.write(message)).on('end', () => call.end())),
    // SERVING, or NOT_SERVING for the service "sick".
    check: (call, reply) => reply(null, [0x08, call.request.equals(same('\x0a\x04sick')) ? 2 : 1]),
  });
  const credentials = tls
    ? grpc.ServerCredentials.createSsl(null, [{ cert_chain: same(tls.cert), private_key: same(tls.key) }])
    : grpc.ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', credentials);
  return { port, chats, stop: () => server.forceShutdown() };
}

export function grpcClient(origin) {
  const Client = grpc.makeGenericClientConstructor(service, 'Echo');
  return new Client(new URL(origin).host, grpc.credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
}

/** The reply's text with the final status. */
export function unary(client, name, headers) {
  return new Promise((resolve) => {
    let reply;
    const call = client[name]('', metadata(headers), (error, bytes) => (reply = bytes?.toString()));
    call.on('status', (status) => resolve({ reply, ...status }));
  });
}

export function chat(client, headers) {
  const call = client.chat(metadata(headers)).on('error', () => {});
  const ended = new Promise((resolve) => call.on('status', resolve));
  const say = (message) =>
    new Promise((resolve) => call.once('data', (reply) => resolve(String(reply))).write(message));
  return Object.assign(call, { say, ended });
}
