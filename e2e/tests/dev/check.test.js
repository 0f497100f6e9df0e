// `wicket check` and `wicket explain`, on files as people save them.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { parse, stringify } from 'yaml';

import { ROOT, WICKET, run, scratch, succeed } from '../../lib/programs.js';
import { resource } from '../../lib/resources.js';

const EXAMPLES = join(ROOT, 'crds/examples');
const clean = readFileSync(join(EXAMPLES, 'gate.yaml'), 'utf8');
const gate = parse(clean);

function check(content, ...flags) {
  const file = join(scratch(), 'gate.yaml');
  writeFileSync(file, content);
  return run(WICKET, ['check', file, ...flags]);
}

test('a file gives the same result however it was saved', async () => {
  const fromServer = {
    ...gate,
    metadata: { ...gate.metadata, uid: '1', resourceVersion: '2', generation: 3, managedFields: [{}] },
    status: { pods: {} },
  };
  const variants = {
    'byte-order mark': `\ufeff${clean}`,
    CRLF: clean.replaceAll('\n', '\r\n'),
    'UTF-16 from PowerShell': Buffer.from(`\ufeff${clean.replaceAll('\n', '\r\n')}`, 'utf16le'),
    'UTF-16, big-endian': Buffer.from(`\ufeff${clean}`, 'utf16le').swap16(),
    anchors: clean
      .replace('{path: /api/**, methods', '{path: &api /api/**, methods')
      .replace('{path: /api/**, scopes', '{path: *api, scopes'),
    'empty documents': `---\n# nothing\n---\n${clean}---\n...\n`,
    List: stringify({ apiVersion: 'v1', kind: 'List', items: [fromServer] }),
    JSON: JSON.stringify(gate, null, '\t'),
    'other kinds': `apiVersion: v1\nkind: Service\nmetadata: {name: a}\n---\napiVersion: other.example/v1\nkind: Gate\n---\n${clean}`,
    'kubectl get': stringify(fromServer),
  };
  const wanted = await check(clean, '-o', 'json');
  assert.equal(JSON.parse(wanted.stdout)[0].spec.routes.length, 4);
  for (const [name, content] of Object.entries(variants))
    assert.deepEqual(await check(content, '-o', 'json'), wanted, name);
});

test('a mistake names the file, the line and the field', async () => {
  const aliases = Array.from(
    { length: 12 },
    (_, level) => `a${level + 1}: &a${level + 1} [${`*a${level},`.repeat(9)}]`,
  );
  const mistakes = [
    [
      clean.replace('roles:', 'role:'),
      /gate.yaml:11: Gate wiki: spec.routes\[1\].role: unknown field. Did you mean roles\?/,
    ],
    [clean.replace('spec:', 'spce:'), /gate.yaml:5: .*Did you mean spec\?/],
    [clean.replace('kind: Gate', 'kind: Gates'), /gate.yaml:3: .*none of Wicket's kinds: .*Gate,/],
    [clean.replace('v1alpha1', 'v1'), /gate.yaml:2: .*must be wicket.auth\/v1alpha1/],
    [clean.replace('3000', '70000'), /gate.yaml:8: .*spec.port: must be at most 65535/],
    [clean.replace('per: 1m', 'per: soon'), /gate.yaml:12: .*spec.routes\[2\].rateLimit.per/],
    [clean.replace('public: true', 'public: true, roles: [owner]'), /gate.yaml:10: .*public/],
    [clean.replace('port: 3000', 'port: 3000\n  routes: []'), /gate.yaml:\d+: .*duplicate/],
    [clean.replace('default', 'kube-system'), /gate.yaml:4: .*would guard nothing/],
    [`${clean}---\n${clean}`, /declared in .* already/],
    [Buffer.from(clean.replace('opt', 'öpt'), 'latin1'), /gate.yaml:1: is not valid UTF-8/],
    [clean + '#'.repeat(4 << 20), /over the limit of 4 MiB/],
    [['a0: &a0 x', ...aliases].join('\n'), /aliases expand|repetition limit/],
    ['['.repeat(100_000), /nested more than/],
  ];
  for (const [content, message] of mistakes) {
    const { code, stderr } = await check(content);
    assert.match(stderr, message);
    assert.equal(code, 1);
  }
});

test('a route that an earlier one hides gets a warning', async () => {
  const { code, stderr } = await check(clean.replace('/static/**', '/**'));
  assert.equal(code, 0);
  assert.match(stderr, /warning: .*gate.yaml:11: .*routes\[1\]: never matches, since routes\[0\]/);
});

test('a list that is empty, or has no value, gets a warning that says what it does', async () => {
  for (const list of ['groups', 'roles', 'members', 'installationRoles']) {
    for (const [value, effect] of [
      ['[]', 'is empty, so the route /admin/\\*\\* admits nobody'],
      ['', 'has no value, so it is dropped and limits nobody'],
    ]) {
      const { code, stderr } = await check(clean.replace(/roles: \[.*?\]/, `${list}: ${value}`));
      assert.equal(code, 0, stderr);
      assert.match(stderr, new RegExp(`^warning: .*gate.yaml:11: .*routes\\[1\\].${list}: ${effect}.*\n$`));
    }
  }
  assert.equal((await check(clean.replace(/roles: \[.*?\]/, 'scopes: [], auth: [], methods: []'))).stderr, '');
});

test('a networkPolicy that cannot work is refused, and one that is probably a mistake gets a warning', async () => {
  for (const [capture, networkPolicy, code, message] of [
    ['Ports', { from: [{ podSelector: {} }] }, 0, /^$/],
    ['Ports', { from: [] }, 0, /warning: .*from: is empty, so nobody reaches/],
    ['Redirect', { from: [{ podSelector: {} }] }, 0, /warning: .*networkPolicy: limits nobody/],
    [
      'Ports',
      { from: [{ namespaceSelector: { matchLabels: null } }] },
      0,
      /namespaceSelector.matchLabels: has no value/,
    ],
    ['Ports', { from: null }, 1, /networkPolicy.from: is required/],
    ['Ports', { from: [{ podSelector: null }] }, 1, /from\[0\]: needs namespaceSelector/],
  ]) {
    const outcome = await check(stringify({ ...gate, spec: { ...gate.spec, capture, networkPolicy } }));
    assert.match(outcome.stderr, message);
    assert.equal(outcome.code, code);
  }
});

test('explain names the rule, and its exit code tells a refusal from a mistake', async () => {
  const explain = (line) => run(WICKET, ['explain', '-f', EXAMPLES, '--gate', 'default/wiki', ...line.split(' ')]);
  assert.match(await succeed(WICKET, ['check', EXAMPLES]), /Gate default\/wiki is valid/);
  for (const [line, code, message] of [
    ['--member alice GET /admin/users', 0, /routes\[1\].*\nAllowed: it goes to port 3000 as alice/],
    ['--member ci GET /admin/users', 3, /routes\[1\].*\nRefused with 403: .*role member/],
    ['--member ci --scope read POST /api/pages', 3, /routes\[3\].*\nRefused with 403: .*write/],
    ['GET /static/app.css', 0, /Allowed: the route is public/],
    ['GET /static/../admin', 3, /another way: routes\[1\].*\nRefused with 401/],
    ['--member nobody GET /', 1, /there is no Member wicket\/nobody/],
  ]) {
    const outcome = await explain(line);
    assert.match(outcome.output, message);
    assert.equal(outcome.code, code, line);
  }
});

test('check warns of an access that admits nobody or limits nobody, and explain applies it', async () => {
  const withAccess = (access) => stringify({ ...gate, spec: { ...gate.spec, access } });
  assert.match((await check(withAccess({ groups: [] }))).output, /spec.access.groups: is empty/);
  assert.match((await check(withAccess({ roles: null }))).output, /spec.access.roles: has no value/);
  assert.match((await check(withAccess(null))).output, /spec.access: has no value/);

  const folder = scratch();
  const members = ['alice', 'bob'].map((name) => stringify(resource('Member', `wicket/${name}`, {})));
  writeFileSync(join(folder, 'all.yaml'), [withAccess({ members: ['alice'] }), ...members].join('---\n'));
  const explain = (name) =>
    run(WICKET, ['explain', '-f', folder, '--gate', 'default/wiki', '--member', name, 'GET', '/']);
  assert.match((await explain('alice')).output, /access applies too: {"members":\["alice"\]}\nAllowed/);
  assert.match((await explain('bob')).output, /Refused with 403: .*certain Members/);
});

test("check refuses or warns of a workload's entry, and explain finds its Member", async () => {
  const issuer = 'https://gitlab.com';
  const member = (name, ...workloads) => stringify(resource('Member', `wicket/${name}`, { workloads }));
  const pinned = { issuer, claims: { project_id: '42' } };
  for (const [entries, code, message] of [
    [[{ issuer }], 1, /must pin at least one claim/],
    [[{ issuer, claims: { project_id: null } }], 1, /must pin at least one claim/],
    [[{ issuer, claims: { project_id: 42 } }], 1, /project_id: must be text: put it in quotes/],
    [[pinned, { ...pinned, caBundleRef: { name: 'ca' } }], 1, /workloads\[1\].caBundleRef: must be the same/],
    [[{ issuer, claims: { project_path: 'acme/shop' } }], 0, /pin project_id or namespace_id/],
    [[{ ...pinned, issuer: `${issuer}/` }], 0, /never matches/],
    [[{ ...pinned, issuer: 'http://issuer.example' }], 0, /is not https/],
    [[{ ...pinned, issuer: 'https://me:secret@issuer.example' }], 1, /issuer: must be/],
    [[{ issuer, claims: { sub: 'project_path:acme/*' } }], 0, /is no wildcard/],
    [[{ ...pinned, gates: [] }], 0, /means any Gate/],
    [[{ serviceAccount: 'jobs/default' }], 0, /runs as default/],
  ]) {
    const outcome = await check(member('ci', ...entries));
    assert.match(outcome.output, message);
    assert.equal(outcome.code, code, outcome.output);
  }

  const file = join(scratch(), 'all.yaml');
  const reader = member('reader', { serviceAccount: 'jobs/a', scopes: ['read'] }, { ...pinned, gates: ['default/x'] });
  writeFileSync(file, [clean, reader].join('---\n'));
  for (const [line, message] of [
    ['--service-account jobs/a GET /api/pages', /audience must be wicket.auth\/gates\/default\/wiki\n[^]*as reader/],
    ['--service-account jobs/a POST /api/pages', /Refused with 403: .*scope write/],
    ['--service-account jobs/b GET /', /Refused with 401: no Member's workloads match/],
    [`--issuer ${issuer} --claim project_id=42 GET /`, /Refused with 403: .*does not list this Gate/],
  ]) {
    assert.match(
      (await run(WICKET, ['explain', '-f', file, '--gate', 'default/wiki', ...line.split(' ')])).output,
      message,
    );
  }
});
