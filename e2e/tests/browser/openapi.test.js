import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { call } from '../../lib/api.js';
import { startDev } from '../../lib/dev.js';
import { run, scratch } from '../../lib/programs.js';
import { resource } from '../../lib/resources.js';
import { OWNER } from './support/site.js';

const settings = (spareToken) => `
[parameters]
"path.name" = "worker"

# No schema can say that a code is unknown, or that a time is past.
[checks.positive_data_acceptance]
enabled = false

# Setup is over, so it is refused whoever asks.
[[operations]]
include-path = ["/api/bootstrap/check", "/api/bootstrap/setup"]
checks.missing_required_header.enabled = false

# The server would dial a generated URL.
[[operations]]
include-name = ["POST /api/admin/oauth-providers", "PATCH /api/admin/oauth-providers/{name}"]
enabled = false

# Any id but that of the token in use.
[[operations]]
include-path = "/api/admin/tokens/{id}"
parameters = { "path.id" = "${spareToken}" }
`;

test('the server agrees with /openapi.json under schemathesis', async (t) => {
  const env = { WICKET_LOGINS_PER_MINUTE: '10000', WICKET_ENROLLMENTS_PER_HOUR: '10000' };
  const dev = await startDev({ resources: [...OWNER, resource('Member', 'worker')], env });
  t.after(() => dev.stop());
  const [token, cwd] = [await dev.secret('olive-admin'), scratch()];
  const spare = await call(`${dev.portal}/api/admin/tokens`, { token, body: {} });
  writeFileSync(join(cwd, 'schemathesis.toml'), settings(spare.body.id));

  const bounds = [
    '--seed=1',
    '--max-examples=10',
    '--phases=coverage,fuzzing',
    '--generation-database=none',
    '--max-redirects=0',
  ];
  const { code, output } = await run(
    'schemathesis',
    ['run', `${dev.portal}/openapi.json`, '-H', `Authorization: Bearer ${token}`, ...bounds],
    { cwd },
  );
  assert.equal(code, 0, output);
  t.diagnostic(output.match(/\d+ generated.*/)[0]);
  assert.equal((await call(`${dev.portal}/auth/me`, { token })).status, 200, 'the token must last the whole run');
});
