// The Election service.
import type { Entry } from '@strongkv/wire';
import type { StreamHandler, UnaryHandler } from '../calls/handlers.js';
import { retryInOutage } from '../cluster-backend.js';
import type { Response } from '../messages.js';
import {
  type Contender,
  deleteOf,
  hasRevision,
  nextEvents,
  putOf,
  queueOf,
  rangeOfKey,
  reachFront,
  readFirst,
  recipeError,
  runRecipeTxn,
  smallRead,
} from './queue.js';

interface LeaderKey {
  readonly name: Uint8Array;
  readonly key: Uint8Array;
  readonly rev: bigint;
  readonly lease: bigint;
}

interface LeaderRequest {
  readonly name: Uint8Array;
}

interface LeaderResponse extends Response {
  readonly kv: Entry;
}

interface ResignRequest {
  readonly leader: LeaderKey | null;
}

const NOT_LEADER = 'election: not leader';

export const campaign: UnaryHandler<Contender, Response & { leader: LeaderKey }> = async (user, request, call) => {
  const turn = await reachFront(user, request, call);
  if (!turn) throw recipeError(NOT_LEADER);
  const { key, createRevision, lease } = turn.own;
  const leader = { name: request.name, key, rev: BigInt(createRevision), lease };
  return { header: user.backend.header(turn.revision), leader };
};

export const proclaim: UnaryHandler<ResignRequest & { value: Uint8Array }, Response> = async (user, request, call) => {
  const { key, rev, lease } = leaderOf(request);
  const txn = { compare: [hasRevision(key, 'CREATE_REVISION', rev)], success: [putOf(key, request.value, lease)] };
  // Zero would match a key that is gone, and without its lease a key would lead for ever.
  const result = rev !== 0n && lease !== 0n ? await runRecipeTxn(user, txn, call) : undefined;
  if (!result?.succeeded) throw recipeError(NOT_LEADER);
  return { header: user.backend.header(result.revision) };
};

export const resign: UnaryHandler<ResignRequest, Response> = async (user, request, call) => {
  const { key, rev } = leaderOf(request);
  const txn = { compare: [hasRevision(key, 'CREATE_REVISION', rev)], success: [deleteOf(key)] };
  return { header: user.backend.header((await runRecipeTxn(user, txn, call)).revision) };
};

export const leader: UnaryHandler<LeaderRequest, LeaderResponse> = async (user, { name }, call) => {
  const { kvs, revision } = await readFirst(user, name, call);
  if (!kvs[0]) throw recipeError('election: no leader');
  return { header: user.backend.header(revision), kv: kvs[0] };
};

/** Sends each leader, and each value that it proclaims. */
export const observe: StreamHandler<LeaderRequest, LeaderResponse> = async (user, stream) => {
  const { name } = await stream.onlyRequest();
  const { signal } = stream;
  let sentRevision = 0;
  const send = async (kv: Entry, revision: number): Promise<void> => {
    if (kv.modRevision !== sentRevision) stream.send({ header: user.backend.header(revision), kv });
    sentRevision = kv.modRevision;
    if (stream.isFull) await stream.drained();
  };
  const follow = async (kv: Entry, revision: number): Promise<void> => {
    await send(kv, revision);
    for (let seen = revision; ; ) {
      const events = await nextEvents(user, rangeOfKey(kv.key), seen, signal);
      if (events.length === 0) return;
      for (const { deleted, entry } of events) {
        if (deleted) return;
        seen = entry.modRevision;
        await send(entry, seen);
      }
    }
  };
  for (;;) {
    const { kvs, revision } = await retryInOutage(signal, () => readFirst(user, name, smallRead(stream)));
    if (kvs[0]) await follow(kvs[0], revision);
    else {
      const [first] = await nextEvents(user, queueOf(name), revision, signal);
      if (first) await follow(first.entry, first.entry.modRevision);
    }
  }
};

function leaderOf({ leader }: ResignRequest): LeaderKey {
  if (!leader) throw recipeError('"leader" field must be provided');
  return leader;
}
