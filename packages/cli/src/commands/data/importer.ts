// Puts a stream of entries into the store, many at a time, and knows how far it has come.
import type { Client } from '@strongkv/client';
import { LIMITS, toByteString } from '@strongkv/wire';
import type { ExportedEntry } from '../../files/export-file.js';

const TXN_BYTES = 512 * 1024;
/** So many entries are collected, and then sent in parallel transactions. */
const FLUSH_AT = { entries: 16 * LIMITS.txnOperations, bytes: 4 * 1024 * 1024 };

const sizeOf = ({ key, value }: ExportedEntry): number => key.length + value.length;

export class Importer {
  imported = 0;
  /** Every line up to this one is in the store. */
  doneLine = 0;
  /** No line after this one has been sent. */
  sentLine = 0;
  /** By key, so that a later line replaces an earlier one, in whatever order a flush's transactions run. */
  private readonly pending = new Map<string, ExportedEntry>();
  private pendingLines = 0;
  private pendingBytes = 0;
  private lastLine = 0;

  constructor(private readonly kv: Client) {}

  async add(entry: ExportedEntry): Promise<void> {
    this.pending.set(toByteString(entry.key), entry);
    this.pendingLines++;
    this.pendingBytes += sizeOf(entry);
    this.lastLine = entry.line;
    if (this.pendingLines >= FLUSH_AT.entries || this.pendingBytes >= FLUSH_AT.bytes) await this.flush();
  }

  async flush(): Promise<void> {
    this.sentLine = this.lastLine;
    const outcomes = await Promise.allSettled(batchesOf(this.pending.values()).map((batch) => this.send(batch)));
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    this.imported += this.pendingLines;
    this.doneLine = this.sentLine;
    this.pending.clear();
    this.pendingLines = 0;
    this.pendingBytes = 0;
  }

  /** The largest values leave no room for a transaction around them. */
  private send(batch: readonly ExportedEntry[]): Promise<unknown> {
    const [only] = batch;
    if (only && batch.length === 1) return this.kv.put(only.key, only.value);
    return this.kv.txn({ success: batch.map(({ key, value }) => ({ put: { key, value } })) });
  }
}

function batchesOf(entries: Iterable<ExportedEntry>): ExportedEntry[][] {
  const batches: ExportedEntry[][] = [];
  let bytes = 0;
  for (const entry of entries) {
    const batch = batches.at(-1);
    bytes += sizeOf(entry);
    if (batch && batch.length < LIMITS.txnOperations && bytes <= TXN_BYTES) batch.push(entry);
    else {
      batches.push([entry]);
      bytes = sizeOf(entry);
    }
  }
  return batches;
}
