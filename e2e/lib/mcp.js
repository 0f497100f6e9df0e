// A real MCP server that knows nothing of authentication, and the real TypeScript clients.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';

import * as current from '@modelcontextprotocol/client';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { Client as OlderClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as OlderTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { McpServer, createMcpHandler } from '@modelcontextprotocol/server';

export const TOOLS = ['search', 'edit_page', 'delete_page'];

/** It answers with an event stream, or at a path that ends in `/json` with JSON. `calls` has each tool's name and headers. */
export async function startMcpServer() {
  const calls = [];
  const build = ({ requestInfo }) => {
    const server = new McpServer({ name: 'wiki', version: '1.0.0' });
    for (const name of TOOLS) {
      server.registerTool(name, { description: name }, () => {
        calls.push({ name, headers: Object.fromEntries(requestInfo.headers) });
        return { content: [{ type: 'text', text: `${name} by ${requestInfo.headers.get('x-user-name')}` }] };
      });
    }
    return server;
  };
  const [events, json] = ['sse', 'auto'].map((responseMode) =>
    toNodeHandler(createMcpHandler(build, { responseMode })),
  );
  const server = http.createServer((request, response) =>
    (request.url.endsWith('/json') ? json : events)(request, response),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { calls, port: server.address().port, stop: () => server.close().closeAllConnections() };
}

const INFO = { name: 'tests', version: '1.0.0' };
export const CLIENTS = {
  '@modelcontextprotocol/sdk': {
    revision: '2025-11-25',
    create: () => new OlderClient(INFO),
    Transport: OlderTransport,
  },
  '@modelcontextprotocol/client': {
    revision: '2025-11-25',
    create: () => new current.Client(INFO),
    Transport: current.StreamableHTTPClientTransport,
  },
  '@modelcontextprotocol/client, negotiating': {
    revision: '2026-07-28',
    create: () => new current.Client(INFO, { versionNegotiation: { mode: 'auto' } }),
    Transport: current.StreamableHTTPClientTransport,
  },
};

/** Listens on loopback, as a desktop client does for its code. */
export async function startCallback() {
  const server = http.createServer((_, response) => response.end('You may close this window.'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}/callback`,
    stop: () => server.close().closeAllConnections(),
  };
}

/**
 * Connects a client that is given only the URL.
 * `consent` takes the address that the client would open, and gives the one at which the browser ends up.
 */
export async function connect(kind, url, { name, redirectUrl, clientMetadataUrl, consent }) {
  const saved = {};
  const keep = (key) => (value) => void (saved[key] = value);
  const authProvider = {
    redirectUrl,
    clientMetadataUrl,
    clientMetadata: { client_name: name, redirect_uris: [redirectUrl] },
    state: () => 'a state & more',
    clientInformation: () => saved.client,
    saveClientInformation: keep('client'),
    tokens: () => saved.tokens,
    saveTokens: keep('tokens'),
    codeVerifier: () => saved.verifier,
    saveCodeVerifier: keep('verifier'),
    discoveryState: () => saved.discovery,
    saveDiscoveryState: keep('discovery'),
    redirectToAuthorization: keep('address'),
    invalidateCredentials: () => delete saved.tokens,
  };
  const newTransport = () => new kind.Transport(new URL(url), { authProvider });
  async function authorize(transport) {
    const { searchParams } = new URL(await consent(String(saved.address)));
    assert.equal(searchParams.get('state'), authProvider.state());
    await transport.finishAuth(searchParams.get('code'), searchParams.get('iss'));
  }
  const [first, second, client] = [newTransport(), newTransport(), kind.create()];
  await assert.rejects(kind.create().connect(first), /Unauthorized/);
  await authorize(first);
  await client.connect(second);
  return { client, saved, authorizeAgain: () => authorize(second) };
}
