import type { Client } from '@strongkv/client';

/** Well within what one command may delete. */
const STEP = { keys: 4096, bytes: 1024 * 1024 };

/** Deletes every key under a prefix, however many and large they are. Gives their number. */
export async function deletePrefix(
  kv: Client,
  prefix: string,
  onProgress?: (deleted: number) => void,
): Promise<number> {
  for (let deleted = 0; ; onProgress?.(deleted)) {
    const last = await endOfStep(kv, prefix);
    if (last === undefined) return deleted;
    deleted += (await kv.delete({ start: prefix, end: Buffer.concat([last, Uint8Array.of(0)]) })).deleted;
  }
}

async function endOfStep(kv: Client, prefix: string): Promise<Uint8Array | undefined> {
  let last: Uint8Array | undefined;
  let bytes = 0;
  for await (const { keyBytes, value } of kv.list({ prefix, limit: STEP.keys })) {
    last = keyBytes;
    bytes += keyBytes.length + value.length;
    if (bytes >= STEP.bytes) break;
  }
  return last;
}
