// Faults that need the node of e2e/cluster/node, inside which these tests run.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { HOST, kubectl, until } from '../../../lib/cluster.js';
import { freePort } from '../../../lib/ports.js';
import { scratch, start, succeed } from '../../../lib/programs.js';

export const NODE = process.env.WICKET_NODE;
assert.ok(NODE, 'run these with `e2e/run faults`');

/** `kill -9` of a pod's first container. */
export function crash(pod) {
  const id = pod.status.containerStatuses[0].containerID.replace('containerd://', '');
  return succeed('ctr', ['-n', 'k8s.io', 'tasks', 'kill', '--signal', 'SIGKILL', id]);
}

async function withChain(chain, work) {
  await succeed('nft', ['-f', '-'], { input: `table inet cut {\n${chain}\n}` });
  try {
    await work();
  } finally {
    await succeed('nft', ['delete', 'table', 'inet', 'cut']);
  }
}

/** Drops the packets from pods to a port of other pods while `work` runs. No connection is closed. */
export const withPacketsDropped = (port, work) =>
  withChain(
    `chain forward { type filter hook forward priority 0; tcp dport ${port} drop; tcp sport ${port} drop; }`,
    work,
  );

/** The same, between one pod and the API server. */
export function withApiServerCutOff({ status: { podIP } }, work) {
  const chains = [
    `chain input { type filter hook input priority 0; ip saddr ${podIP} tcp dport 6443 drop; }`,
    `chain output { type filter hook output priority 0; ip daddr ${podIP} tcp sport 6443 drop; }`,
  ];
  return withChain(chains.join('\n'), work);
}

/** The arguments for `nsenter` that lead into a pod's network namespace. */
export async function networkOf(pod) {
  const id = pod.status.containerStatuses[0].containerID.replace('containerd://', '');
  const [, pid] = new RegExp(`${id} +(\\d+)`).exec(await succeed('ctr', ['-n', 'k8s.io', 'tasks', 'list']));
  return ['--target', pid, '--net'];
}

/** Kills the API server, does `work`, and starts it again with the arguments that `changeArguments` makes of the old. */
export async function withoutApiServer(work, changeArguments = (args) => args) {
  const pidFile = join(NODE, 'log/kube-apiserver.pid');
  const pid = Number(readFileSync(pidFile));
  const [program, ...args] = readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0').slice(0, -1);
  process.kill(pid, 'SIGKILL');
  await until(() => !existsSync(`/proc/${pid}`));
  try {
    await work();
  } finally {
    const server = spawn(program, changeArguments(args), { cwd: NODE, stdio: 'ignore', detached: true });
    server.unref();
    writeFileSync(pidFile, `${server.pid}`);
    await until(() => kubectl('get --raw /readyz'));
  }
}

/** Another cluster: an API server with its own signing key and storage. Gives its `url`, its `ca` and its `kubectl`. */
export async function startSecondApiServer(t) {
  const [port, folder] = [await freePort(), scratch()];
  const [url, key] = [`https://${HOST}:${port}`, join(folder, 'accounts.key')];
  await succeed('openssl', ['genrsa', '-out', key, '2048']);
  const flags = [
    '--etcd-servers=http://127.0.0.1:2379 --etcd-prefix=/second --service-cluster-ip-range=10.97.0.0/16',
    '--tls-cert-file=api.crt --tls-private-key-file=api.key --token-auth-file=tokens.csv --authorization-mode=RBAC',
    `--advertise-address=${HOST} --secure-port=${port} --service-account-issuer=${url}`,
    `--service-account-key-file=${key} --service-account-signing-key-file=${key}`,
  ];
  const server = start('kube-apiserver', flags.join(' ').split(' '), { cwd: NODE });
  t.after(() => server.stop('SIGKILL'));
  const there = (words) => kubectl(`${words} --server ${url}`);
  await until(() => there('get --raw /readyz'));
  return { url, ca: readFileSync(join(NODE, 'ca.crt'), 'utf8'), kubectl: there };
}
