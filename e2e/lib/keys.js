// Signing keys for the issuers that tests start.
import { generateKeyPairSync } from 'node:crypto';

/**
 * A new key pair, as JWKs. They are asked for at once, because exporting a generated key later can deadlock Node 20: the
 * garbage collector frees the job that made the key, which waits for the lock that the export holds.
 */
export function newKeyPair(type = 'rsa', options = { modulusLength: 2048 }) {
  const encoding = { format: 'jwk' };
  return generateKeyPairSync(type, { ...options, publicKeyEncoding: encoding, privateKeyEncoding: encoding });
}
