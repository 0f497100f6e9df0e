// `wicket access` and `wicket who-can`, requests in a folder, and the webhook. The webhook is a mock of Slack's.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { after, test } from 'node:test';

import { OWNER } from '../../lib/api.js';
import { resource } from '../../lib/resources.js';
import { eventually } from '../../lib/wait.js';
import { UNLIMITED, startSite } from './support/site.js';

const messages = [];
const slack = createServer(async (request, response) => {
  messages.push({ path: request.url, ...(await json(request)) });
  response.end('ok');
});
await once(slack.listen(0, '127.0.0.1'), 'listening');
after(() => slack.close().closeAllConnections());

const PAT = { email: 'pat@example.com', password: OWNER.password };
const { dev, status, signedIn } = await startSite({
  args: [...UNLIMITED, '--access-webhook-url', `http://127.0.0.1:${slack.address().port}/services/s3cret`],
  resources: [
    resource('Member', 'pat', {
      email: PAT.email,
      passwordSecretRef: { name: 'olive', key: 'password' },
      tokens: [{ name: 'pat', secretName: 'pat-token' }],
    }),
    resource('Member', 'eve', { email: '=eve@example.com', groups: ['prod'] }),
    resource('AccessPolicy', 'prod', {
      group: 'prod',
      eligible: { members: ['pat'] },
      approvers: { roles: ['owner'] },
      maxDuration: '4h',
    }),
  ],
});
await dev.edit('Gate', 'app', { routes: [{ path: '/prod/**', groups: ['prod'] }] });
const [pat, olive, token] = [await signedIn(PAT), await signedIn(), await dev.secret('pat-token')];
const turns = (wanted) => eventually(async () => (await status(token, '/prod/a')) === wanted);
const request = (name, spec) =>
  resource('AccessRequest', name, { member: 'pat', policy: 'prod', duration: '1h', reason: 'Incident', ...spec });

async function askAndWait(reason) {
  const asking = pat.start(['access', 'request', '--reason', reason, '--wait']);
  return [asking, (await asking.printed(/pat-\w{8}/))[0]];
}

test('a request is made, announced, approved, reviewed and ended from terminals', async () => {
  const [asking, name] = await askAndWait('<!channel> <https://example.com|look> & *so*');
  const message = await eventually(() => messages.find(({ text }) => text.includes(name)));
  assert.deepEqual([message.path, message.mrkdwn], ['/services/s3cret', false]);
  assert.match(message.text, /Reason: &lt;!channel&gt; &lt;https:\/\/example.com\|look&gt; &amp; \*so\*$/);
  assert.match(await olive.succeed(['access', 'list']), new RegExp(`${name} +pat +prod +1h +Pending`));
  assert.match((await pat.run(['access', 'approve', name])).stderr, /nobody approves their own request/);
  assert.equal(await status(token, '/prod/a'), 403);

  await olive.succeed(['access', 'approve', name]);
  assert.equal(await asking.exited, 0, asking.output);
  await turns(200);
  const review = ['who-can', 'default/app', 'GET', '/prod/a'];
  assert.match(await olive.succeed(review), new RegExp(`pat +- +group prod, by the request ${name}`));
  const entries = JSON.parse(await olive.succeed([...review, '-o', 'json']));
  assert.deepEqual(
    entries.map(({ member, until }) => [member, Boolean(until)]),
    [
      ['eve', false],
      ['pat', true],
    ],
  );
  assert.match(await olive.succeed([...review, '-o', 'csv']), /,eve,'=eve@example.com,/);
  assert.notEqual((await pat.run(review)).code, 0);

  await pat.succeed(['access', 'end', name]);
  await turns(403);
  await dev.reaches('AccessRequest', name, 'Ended');
  assert.equal(messages.filter(({ text }) => text.includes(name)).length, 1);
  assert.doesNotMatch(dev.process.output, /s3cret/);
});

test('a denial ends the wait with exit code 3', async () => {
  const [asking, name] = await askAndWait('Curious');
  await olive.succeed(['access', 'deny', name]);
  assert.equal(await asking.exited, 3);
  assert.match(asking.stderr, /it was denied/);
});

test('the status of a request in the folder says why it gives nothing', async () => {
  for (const [name, spec, reason] of [
    ['waiting', {}, 'Pending'],
    ['long', { duration: '5h', decision: 'Approved' }, 'TooLong'],
    ['other', { member: 'eve', decision: 'Approved' }, 'Ineligible'],
    ['lost', { policy: 'none' }, 'NotFound'],
  ]) {
    await dev.apply(request(name, spec));
    await dev.reaches('AccessRequest', name, reason);
  }
  assert.equal(await status(token, '/prod/a'), 403);
});

test('a restart does not renew a request, and deleting its policy ends it', async () => {
  await dev.edit('AccessRequest', 'waiting', { decision: 'Approved' });
  const { expiresAt } = (await dev.reaches('AccessRequest', 'waiting')).status;
  await eventually(() => Date.now() > Date.parse(expiresAt) - 3600_000 + 2000);
  await dev.stop();
  await dev.start();
  await turns(200);
  assert.equal(dev.get('AccessRequest', 'waiting').status.expiresAt, expiresAt);
  await dev.remove('AccessPolicy', 'prod');
  await turns(403);
  await dev.reaches('AccessRequest', 'waiting', 'Ended');
});
