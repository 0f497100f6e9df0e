// The load generators. Each fails on any answer that is not the application's.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { scratch, succeed } from '../lib/programs.js';
import { written } from '../lib/proxies.js';
import { LOAD_CORE, inTurns } from './measure.js';

export const SMALL = 100;
export const LARGE = 1_000_000;
export const GRPC_MESSAGE = Buffer.concat([Buffer.from([0, 0, 0, 0, SMALL]), Buffer.alloc(SMALL, 'x')]);

/** What Chromium sends for a link within a site, beside `Host` and `Cookie`. */
export const browserHeaders = (origin) => [
  'Connection: keep-alive',
  'sec-ch-ua: "Chromium";v="142", "Google Chrome";v="142", "Not_A Brand";v="99"',
  'sec-ch-ua-mobile: ?0',
  'sec-ch-ua-platform: "Linux"',
  'Upgrade-Insecure-Requests: 1',
  'User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/142.0.0.0 Safari/537.36',
  'Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8',
  'Sec-Fetch-Site: same-origin',
  'Sec-Fetch-Mode: navigate',
  'Sec-Fetch-Dest: document',
  `Referer: ${origin}/app/channels/general`,
  'Accept-Encoding: gzip, deflate, br, zstd',
  'Accept-Language: en-GB,en;q=0.9',
];

export const amongOtherCookies = (line) =>
  `Cookie: _ga=GA1.1.1234567890.1700000000; csrf=${'c'.repeat(64)}; ${line.split(': ')[1]}; settings=${'s'.repeat(160)}`;

const generate = (command, started) => succeed(LOAD_CORE[0], [...LOAD_CORE.slice(1), ...command], { started });

/** HTTP/1.1, taking the header lines of `credentials` in turn. Gives the number of requests. */
export async function wrk(url, credentials, options) {
  const { seconds, started, connections = 64, answer = SMALL, body = 0, flags = [] } = options;
  const [, file] = written('headers', credentials.slice(0, body ? 64 : undefined).join('\n'));
  const script = join(import.meta.dirname, 'load.lua');
  const settings = ['-t1', `-c${connections}`, `-d${seconds}s`, ...flags, '-s', script];
  const output = await generate(['wrk', ...settings, url, '--', file, `${answer}`, `${body}`], started);
  const [answered, failed] = /answered (\d+), failed (\d+)/.exec(output).slice(1).map(Number);
  assert.ok(answered > 0 && failed === 0, `${url}:\n${output}`);
  return answered;
}

/** With one credential. Gives each request's microseconds. */
export async function h2load(url, [credential], { seconds, started, flags }) {
  const log = join(scratch(), 'requests');
  const output = await generate(
    ['h2load', `-D${seconds}`, '-H', credential, `--log-file=${log}`, ...flags, url],
    started,
  );
  const requests = readFileSync(log, 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split('\t').map(Number));
  assert.ok(
    / 0 failed, 0 errored/.test(output) && requests.every(([, status]) => status === 200),
    `${url}:\n${output}`,
  );
  // A refused gRPC call has the status 200 too, and no data.
  assert.ok(Number(/\((\d+)\) data/.exec(output)[1]) >= requests.length * SMALL, `${url}:\n${output}`);
  return requests.map(([, , microseconds]) => microseconds);
}

const agent = new http.Agent({ keepAlive: true });

export const headersOf = (line) => Object.fromEntries([line.split(': ')]);

/** Resolves at the response's headers. */
export function open(url, credential) {
  return new Promise((resolve, reject) =>
    http.get(url, { agent, headers: headersOf(credential) }, resolve).on('error', reject),
  );
}

export async function statusOf(url, credential) {
  const response = await open(url, credential);
  await new Promise((resolve) => response.resume().on('end', resolve));
  return response.statusCode;
}

/** Uses each credential once, so that it is cached. */
export const warm = (url, credentials, width = 16) =>
  inTurns(credentials, width, async (credential) => assert.equal(await statusOf(url, credential), 200));
