import assert from 'node:assert/strict';
import { test } from 'node:test';

import { press } from '../../lib/browser.js';
import { checkPage } from './support/check-page.js';
import { heading, startSite } from './support/site.js';

test('a database that fails gives a 503 page, and signs nobody out', async (t) => {
  const site = await startSite();
  t.after(() => site.closePages().finally(site.stop));
  const rename = (from, to) => site.dev.sql(`ALTER TABLE ${from} RENAME TO ${to}`);

  const page = await site.visitAs('olive', '/account');
  await rename('credentials', 'elsewhere');
  assert.deepEqual([(await page.reload()).status(), await heading(page)], [503, 'Temporarily unavailable']);
  await checkPage(page, 'error-503');
  await rename('elsewhere', 'credentials');
  await press(page, 'Try again');
  assert.equal(await heading(page), 'Olive Marsh');
});
