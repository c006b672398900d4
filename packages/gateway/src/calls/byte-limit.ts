import type { Entry } from '@strongkv/wire';

/** About what a message's or an entry's objects take, beside their bytes. */
export const OVERHEAD_BYTES = 256;

export function entryWeight({ key, value }: Entry): number {
  return OVERHEAD_BYTES + key.length + value.length;
}

export function weightOfEntries(entries: readonly Entry[]): number {
  return entries.reduce((sum, entry) => sum + entryWeight(entry), 0);
}

/** Bytes that several calls hold against one limit. */
export class SharedByteLimit {
  used = 0;

  constructor(readonly limit: number) {}

  get isReached(): boolean {
    return this.used >= this.limit;
  }
}
