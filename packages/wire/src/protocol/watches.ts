// Signing a watch, and binding an answer to the poll that it answers.

import { DOMAINS } from '../crypto/domains.js';
import { type Signer, sha256, type Verify } from '../crypto/primitives.js';
import { concatBytes, uint64Bytes } from '../encoding/bytes.js';
import type { Poll, Reply, SignedWatch, Watch } from '../generated/messages.js';

/** More than a reply's Merkle path, signature and framing. */
const SPAN_ENVELOPE_BYTES = 1024;

export function watchHash(clusterId: Uint8Array, session: Uint8Array, watch: Watch): Uint8Array {
  const { start, end } = watch.range;
  const numbers = uint64Bytes(watch.id, watch.firstRevision, Number(watch.wantPrevious), start.length);
  return sha256(DOMAINS.watch, clusterId, session, numbers, start, end);
}

export function signWatch(watch: Watch, hash: Uint8Array, signer: Signer): SignedWatch {
  return { watch, signature: signer.sign(concatBytes(DOMAINS.watchSignature, hash)) };
}

export function isSignedWatch(signed: SignedWatch, hash: Uint8Array, publicKey: Uint8Array, verify: Verify): boolean {
  return verify(publicKey, concatBytes(DOMAINS.watchSignature, hash), signed.signature);
}

/** Takes the place of a request's hash in the reply. */
export function pollHash(hashOfWatch: Uint8Array, { from, through, wait, wantsTurn }: Poll): Uint8Array {
  const flags = (wait ? 1 : 0) + (wantsTurn ? 2 : 0);
  return sha256(DOMAINS.poll, hashOfWatch, uint64Bytes(from.revision, from.index, through, flags));
}

/** How much a span counts against LIMITS.spanWindowBytes. */
export function spanWeight({ outcomes }: Pick<Reply, 'outcomes'>): number {
  return outcomes.length + SPAN_ENVELOPE_BYTES;
}
