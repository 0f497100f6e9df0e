// The portal's API, and the command line with a config folder of its own.
import { WICKET, run, scratch, start, succeed } from './programs.js';
import { bearer, resource, secret } from './resources.js';

export const OWNER = { email: 'olive@example.com', password: 'correct horse battery' };

/** The Member `olive`, whose admin token goes to the Secret `olive-admin`. */
export const ownerResources = () => [
  secret('wicket/olive', { password: OWNER.password }),
  resource('Member', 'wicket/olive', {
    role: 'owner',
    email: OWNER.email,
    passwordSecretRef: { name: 'olive', key: 'password' },
    tokens: [{ name: 'admin', secretName: 'olive-admin', scopes: ['admin'] }],
  }),
];

/** Gives `status`, `headers` and the parsed `body`. With a body the method is POST, unless one is given. */
export async function call(url, { token, body, method = body ? 'POST' : 'GET', headers } = {}) {
  const isJson = body && !(body instanceof URLSearchParams);
  const response = await fetch(url, {
    method,
    headers: { ...(token && bearer(token)), ...(isJson && { 'content-type': 'application/json' }), ...headers },
    body: isJson ? JSON.stringify(body) : body,
    redirect: 'manual',
    signal: AbortSignal.timeout(20_000),
  });
  const text = await response.text();
  const parsed = response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : text;
  return { status: response.status, headers: response.headers, body: parsed };
}

/** Audit records, newest first. */
export async function audit(portal, token, filter = {}) {
  const { status, body } = await call(`${portal}/api/admin/audit?${new URLSearchParams({ limit: 1000, ...filter })}`, {
    token,
  });
  if (status !== 200) throw new Error(`the audit log gave ${status}: ${JSON.stringify(body)}`);
  return body;
}

/** One user's machine, with the command line `program`. */
export function machine(program = WICKET) {
  const config = scratch();
  const env = { XDG_CONFIG_HOME: config, WICKET_URL: undefined, WICKET_TOKEN: undefined };
  return {
    env,
    file: `${config}/wicket/auth.json`,
    run: (args, options) => run(program, args, { ...options, env: { ...env, ...options?.env } }),
    succeed: async (args, options) =>
      (await succeed(program, args, { ...options, env: { ...env, ...options?.env } })).trim(),
    start: (args) => start(program, args, { env }),
  };
}

export const USER_CODE = /\b[0-9A-Z]{4}-[0-9A-Z]{4}\b/;
