// The queue behind a lock or an election, as in etcd's recipes: each contender has the key NAME/LEASE, and the oldest
// key under the name is first.
import { prefixRange, resultAs } from '@strongkv/client';
import {
  type Compare,
  concatBytes,
  EMPTY,
  type Entry,
  equalBytes,
  invariant,
  type KeyEvent,
  type KeyRange,
  utf8,
} from '@strongkv/wire';
import type { UnaryCall } from '../calls/unary-call.js';
import { probeOf, retryInOutage, type Timeouts } from '../cluster-backend.js';
import { EtcdError, hasReason, toEtcdError } from '../errors.js';
import type { OperationOf } from '../kv/commands.js';
import type { GatheringCall, RangeAnswer } from '../kv/paged-read.js';
import { grant } from '../leases.js';
import { Status } from '../status.js';
import type { UserContext } from '../user-context.js';

/** For a contender that brings no lease. */
const DEFAULT_TTL = 60n;

export interface Contender {
  readonly name: Uint8Array;
  readonly lease: bigint;
  readonly value: Uint8Array;
}

export const rangeOfKey = (key: Uint8Array): KeyRange => ({ start: key, end: EMPTY });
export const queueOf = (name: Uint8Array): KeyRange => prefixRange(concatBytes(name, utf8('/')));

/** etcd's own recipes fail inside its server, which gives their errors no status. */
export const recipeError = (message: string): EtcdError => new EtcdError(Status.Unknown, message);

export function hasRevision(key: Uint8Array, field: 'CREATE_REVISION' | 'MOD_REVISION', number: bigint): Compare {
  return { range: rangeOfKey(key), field, relation: 'EQUAL', value: EMPTY, number };
}

export function putOf(key: Uint8Array, value: Uint8Array, lease: bigint): OperationOf<'put'> {
  return { type: 'put', key, value, lease, wantPrevious: false, keepValue: false, keepLease: false };
}

export function deleteOf(key: Uint8Array): OperationOf<'delete'> {
  return { type: 'delete', range: rangeOfKey(key), wantPrevious: false };
}

export async function runRecipeTxn(
  { backend }: UserContext,
  { compare, success }: Pick<OperationOf<'txn'>, 'compare' | 'success'>,
  timeouts: Timeouts,
): ReturnType<typeof backend.run<'txn'>> {
  try {
    return await backend.run('txn', { type: 'txn', compare, success, failure: [] }, timeouts);
  } catch (error) {
    throw hasReason(error, 'lease-not-found') ? recipeError(toEtcdError(error).message) : error;
  }
}

export function readFirst({ ranges }: UserContext, name: Uint8Array, call: GatheringCall): Promise<RangeAnswer> {
  return ranges.read({ ...probeOf(queueOf(name)), keysOnly: false, sortBy: 'BY_CREATE_REVISION' }, call);
}

/** Joins the queue and waits. Gives the contender's entry once it is first, or nothing if its key went before that. */
export async function reachFront(
  user: UserContext,
  contender: Contender,
  call: UnaryCall,
): Promise<{ own: Entry; revision: number } | undefined> {
  const own = await join(user, contender, call);
  try {
    const revision = await waitForTurn(user, contender.name, own, call);
    call.signal.throwIfAborted();
    return revision === undefined ? undefined : { own, revision };
  } catch (error) {
    await leave(user, contender.name, own).catch(() => {});
    throw error;
  }
}

/** Not within the client's deadline: only when the outcome is known can the key be taken back. */
async function join(user: UserContext, { name, lease, value }: Contender, call: UnaryCall): Promise<Entry> {
  const id = lease || (await grant(user, { ID: 0n, TTL: DEFAULT_TTL }, call)).ID;
  const key = concatBytes(name, utf8(`/${id.toString(16)}`));
  const success = [putOf(key, value, id), probeOf(rangeOfKey(key))];
  const [, read] = (await runRecipeTxn(user, { compare: [], success }, user.timeouts)).results;
  const [own] = read ? resultAs('range', read).entries : [];
  invariant(own, 'a transaction reads what it has put');
  return own;
}

async function waitForTurn(
  user: UserContext,
  name: Uint8Array,
  own: Entry,
  call: UnaryCall,
): Promise<number | undefined> {
  for (;;) {
    const place = await retryInOutage(call.signal, () => readPlace(user, name, own, call));
    if (!place?.ahead) return place?.revision;
    await nextEvents(user, rangeOfKey(place.ahead.key), place.revision, call.signal);
  }
}

/**
 * For a call that has ended early. Its lease may live on, and the key would then hold the lock for nobody. But other
 * calls with the same lease share the key, and one of them may have been given the lock: a later one has put the key
 * again, and an earlier one cannot hold it while another key is ahead.
 */
async function leave(user: UserContext, name: Uint8Array, own: Entry): Promise<void> {
  const isUnchanged = hasRevision(own.key, 'MOD_REVISION', BigInt(own.modRevision));
  const deleteIf = async (...more: Compare[]): Promise<boolean> => {
    const txn = { compare: [isUnchanged, ...more], success: [deleteOf(own.key)] };
    return (await runRecipeTxn(user, txn, user.timeouts)).succeeded;
  };
  if (own.version === 1) return void (await deleteIf());
  // The one ahead may be leaving too, and then the next one counts.
  for (let tried: Entry | undefined; ; ) {
    const { ahead } = (await readPlace(user, name, own, smallRead(user.timeouts))) ?? {};
    if (!ahead || ahead.createRevision === tried?.createRevision) return;
    if (await deleteIf(hasRevision(ahead.key, 'CREATE_REVISION', BigInt(ahead.createRevision)))) return;
    tried = ahead;
  }
}

/** One read shows both who is just ahead, and that the key is still there. Undefined if it is not. */
async function readPlace(
  { ranges }: UserContext,
  name: Uint8Array,
  own: Entry,
  call: GatheringCall,
): Promise<{ ahead: Entry | undefined; revision: number } | undefined> {
  const filter = { minCreate: 0, maxCreate: own.createRevision, minMod: 0, maxMod: 0 };
  const lastTwo = { ...probeOf(queueOf(name)), sortBy: 'BY_CREATE_REVISION', reverse: true, limit: 2, filter } as const;
  const { kvs, revision } = await ranges.read(lastTwo, call);
  const isOwn = ({ key }: Entry): boolean => equalBytes(key, own.key);
  return kvs.some(isOwn) ? { ahead: kvs.find((entry) => !isOwn(entry)), revision } : undefined;
}

/** For a read outside a unary call, which keeps too few entries to count them. */
export function smallRead({ timeoutMs }: Timeouts): GatheringCall {
  return { timeoutMs, throwIfOver() {}, hold() {} };
}

/** The first events after a revision, up to the end of a later one. There are none if that history is compacted. */
export function nextEvents(
  { watches }: UserContext,
  range: KeyRange,
  revision: number,
  signal: AbortSignal,
): Promise<readonly KeyEvent[]> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const end = (settle: () => void): void => {
      signal.removeEventListener('abort', onAbort);
      subscription.close();
      settle();
    };
    const onAbort = (): void => end(() => reject(signal.reason));
    const subscription = watches.open({ range, previous: false }, revision + 1, {
      onSpan: ({ events }) => events.length > 0 && end(() => resolve(events)),
      onEnd: (error) => end(() => (error.code === 'COMPACTED' ? resolve([]) : reject(error))),
    });
    signal.addEventListener('abort', onAbort);
  });
}
