// Browsing and editing keys.
import { type Entry, type Operation, prefixRange, type StoreClient } from '@strongkv/client';
import { concatBytes, LIMITS, StrongKvError, toHex } from '@strongkv/wire';
import type { Calls, History, KeyRow, StoredValue, Version } from './api-types.js';
import { displayBytes } from './format.js';
import { CONSOLE_LIMITS } from './limits.js';

/** A key, and the revision at which the user last saw it change. */
type SeenKey = { readonly key: Uint8Array; readonly modRevision: number };
type EditResult = Calls['put'][1];

export async function listKeys(kv: StoreClient, prefix: Uint8Array, after?: Uint8Array): Promise<Calls['list'][1]> {
  const { pageKeys, pageBytes, briefBytes } = CONSOLE_LIMITS;
  const end = prefix.some((byte) => byte < 0xff) ? prefixRange(prefix).end : undefined;
  const range = after ? { start: concatBytes(after, Uint8Array.of(0)), end } : { prefix };
  const rows: KeyRow[] = [];
  let bytes = 0;
  for await (const { keyBytes, value, modRevision } of kv.list({ ...range, limit: pageKeys + 1 })) {
    if (rows.length === pageKeys || bytes >= pageBytes) return { rows, hasMore: true };
    rows.push({
      id: toHex(keyBytes),
      key: displayBytes(keyBytes, LIMITS.keyBytes),
      value: displayBytes(value, briefBytes),
      modRevision,
    });
    bytes += keyBytes.length + value.length;
  }
  return { rows, hasMore: false };
}

export async function getKey(kv: StoreClient, key: Uint8Array): Promise<StoredValue | null> {
  const entry = await kv.get(key);
  return entry ? { valueHex: toHex(entry.value), modRevision: entry.modRevision, lease: entry.lease ?? null } : null;
}

/** Walks back from `revision`, one version at a time, as far as the key's creation. */
export async function historyOf(kv: StoreClient, key: Uint8Array, revision: number): Promise<History> {
  const versions: Version[] = [];
  for (let at = revision; versions.length < CONSOLE_LIMITS.pageVersions; ) {
    const entry = await entryAt(kv, key, at);
    if (entry === 'compacted') return { versions, end: entry };
    if (entry === undefined) return { versions, end: 'created' };
    const { version, modRevision, value } = entry;
    versions.push({ version, modRevision, value: displayBytes(value, CONSOLE_LIMITS.versionBytes) });
    if (version === 1) return { versions, end: 'created' };
    at = modRevision - 1;
  }
  return { versions, end: 'more' };
}

async function entryAt(kv: StoreClient, key: Uint8Array, revision: number): Promise<Entry | undefined | 'compacted'> {
  try {
    return await kv.get(key, { revision });
  } catch (error) {
    if (error instanceof StrongKvError && error.code === 'COMPACTED') return 'compacted';
    throw error;
  }
}

/** Keeps the key's lease, which a bare put would drop. */
export async function putKey(kv: StoreClient, seen: SeenKey, value: Uint8Array): Promise<EditResult> {
  const current = await kv.get(seen.key);
  if ((current?.modRevision ?? 0) !== seen.modRevision) return { revision: null };
  return ifUnchanged(kv, seen, { put: { key: seen.key, value, lease: current?.lease } });
}

export function deleteKey(kv: StoreClient, seen: SeenKey): Promise<EditResult> {
  return ifUnchanged(kv, seen, { delete: { key: seen.key } });
}

async function ifUnchanged(kv: StoreClient, { key, modRevision }: SeenKey, edit: Operation): Promise<EditResult> {
  const { succeeded, revision } = await kv.txn({ compare: [{ key, modRevision }], success: [edit] });
  return { revision: succeeded ? revision : null };
}
