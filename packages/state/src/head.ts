import { read, type Task } from '#storage';
import { HeadRecord, invariant, StrongKvError } from '#wire';
import { SECTIONS } from './layout.js';

export const FORMAT_VERSION = 1;

/** All that the state keeps in memory from one block to the next. */
export interface Head extends HeadRecord {
  readonly dueAtMs: number | undefined;
}

export type Mutable<Fields> = { -readonly [Name in keyof Fields]: Fields[Name] };

/** Field by field. V8 gives each spread of a spread a new shape, and then reads every head's fields the slow way. */
export function copyHead(head: HeadRecord): { [Name in keyof Required<Mutable<Head>>]: Head[Name] } {
  return {
    formatVersion: head.formatVersion,
    height: head.height,
    blockHash: head.blockHash,
    digest: head.digest,
    timeMs: head.timeMs,
    clockOffsetMs: head.clockOffsetMs,
    wallTimeMs: head.wallTimeMs,
    revision: head.revision,
    changedAtHeight: head.changedAtHeight,
    dueAtMs: head.dueAtMs,
    usedBytes: head.usedBytes,
    historyBytes: head.historyBytes,
    compactRevision: head.compactRevision,
    purgedRevision: head.purgedRevision,
    oldestChangeMs: head.oldestChangeMs,
    firstLeaseExpiryMs: head.firstLeaseExpiryMs,
    leasesGranted: head.leasesGranted,
    firstSessionExpiryMs: head.firstSessionExpiryMs,
    rememberedBytes: head.rememberedBytes,
    grantBytes: head.grantBytes,
    fullAdmins: head.fullAdmins,
    epoch: head.epoch,
    nextSettings: head.nextSettings,
    logBytes: head.logBytes,
    checkpointHeight: head.checkpointHeight,
    checkpointLogBytes: head.checkpointLogBytes,
    isCheckpointWanted: head.isCheckpointWanted,
    certified: head.certified,
    announced: head.announced,
  };
}

export function* loadHead(): Task<Head> {
  const row = yield* read(SECTIONS.head);
  invariant(row, 'a store holds at least the genesis rows');
  return decodeHead(row);
}

export function decodeHead(row: Uint8Array): Head {
  const head = HeadRecord.decode(row);
  if (head.formatVersion !== FORMAT_VERSION) {
    const formats = `the state is in format ${head.formatVersion}, and this release reads ${FORMAT_VERSION}`;
    throw new StrongKvError('INVALID_ARGUMENT', `${formats}: upgrade strongkv`);
  }
  return copyHead(head);
}

export function earliest(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : Math.min(a, b);
}
