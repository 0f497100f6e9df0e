// The chart's schema and reference, from values.yaml: a key with a comment is a setting, and one without is a section.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { isMap, parseDocument } from 'yaml';

import { ROOT } from '../../../lib/programs.js';

const DURATION = '([0-9]+[smhd])+';
const texts = { items: { type: 'string' } };
const names = { type: 'array', ...texts };
const strictObject = (properties) => ({ type: 'object', additionalProperties: false, properties });

/** Constraints that a default does not imply, matched against the end of a setting's path. */
const RULES = [
  [/pullPolicy$/, { enum: ['Always', 'IfNotPresent', 'Never'] }],
  [/logLevel$/, { enum: ['error', 'warn', 'info', 'debug'] }],
  [/serviceType$/, { enum: ['ClusterIP', 'NodePort', 'LoadBalancer'] }],
  [/image$/, { minLength: 1 }],
  [/(\.port|Port)$/, { minimum: 1024, maximum: 65535 }],
  [/quotaMiB$/, { minimum: 1 }],
  [/portal\.url$/, { pattern: '^https?://[^/?#]+/?$' }],
  [/(caOverlap|lifetime|recheckInterval|retention)$/, { pattern: `^${DURATION}$` }],
  [/session\.(limit|maxUnconfirmed)$/, { pattern: `^(${DURATION})?$` }],
  [/(pullSecrets|trustedProxies|corsOrigins|secretNamespaces)$/, texts],
  [/^providers$/, { items: { type: 'object', required: ['name', 'type', 'clientID', 'clientSecret'] } }],
  [/^tenants$/, { additionalProperties: strictObject({ hosts: names, communities: names, members: names }) }],
];

function* settings(
  map = parseDocument(readFileSync(join(ROOT, 'charts/wicket/values.yaml'), 'utf8')).contents,
  above = [],
) {
  for (const [index, { key, value }] of map.items.entries()) {
    const path = [...above, key.value];
    const comment = key.commentBefore ?? (index === 0 ? map.commentBefore : undefined);
    if (isMap(value) && !value.flow) {
      yield* settings(value, path);
    } else {
      assert.ok(comment, `${path.join('.')} has no comment`);
      yield { path, defaultValue: value.toJSON(), description: comment.trim().replaceAll('\n', '') };
    }
  }
}

function typeOf(value) {
  if (typeof value === 'number') return { type: 'integer', minimum: 0 };
  return { type: Array.isArray(value) ? 'array' : typeof value };
}

export function valuesSchema() {
  // Helm passes `global` to every subchart, and `enabled` is the usual `condition` of a dependency.
  const schema = {
    $schema: 'http://json-schema.org/draft-07/schema#',
    ...strictObject({ global: { type: 'object' }, enabled: { type: 'boolean' } }),
  };
  for (const { path, defaultValue, description } of settings()) {
    const section = path.slice(0, -1).reduce((parent, name) => (parent.properties[name] ??= strictObject({})), schema);
    section.properties[path.at(-1)] = {
      description,
      ...typeOf(defaultValue),
      ...RULES.find(([where]) => where.test(path.join('.')))?.[1],
    };
  }
  return `${JSON.stringify(schema, null, 2)}\n`;
}

export function valuesPage() {
  const rows = [...settings()].map(
    ({ path, defaultValue, description }) =>
      `| \`${path.join('.')}\` | \`${JSON.stringify(defaultValue)}\` | ${description} |\n`,
  );
  return `<!-- Generated from charts/wicket/values.yaml. Do not edit. -->
# Chart values

Helm refuses a value that is not listed here. Durations read \`90s\`, \`15m\`, \`12h\` or \`30d\`.

| Value | Default | Meaning |
|---|---|---|
${rows.join('')}`;
}
