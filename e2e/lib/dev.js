import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { parse, parseAllDocuments, stringify } from 'yaml';
import { freePort } from './ports.js';
import { WICKET, scratch, start, succeed } from './programs.js';
import { condition } from './resources.js';
import { eventually, sleep } from './wait.js';

const objectsOf = (given) =>
  [given]
    .flat()
    .flatMap((each) => (typeof each === 'string' ? parseAllDocuments(each).map((doc) => doc.toJS()) : each))
    .filter(Boolean);

function locate(kind, path) {
  const [name, namespace = kind === 'Gate' ? 'default' : 'wicket'] = path.split('/').reverse();
  return [kind.toLowerCase(), namespace, name];
}

const pathOf = ({ metadata }) => [metadata.namespace, metadata.name].filter(Boolean).join('/');

/**
 * Runs `wicket dev` on a new folder, with a file for each resource. It returns once they have been reconciled.
 * Resources are objects or YAML text. A name may be `namespace/name`.
 */
export async function startDev({ resources = [], args = [], env = {}, port } = {}) {
  const home = scratch();
  const [manifests, data] = [join(home, 'manifests'), join(home, 'data')];
  mkdirSync(manifests);
  port ??= await freePort();
  const fileOf = (kind, path) => {
    const [lower, namespace, name] = locate(kind, path);
    return join(manifests, namespace === 'wicket' ? `${lower}-${name}.yaml` : `${lower}-${namespace}-${name}.yaml`);
  };
  const write = (object) => {
    writeFileSync(join(manifests, '.next'), stringify(object));
    renameSync(join(manifests, '.next'), fileOf(object.kind, pathOf(object)));
  };

  const dev = {
    portal: `http://localhost:${port}`,
    data,
    manifests,
    /** The running program: `output`, `pid`, `printed(pattern)`. */
    process: undefined,

    async start() {
      const flags = ['--manifests', manifests, '--data', data, '--listen', `127.0.0.1:${port}`];
      dev.process = start(WICKET, ['dev', ...flags, ...args], { env });
      await dev.process.printed(/Wicket is running/, { within: 300_000 });
    },

    stop: (signal) => dev.process.stop(signal),

    /** The resource as kubectl would show it, or undefined. */
    get(kind, path) {
      const file = `${join(data, 'status', ...locate(kind, path))}.yaml`;
      return existsSync(file) ? parse(readFileSync(file, 'utf8')) : undefined;
    },

    /** The resource as its own file declares it. */
    declared: (kind, path) => parse(readFileSync(fileOf(kind, path), 'utf8')),

    /** Writes resources, and gives the last once its status has caught up. */
    async apply(...given) {
      let applied;
      for (const object of objectsOf(given.flat())) {
        const [kind, path] = [object.kind, pathOf(object)];
        const before = dev.get(kind, path);
        const isSame = existsSync(fileOf(kind, path)) && isDeepStrictEqual(dev.declared(kind, path), object);
        write(object);
        if (kind === 'Secret') {
          await sleep(500);
          continue;
        }
        const caughtUp = () => {
          const now = dev.get(kind, path);
          const isNew = isSame || now.metadata.generation !== before?.metadata.generation;
          return isNew && now.status.observedGeneration === now.metadata.generation && now;
        };
        applied = await eventually(caughtUp, { every: 20 }).catch(() => {
          throw new Error(`the ${kind} ${path} was not reconciled:\n${dev.process.stderr.slice(-2000)}`);
        });
      }
      return applied;
    },

    /** Changes some fields of a spec. */
    edit(kind, path, fields) {
      const object = dev.declared(kind, path);
      return dev.apply({ ...object, spec: { ...object.spec, ...fields } });
    },

    /** Waits until `Ready` has this reason, and gives the resource. */
    reaches: (kind, path, reason = 'Reconciled') =>
      eventually(() => {
        const object = dev.get(kind, path);
        if (condition(object)?.reason !== reason)
          throw new Error(`${kind} ${path}: ${JSON.stringify(condition(object))}`);
        return object;
      }),

    async remove(kind, path) {
      rmSync(fileOf(kind, path));
      await eventually(() => !dev.get(kind, path), { every: 20 });
    },

    /** Runs statements on its SQLite database. */
    sql(statements) {
      const script = 'import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=20).executescript(sys.argv[2])';
      return succeed('python3', ['-c', script, join(data, 'wicket.db'), statements]);
    },

    secret: (name, key = 'token') => eventually(() => readFileSync(join(data, 'secrets', name, key), 'utf8')),
  };
  objectsOf(resources).forEach(write);
  await dev.start();
  return dev;
}
