import type { Writes } from '#storage';
import { DOMAINS, RefusalReasonValues, sha256, uint64Bytes } from '#wire';
import type { Response } from './response.js';

/** In place of a value's length, for a deleted row. */
const DELETED = 0xffff_ffff;

/** Chains all that a block did onto the digest before it. */
export function executionDigest(
  previous: Uint8Array,
  blockHash: Uint8Array,
  responses: readonly Response[],
  writes: Writes,
): Uint8Array {
  const answers = responses.flatMap((response) =>
    response.type === 'answer'
      ? [uint64Bytes(0, response.height, response.outcomes.length), response.outcomes]
      : [uint64Bytes(1, RefusalReasonValues.indexOf(response.reason))],
  );
  return sha256(DOMAINS.execution, previous, blockHash, sha256(serialize(writes)), ...answers);
}

/** In key order, so that the digest depends on the rows and not on the order in which they were written. */
function serialize(writes: Writes): Uint8Array {
  let size = 0;
  for (const [key, value] of writes) size += 8 + key.length + (value?.length ?? 0);
  const bytes = Buffer.allocUnsafe(size);
  let offset = 0;
  for (const key of [...writes.keys()].sort()) {
    const value = writes.get(key);
    offset = bytes.writeUInt32BE(key.length, offset);
    offset = bytes.writeUInt32BE(value?.length ?? DELETED, offset);
    offset += bytes.write(key, offset, 'latin1');
    if (value) bytes.set(value, offset);
    offset += value?.length ?? 0;
  }
  return bytes;
}
