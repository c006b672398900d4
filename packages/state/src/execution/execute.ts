// The ways in: a block, a read that skips the log, and a request that asks to join the mempool.
import type { Task, Writes } from '@strongkv/storage';
import {
  type Block,
  type Cluster,
  dateOf,
  HeadRecord,
  LIMITS,
  maySkipLog,
  type OpenedRequest,
  requestsOf,
  sameCheckpoint,
} from '@strongkv/wire';
import { loadCaller, type Permissions } from '../access/permissions.js';
import { attest, attestedBy, recallAttestation, weighBlock } from '../cluster/checkpoints.js';
import { logRun } from '../history/change-log-writer.js';
import { compactionDueAtMs, compactStep } from '../history/compaction.js';
import { sweepDeletes } from '../kv/large-delete.js';
import { expireLeases, findFirstExpiry } from '../leases/leases.js';
import { STATE_LIMITS } from '../limits.js';
import { earliest, type Head } from '../rows/head.js';
import { SECTIONS } from '../rows/layout.js';
import { PendingState } from '../rows/pending-state.js';
import { ClientSession, sweepSessions } from './client-session.js';
import { runCommands } from './commands.js';
import { executionDigest } from './digest.js';
import { type Response, refusal } from './response.js';

export interface Execution {
  readonly head: Head;
  readonly writes: Writes;
  /** One for each request of the block, in order. */
  readonly responses: Response[];
  /** What each of them took. It is for sharing a replica's time, and no digest covers it. */
  readonly work: number[];
}

export interface ReadExecution {
  readonly response: Response;
  readonly work: number;
}

/** `cluster` is that of the parent's epoch. The store must be at `parent`, and stay there until the task ends. */
export function* executeBlock(cluster: Cluster, parent: Head, block: Block): Task<Execution> {
  const { height, timeMs, clockOffsetMs, checkpoint: announced } = block.header;
  const state = new PendingState(parent);
  state.featureVersion = cluster.featureVersion;
  Object.assign(state.head, {
    height,
    blockHash: block.hash,
    timeMs,
    clockOffsetMs,
    wallTimeMs: cluster.featureVersion < 2 ? undefined : dateOf(block.header),
    announced,
  } satisfies Partial<Head>);
  if (block.header.nextSettings) {
    state.head.epoch++;
    state.head.nextSettings = undefined;
    // Those who attested the last checkpoint may be leaving, with their snapshots.
    state.head.isCheckpointWanted = parent.checkpointHeight > 0;
  }
  yield* expireLeases(state);
  // Requests have the block's budget to themselves, or a long run of expiries would keep them all out.
  if (cluster.featureVersion >= 2) state.work = 0;

  const responses: Response[] = [];
  const work: number[] = [];
  let resultBytes = 0;
  for (const request of requestsOf(block)) {
    const workBefore = state.work;
    const isFull = workBefore >= STATE_LIMITS.blockWork || resultBytes >= STATE_LIMITS.blockResultBytes;
    const attested = attestedBy(request);
    let response = refusal('BLOCK_FULL');
    if (attested) response = yield* attest(cluster, state, request.clientKey, attested);
    else if (!isFull) response = yield* executeRequest(cluster, state, request);
    if (response.type === 'answer') resultBytes += response.outcomes.length;
    responses.push(response);
    work.push(state.work - workBefore);
  }
  logRun(state);
  yield* runUpkeep(cluster, state, parent);
  weighBlock(cluster, state, block);

  // The head is hashed with the other rows while it still holds its parent's digest.
  const { head, writes } = state;
  writes.set(SECTIONS.head, HeadRecord.encode(head));
  head.digest = executionDigest(parent.digest, block.hash, responses, writes);
  writes.set(SECTIONS.head, HeadRecord.encode(head));
  return { head, writes, responses, work };
}

function* executeRequest(cluster: Cluster, state: PendingState, request: OpenedRequest): Task<Response> {
  const { height, timeMs } = state.head;
  const caller = yield* loadCaller(state, request.clientKey);
  const session = request.readOnly ? undefined : yield* ClientSession.of(state, request);
  const settled = yield* checkAdmissible(caller, session, request, timeMs);
  if (settled) return settled;

  // Releasing comes first, or a key at its budget could never get back under it.
  if (session) yield* session.release(request);
  if (session && !session.hasRoom(caller.isFullAdmin)) {
    session.save();
    return refusal('BUSY');
  }
  const outcomes = yield* runCommands(cluster, state, caller, request.commands);
  session?.remember(request, outcomes);
  session?.save();
  return { type: 'answer', height, outcomes };
}

/** A remembered answer comes first: it is still true after the request has expired or its key was revoked. */
function* checkAdmissible(
  caller: Permissions,
  session: ClientSession | undefined,
  request: OpenedRequest,
  nowMs: number,
): Task<Response | undefined> {
  const remembered = session && (yield* session.recall(request));
  if (remembered) return remembered;
  if (caller.grants.length === 0) return refusal('UNKNOWN_KEY');
  if (request.expiresAtMs < nowMs) return refusal('EXPIRED');
  return request.expiresAtMs > nowMs + LIMITS.expiryDistanceMs ? refusal('TOO_EARLY') : undefined;
}

function* runUpkeep(cluster: Cluster, state: PendingState, parent: Head): Task<void> {
  const { blockWork, upkeepWork, sweepWork } = STATE_LIMITS;
  // Purging a change is cheaper than making it, so a step that grows with the block keeps up with any load. A
  // block with an outsize command takes the smallest step.
  const isOutsize = state.work >= blockWork + upkeepWork;
  const stepWork = isOutsize ? upkeepWork : Math.max(upkeepWork, state.work);
  yield* compactStep(cluster, state, stepWork);
  yield* sweepDeletes(state, Math.min(stepWork, sweepWork));
  yield* sweepSessions(state);
  yield* findFirstExpiry(state, parent);
  const { head } = state;
  const mustAnnounce = head.nextSettings !== undefined || !sameCheckpoint(head.certified, head.announced);
  const upkeepDueAtMs = head.pendingDeletes.length > 0 ? head.timeMs : compactionDueAtMs(cluster, head);
  head.dueAtMs = mustAnnounce ? 0 : earliest(leasesDueAtMs(cluster, head), upkeepDueAtMs);
}

/** A restart takes block time back to the last block's, so without blocks, restarts could prolong a lease for ever. */
function leasesDueAtMs({ featureVersion }: Cluster, { firstLeaseExpiryMs, timeMs }: Head): number | undefined {
  if (featureVersion < 2 || firstLeaseExpiryMs === undefined) return firstLeaseExpiryMs;
  return Math.min(firstLeaseExpiryMs, timeMs + STATE_LIMITS.leaseTickMs);
}

/** `cluster` is the latest that is known. The store must be at `head`, and stay there until the task ends. */
export function* answerRead(cluster: Cluster, head: Head, request: OpenedRequest): Task<ReadExecution> {
  // The next members may already be taking writes that a quorum of the present ones has not seen.
  const isEpochOver = head.nextSettings !== undefined || head.epoch < cluster.epoch;
  if (isEpochOver || !request.commands.every(maySkipLog)) return { response: refusal('NEEDS_ORDER'), work: 0 };
  const state = new PendingState(head);
  const caller = yield* loadCaller(state, request.clientKey);
  if (caller.grants.length === 0) return { response: refusal('UNKNOWN_KEY'), work: state.work };
  const outcomes = yield* runCommands(cluster, state, caller, request.commands);
  return { response: { type: 'answer', height: head.changedAtHeight, outcomes }, work: state.work };
}

/** What a block at `nowMs` would say without running the request. Undefined if it may still run. Never scans. */
export function* recall(
  cluster: Cluster,
  head: Head,
  request: OpenedRequest,
  nowMs: number,
): Task<Response | undefined> {
  const attested = attestedBy(request);
  if (attested) return yield* recallAttestation(cluster, head, request.clientKey, attested);
  const state = new PendingState(head);
  const caller = yield* loadCaller(state, request.clientKey);
  const session = request.readOnly ? undefined : yield* ClientSession.of(state, request);
  return yield* checkAdmissible(caller, session, request, Math.max(nowMs, head.timeMs));
}
