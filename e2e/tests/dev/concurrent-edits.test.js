import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { stringify } from 'yaml';

import { call } from '../../lib/api.js';
import { resource } from '../../lib/resources.js';
import { startSite } from './support/site.js';

const names = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'];
const alice = (communities) => resource('Member', 'alice', { communities: communities.map((name) => ({ name })) });
const { dev, portal, admin } = await startSite({
  resources: [...names.map((name) => resource('Community', name)), alice(names.slice(0, 4))],
});
const act = async (action, community) => {
  const body = new URLSearchParams({ action, community });
  return (await call(`${portal}/console/members/alice`, { token: admin, body })).status;
};
const communities = () =>
  dev
    .declared('Member', 'alice')
    .spec.communities.map(({ name }) => name)
    .sort();

test('edits of one Member that race all take effect', async () => {
  const statuses = await Promise.all(names.map((name, index) => act(index < 4 ? 'leave' : 'join', name)));
  assert.deepEqual(statuses, Array(8).fill(303));
  assert.deepEqual(communities(), names.slice(4));
});

test('an edit of the file that has not been read yet is not undone', async () => {
  writeFileSync(join(dev.manifests, 'member-alice.yaml'), stringify(alice(['e', 'f'])));
  assert.equal(await act('leave', 'e'), 303);
  assert.deepEqual(communities(), ['f']);
});
