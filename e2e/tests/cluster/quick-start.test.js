// The README's quick start on an empty cluster, by the commands and addresses that it shows.
import assert from 'node:assert/strict';
import { delimiter, dirname } from 'node:path';
import { after, test } from 'node:test';

import { OWNER } from '../../lib/api.js';
import { fill, press, signInWithPassword, startBrowser } from '../../lib/browser.js';
import * as cluster from '../../lib/cluster.js';
import { readPage, shellBlocks } from '../../lib/manual.js';
import { ROOT, WICKET, run, start } from '../../lib/programs.js';

const section = readPage('README.md').split('\n## Quick start on a cluster\n')[1].split('\n## ')[0];
// The first block builds the images and the command, which the stage has done.
const [, install, guard, check] = shellBlocks(section);
const [setupUrl, appUrl] = [...section.matchAll(/<(http:[^>]+)>/g)].map(([, url]) => url);
const shell = { cwd: ROOT, env: { PATH: dirname(WICKET) + delimiter + process.env.PATH } };
const browser = await startBrowser();
const page = await browser.newPage();
const forwards = [];

after(async () => {
  await Promise.all([browser.stop(), ...forwards.map((forward) => forward.stop())]);
  await cluster.kubectl('delete --ignore-not-found -f', `${ROOT}/docs/quick-start/app.yaml`);
  await cluster.uninstall();
});

/** Runs commands as a reader would, and gives what each prints. One that ends in `&` is left running. */
async function type(commands) {
  const printed = [];
  for (let command of commands) {
    const background = /^(.*) &\s*(#.*)?$/.exec(command);
    if (background) {
      forwards.push(start('bash', ['-c', `exec ${background[1]}`], shell));
      await forwards.at(-1).printed(/Forwarding from/);
      continue;
    }
    // As the README says, images from a registry are named in the values.
    if (command.startsWith('helm install')) command += ` ${cluster.values().join(' ')}`;
    const { code, output } = await run('bash', ['-o', 'pipefail', '-ec', command], shell);
    assert.equal(code, 0, `${command}\n${output}`);
    printed.push(output);
  }
  return printed;
}

test('the chart installs without a warning, and its notes lead to the first owner', async () => {
  const [notes, token] = await type(install);
  assert.doesNotMatch(notes, /warning/i);
  for (const command of install.slice(1)) assert.ok(notes.includes(command.replace(/( &|; echo)$/, '')), command);
  assert.ok(notes.includes(setupUrl));

  await page.goto(setupUrl);
  await fill(page, { 'Setup token': token.trim() });
  await press(page, 'Continue');
  const [withPassword, finish] = [...section.matchAll(/[Cc]hoose \*\*(.+?)\*\*/g)].map(([, name]) => name);
  await press(page, withPassword);
  await fill(page, { 'Your name': 'Olive', Email: OWNER.email, Password: OWNER.password });
  await press(page, 'Create the owner');
  assert.equal(await press(page, finish), 200);
});

test('kubectl explains every level of every kind', async () => {
  for (const kind of ['gate', 'member', 'oauthprovider', 'enrollmentrequest', 'community', 'invite']) {
    for (const level of [kind, `${kind}.spec`, `${kind}.status`]) {
      assert.doesNotMatch(await cluster.kubectl(`explain ${level}`), /<empty>|<no description>/, level);
    }
  }
});

test('a guarded application greets its owner, and asks anyone else to sign in', async () => {
  const [, directions] = await type(guard);
  assert.match(directions, /1 of 1 pods are ready and guarded\n[^]*port-forward deployment\/hello 4180:4180/);
  assert.ok(directions.includes(appUrl));
  await page.goto(appUrl);
  assert.equal((await page.textContent('body')).trim(), 'Hello, olive.');

  assert.match((await type(check))[0], /HTTP\/1.1 401/);
  const other = await browser.newPage();
  await other.goto(appUrl);
  await signInWithPassword(other, OWNER.email, OWNER.password);
  assert.equal((await other.textContent('body')).trim(), 'Hello, olive.');
});

test('unguard undoes it', async () => {
  await type([/`(wicket unguard [^`]+)`/.exec(section)[1]]);
  assert.deepEqual((await cluster.get('gates')).items, []);
  await cluster.turns(await cluster.serviceUrl('default', 'hello'), undefined, 200);
});
