import { read, type Task } from '@strongkv/storage';
import { HeadRecord, invariant, StrongKvError } from '@strongkv/wire';
import { SECTIONS } from './layout.js';

/** A state is in the first format until it has a large delete, whose keys the first release would take for live. */
export const FORMATS = { first: 1, withPendingDeletes: 2 } as const;
const LATEST_FORMAT = FORMATS.withPendingDeletes;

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
    pendingDeletes: head.pendingDeletes,
    partsInPurge: head.partsInPurge,
  };
}

export function* loadHead(): Task<Head> {
  const row = yield* read(SECTIONS.head);
  invariant(row, 'a store holds at least the genesis rows');
  return decodeHead(row);
}

export function decodeHead(row: Uint8Array): Head {
  const head = HeadRecord.decode(row);
  if (head.formatVersion < FORMATS.first || head.formatVersion > LATEST_FORMAT) {
    const formats = `the state is in format ${head.formatVersion}, and this release reads up to ${LATEST_FORMAT}`;
    throw new StrongKvError('INVALID_ARGUMENT', `${formats}: upgrade strongkv`);
  }
  return copyHead(head);
}

export function earliest(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : Math.min(a, b);
}
