import type { Writes } from '@strongkv/storage';
import { DOMAINS, RefusalReasonValues, sha256, uint64Bytes } from '@strongkv/wire';
import type { Response } from './response.js';

/** In place of a value's length, for a deleted row. */
const DELETED = 0xffff_ffff;
/** A value of this size is hashed where it lies, and not copied. */
const LARGE_VALUE_BYTES = 16 * 1024;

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
  return sha256(DOMAINS.execution, previous, blockHash, sha256(...serialize(writes)), ...answers);
}

/** In key order, so that the digest depends on the rows and not on the order in which they were written. */
function serialize(writes: Writes): Uint8Array[] {
  let size = 0;
  for (const [key, value] of writes)
    size += 8 + key.length + (value && value.length < LARGE_VALUE_BYTES ? value.length : 0);
  const bytes = Buffer.allocUnsafe(size);
  const pieces: Uint8Array[] = [];
  let start = 0;
  let offset = 0;
  for (const key of [...writes.keys()].sort()) {
    const value = writes.get(key);
    offset = bytes.writeUInt32BE(key.length, offset);
    offset = bytes.writeUInt32BE(value?.length ?? DELETED, offset);
    offset += bytes.write(key, offset, 'latin1');
    if (!value) continue;
    if (value.length < LARGE_VALUE_BYTES) {
      bytes.set(value, offset);
      offset += value.length;
    } else {
      pieces.push(bytes.subarray(start, offset), value);
      start = offset;
    }
  }
  return [...pieces, bytes.subarray(start)];
}
