// The proxies that the sidecar is measured against, each with one worker and no request log.
import { createHash, createPrivateKey, randomBytes, sign } from 'node:crypto';
import { newKeyPair } from '../lib/keys.js';
import { freePort } from '../lib/ports.js';
import { serving, startEnvoy, startNginx, written } from '../lib/proxies.js';
import { PROXY_CORE, range } from './measure.js';

const at = (port) => `http://127.0.0.1:${port}`;

/** No authentication. It streams bodies as the sidecar does, through buffers as large. */
export async function nginx(ports, tlsFolder) {
  const [port, h2Port, tlsPort] = [await freePort(), await freePort(), await freePort()];
  const tls = `listen 127.0.0.1:${tlsPort} ssl; ssl_protocols TLSv1.3;
    ssl_certificate ${tlsFolder}/tls.crt; ssl_certificate_key ${tlsFolder}/tls.key;`;
  const upstream = (name) =>
    `upstream ${name} { server 127.0.0.1:${ports[name]}; keepalive 128; keepalive_requests 1000000000; }`;
  const server = await startNginx(
    port,
    `
    ${upstream('nginx')} ${upstream('node')} ${upstream('grpc')}
    keepalive_requests 1000000000; proxy_http_version 1.1; proxy_set_header Connection "";
    server {
      listen 127.0.0.1:${port} backlog=4096; listen 127.0.0.1:${h2Port} http2; ${tlsFolder ? tls : ''}
      location /chat.Messages/ { grpc_pass grpc://grpc; }
      location / { proxy_pass http://nginx; }
      location = /app/large { proxy_pass http://nginx; proxy_buffering off; proxy_buffer_size 128k; proxy_buffers 4 128k; }
      location /web/ { proxy_pass http://node; proxy_request_buffering off; client_body_buffer_size 64k; }
    }`,
    PROXY_CORE,
  );
  return { ...server, url: at(port), h2Url: at(h2Port), tlsUrl: `https://127.0.0.1:${tlsPort}` };
}

/** `jwt_authn`, with a token cache that holds all `count` tokens. */
export async function envoy(ports, count) {
  const [port, keys] = [await freePort(), newKeyPair('ec', { namedCurve: 'P-256' })];
  const privateKey = createPrivateKey({ key: keys.privateKey, format: 'jwk' });
  const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
  const credentials = range(count).map((index) => {
    const text = `${encode({ alg: 'ES256' })}.${encode({ iss: 'bench', sub: `member-${index}`, exp: Math.floor(Date.now() / 1000) + 86_400 })}`;
    return `authorization: Bearer ${text}.${sign('sha256', Buffer.from(text), { key: privateKey, dsaEncoding: 'ieee-p1363' }).toString('base64url')}`;
  });
  const filter = (name, type, settings) => ({
    name,
    typed_config: { '@type': `type.googleapis.com/envoy.extensions.filters.${type}`, ...settings },
  });
  const address = (port_value) => ({ socket_address: { address: '127.0.0.1', port_value } });
  const provider = {
    issuer: 'bench',
    local_jwks: { inline_string: JSON.stringify({ keys: [keys.publicKey] }) },
    jwt_cache_config: { jwt_cache_size: 2 * count },
    claim_to_headers: [{ header_name: 'x-user-name', claim_name: 'sub' }],
  };
  const manager = filter('http', 'network.http_connection_manager.v3.HttpConnectionManager', {
    stat_prefix: 'bench',
    route_config: {
      virtual_hosts: [
        { name: 'all', domains: ['*'], routes: [{ match: { prefix: '/' }, route: { cluster: 'application' } }] },
      ],
    },
    http_filters: [
      filter('jwt', 'http.jwt_authn.v3.JwtAuthentication', {
        providers: { provider },
        rules: [{ match: { prefix: '/' }, requires: { provider_name: 'provider' } }],
      }),
      filter('router', 'http.router.v3.Router'),
    ],
  });
  const endpoints = [{ lb_endpoints: [{ endpoint: { address: address(ports.nginx) } }] }];
  const static_resources = {
    listeners: [{ address: address(port), filter_chains: [{ filters: [manager] }] }],
    clusters: [{ name: 'application', load_assignment: { cluster_name: 'application', endpoints } }],
  };
  return { ...(await startEnvoy(port, JSON.stringify({ static_resources }), PROXY_CORE)), url: at(port), credentials };
}

/** A cookie session. It decrypts the cookie on every request and caches nothing, so one costs the same as many. */
export async function oauth2Proxy(ports) {
  const port = await freePort();
  const [, users] = written('htpasswd', `alice:{SHA}${createHash('sha1').update('password').digest('base64')}\n`);
  const server = await serving(port, [
    ...PROXY_CORE,
    'oauth2-proxy',
    `--http-address=127.0.0.1:${port}`,
    `--upstream=${at(ports.nginx)}`,
    `--htpasswd-file=${users}`,
    '--provider=github',
    '--client-id=unused',
    '--client-secret=unused',
    '--email-domain=*',
    '--cookie-secure=false',
    `--cookie-secret=${randomBytes(16).toString('hex')}`,
    '--request-logging=false',
    '--auth-logging=false',
  ]);
  const body = new URLSearchParams({ username: 'alice', password: 'password' });
  const signedIn = await fetch(`${at(port)}/oauth2/sign_in`, { method: 'POST', body, redirect: 'manual' });
  return { ...server, url: at(port), credentials: [`cookie: ${signedIn.headers.getSetCookie()[0].split(';')[0]}`] };
}
