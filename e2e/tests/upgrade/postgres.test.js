// From the release to this version and back, with two replicas on PostgreSQL. Both versions share it in each rollout.
import { after } from 'node:test';

import { HOST, apply, kubectl } from '../../lib/cluster.js';
import { certificateFor } from '../../lib/certificates.js';
import { startPostgres } from '../../lib/postgres.js';
import { secret } from '../../lib/resources.js';
import { upgradeAndRollBack } from './support/scenario.js';

const tls = await certificateFor(HOST);
const postgres = await startPostgres({ host: HOST, tls });
after(postgres.stop);
await kubectl('create namespace wicket');
await apply(secret('wicket/database', { uri: postgres.url, 'ca.crt': tls.ca }));

await upgradeAndRollBack({ operator: { replicas: 2 }, database: { existingSecret: 'database', caSecret: 'database' } });
