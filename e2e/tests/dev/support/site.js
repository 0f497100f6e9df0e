// `wicket dev` with an owner, and a Gate before an application that answers with the headers it gets.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { after } from 'node:test';

import { OWNER, call, machine, ownerResources } from '../../../lib/api.js';
import { startDev } from '../../../lib/dev.js';
import { freePort } from '../../../lib/ports.js';
import { resource } from '../../../lib/resources.js';
import { eventually } from '../../../lib/wait.js';

export const UNLIMITED = ['--logins-per-minute', '1000', '--enrollments-per-hour', '1000'];

/** It stops when the test file ends. */
export async function startSite({ resources = [], args = UNLIMITED, ...options } = {}) {
  const application = createServer((request, response) => {
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify(request.headers));
  });
  await once(application.listen(0, '127.0.0.1'), 'listening');
  const app = `http://localhost:${await freePort()}`;
  const routes = [{ path: '/reports/**', scopes: ['read'] }];
  const gate = resource('Gate', 'app', { urls: [app], port: application.address().port, routes });
  const dev = await startDev({ resources: [...ownerResources(), gate, ...resources], args, ...options });
  after(async () => {
    await dev.stop();
    application.close().closeAllConnections();
  });

  const status = async (token, path = '/') => (await call(app + path, { token })).status;
  return {
    dev,
    app,
    portal: dev.portal,
    admin: await dev.secret('olive-admin'),
    status,
    waitForStatus: (token, wanted) => eventually(async () => (await status(token)) === wanted, { every: 10 }),

    /** A machine on which `wicket login` has been run. */
    async signedIn({ email, password } = OWNER) {
      const laptop = machine();
      await laptop.succeed(['login', '--url', dev.portal, '--email', email, '--password-stdin'], { input: password });
      return laptop;
    },
  };
}
