// What one correct store would do. It shares no code with the state machine, so that one mistake cannot be in both.
// Commands are taken to be well formed and within the limits, and public keys to be sound.
import {
  type Command,
  type Entry,
  FAILURE_REASONS,
  type FailureReason,
  type GrantLease,
  type Operation as KeyCommand,
  type LeaseResult,
  type OperationResult,
  type Outcome,
  type Result,
} from '@strongkv/wire';
import {
  type AccessChange,
  byHolder,
  type ClientKey,
  changeGrants,
  FULL_ADMIN,
  type Grants,
  heldBy,
  holds,
  isAccessChange,
  onKey,
  rightsFor,
  sameKey,
  toManage,
} from './model-access.js';
import { erase, find, type Keys, read, satisfies, write } from './model-keys.js';

export interface Lease {
  readonly id: bigint;
  readonly owner: ClientKey;
  readonly ttlMs: number;
  /** When the latest grant or renewal was invoked. The store cannot have started the ttl any sooner. */
  readonly startedAt: number;
}

/** Never changed in place: a command that changes nothing gives back the same object. */
export interface State {
  readonly revision: number;
  readonly compacted: number;
  readonly keys: Keys;
  /** In order of id. */
  readonly leases: readonly Lease[];
  readonly grants: Grants;
}

export const EMPTY_STATE: State = { revision: 1, compacted: 0, keys: [], leases: [], grants: [] };

/** The store starts with its first admins. They are the full admins that a list shows and that no call names. */
export function initialState(calls: readonly Call[]): State {
  const named = calls.flatMap(({ key, command }) => (isAccessChange(command) ? [key, command.publicKey] : (key ?? [])));
  const listed = calls.flatMap(({ outcome }) => (outcome?.result.type === 'grants' ? outcome.result.grants : []));
  const admins = listed.filter(FULL_ADMIN).sort(byHolder);
  const grants = admins.filter(({ publicKey }, at) => {
    return !sameKey(publicKey, admins[at - 1]?.publicKey) && !named.some((key) => sameKey(key, publicKey));
  });
  return { ...EMPTY_STATE, grants };
}

/** The keys at each revision up to the current one. */
export type Past = readonly Keys[];

export interface Call {
  readonly key?: ClientKey;
  readonly command: Command;
  readonly invokedAt: number;
  /** Read only for what the store is free to choose: a lease's id, a longer ttl, and the time that is left. */
  readonly outcome?: Outcome | undefined;
}

export type Transition = readonly [State, Result];

/** For a key without any grant. No store gives this result, so it explains no answer. */
export const NO_ANSWER: Result = {
  type: 'failure',
  code: 'PERMISSION_DENIED',
  reason: 'no grant, so no answer',
  message: '',
};

export const isDenial = (result: Result): boolean =>
  result === NO_ANSWER || (result.type === 'failure' && result.reason === 'permission-denied');

export function apply(state: State, past: Past, call: Call): Transition {
  const { command, key } = call;
  if (key) {
    const own = heldBy(state.grants, key);
    if (own.length === 0) return [state, NO_ANSWER];
    if (!rightsFor(command).every((right) => own.some(right))) return refuse(state, 'permission-denied');
  }
  switch (command.type) {
    case 'range':
    case 'put':
    case 'delete':
    case 'txn':
      return transact(state, past, command, key);
    case 'compact':
      return compact(state, command.revision);
    case 'grantLease':
      return grantLease(state, command, call);
    case 'renewLease':
    case 'revokeLease':
    case 'inspectLease':
      return useLease(state, command, call);
    case 'listLeases': {
      const owned = state.leases.filter((lease) => owns(state, key, lease));
      return [state, { type: 'leases', leases: owned.map(({ id }) => ({ id })) }];
    }
    case 'grant':
    case 'revoke':
      return changeAccess(state, command);
    case 'listGrants':
      return listGrants(state, key);
    case 'readQueue':
    case 'indexQueue':
    case 'reconfigure':
    case 'checkpoint':
    case 'inspectCheckpoints':
    case 'attest':
    case 'lost':
      throw new Error(
        `the model has only keys, leases and grants, so it cannot check a history with "${command.type}"`,
      );
  }
}

function refuse(state: State, reason: FailureReason): Transition {
  return [state, { type: 'failure', code: FAILURE_REASONS[reason], reason, message: '' }];
}

/** A grant gives a new state even if the role was held, since it undoes whatever comes just before it. */
function changeAccess(state: State, change: AccessChange): Transition {
  const grants = changeGrants(state.grants, change);
  if (change.type === 'revoke' && grants.length === state.grants.length) return refuse(state, 'grant-not-found');
  return [{ ...state, grants }, { type: 'done' }];
}

function listGrants(state: State, key: ClientKey): Transition {
  const grants = state.grants.filter(({ publicKey, prefix }) => {
    return sameKey(publicKey, key) || holds(state.grants, key, toManage(prefix));
  });
  return [state, { type: 'grants', grants }];
}

function transact(state: State, past: Past, command: KeyCommand, signer: ClientKey): Transition {
  let { keys } = state;
  let putFault: FailureReason | undefined;
  let readFault: FailureReason | undefined;

  // Compares and refusals look at the state before the command. Reads see its earlier writes.
  function run(part: KeyCommand): OperationResult {
    switch (part.type) {
      case 'range':
        if (part.revision === 0) return { type: 'range', ...read(keys, part) };
        readFault ??= unreadable(state, part.revision);
        return { type: 'range', ...read(past[part.revision] ?? [], part) };
      case 'put': {
        const previous = find(state.keys, part.key);
        if (!previous && (part.keepValue || part.keepLease)) putFault ??= 'key-not-found';
        if (part.lease !== 0n) {
          const lease = leaseOf(state, part.lease);
          if (!lease) putFault ??= 'lease-not-found';
          else if (!owns(state, signer, lease)) putFault ??= 'permission-denied';
        }
        keys = write(keys, part, state.revision + 1);
        return { type: 'put', previous: part.wantPrevious ? previous : undefined };
      }
      case 'delete': {
        const [left, result] = erase(keys, part);
        keys = left;
        return { type: 'delete', ...result };
      }
      case 'txn': {
        const succeeded = part.compare.every((compare) => satisfies(state.keys, compare));
        return { type: 'txn', succeeded, results: (succeeded ? part.success : part.failure).map(run) };
      }
    }
  }

  const result = run(command);
  const fault = putFault ?? readFault;
  if (fault) return refuse(state, fault);
  return [keys === state.keys ? state : { ...state, keys, revision: state.revision + 1 }, result];
}

function unreadable(state: State, revision: number): FailureReason | undefined {
  if (revision > state.revision) return 'future-revision';
  return revision < state.compacted ? 'compacted' : undefined;
}

function compact(state: State, revision: number): Transition {
  const fault = revision > 0 && revision === state.compacted ? 'compacted' : unreadable(state, revision);
  return fault ? refuse(state, fault) : [{ ...state, compacted: revision }, { type: 'done' }];
}

export const leaseOf = (state: State, id: bigint): Lease | undefined => state.leases.find((lease) => lease.id === id);

const owns = ({ grants }: State, key: ClientKey, { owner }: Lease): boolean =>
  sameKey(key, owner) || holds(grants, key, FULL_ADMIN);

const choicesOf = ({ outcome }: Call): LeaseResult | undefined =>
  outcome?.result.type === 'lease' ? outcome.result : undefined;

function grantLease(state: State, command: GrantLease, call: Call): Transition {
  const id = command.id || (choicesOf(call)?.id ?? 0n);
  if (leaseOf(state, id)) return refuse(state, 'lease-exists');
  return startLease(state, { id, owner: call.key, ttlMs: command.ttlMs, startedAt: call.invokedAt }, call);
}

function startLease(state: State, lease: Lease, call: Call): Transition {
  const { id } = lease;
  const ttlMs = Math.max(lease.ttlMs, choicesOf(call)?.ttlMs ?? 0);
  const started = { ...lease, ttlMs, startedAt: Math.max(lease.startedAt, call.invokedAt) };
  const leases = [...state.leases.filter((other) => other.id !== id), started].sort((a, b) => Number(a.id - b.id));
  return [
    { ...state, leases },
    { type: 'lease', id, ttlMs, remainingMs: ttlMs, keys: [] },
  ];
}

type LeaseUse = Extract<Command, { type: 'renewLease' | 'revokeLease' | 'inspectLease' }>;

function useLease(state: State, command: LeaseUse, call: Call): Transition {
  const { id } = command;
  const lease = leaseOf(state, id);
  if (!lease) return refuse(state, 'lease-not-found');
  if (!owns(state, call.key, lease)) return refuse(state, 'permission-denied');
  if (command.type === 'renewLease') return startLease(state, lease, call);
  const attached = state.keys.filter((entry) => entry.lease === id).map(({ key }) => key);
  if (command.type === 'revokeLease') {
    const mayDelete = attached.every((key) => holds(state.grants, call.key, onKey('WRITE', key)));
    return mayDelete ? [endLease(state, id), { type: 'done' }] : refuse(state, 'permission-denied');
  }
  const ttlMs = Math.max(lease.ttlMs, choicesOf(call)?.ttlMs ?? 0);
  const remainingMs = Math.min(ttlMs, choicesOf(call)?.remainingMs || ttlMs);
  const keys = command.wantKeys ? attached.filter((key) => holds(state.grants, call.key, onKey('READ', key))) : [];
  return [state, { type: 'lease', id, ttlMs, remainingMs, keys }];
}

/** Expiry and revocation alike. The keys go in one revision, and a lease without keys makes none. */
export function endLease(state: State, id: bigint): State {
  const leases = state.leases.filter((lease) => lease.id !== id);
  const keys = state.keys.filter((entry) => entry.lease !== id);
  if (keys.length === state.keys.length) return { ...state, leases };
  return { ...state, leases, keys, revision: state.revision + 1 };
}

export interface ModelEvent {
  readonly key: Uint8Array;
  /** Undefined: the key was deleted. */
  readonly entry: Entry | undefined;
  readonly previous: Entry | undefined;
}

/** What a watch must report for one revision: its puts in key order, then its deletes. */
export function eventsOf(past: Past, revision: number): ModelEvent[] {
  return eventsBetween(past[revision - 1] ?? [], past[revision] ?? [], revision);
}

export function eventsBetween(before: Keys, after: Keys, revision: number): ModelEvent[] {
  const puts = after.filter((entry) => entry.modRevision === revision);
  const deletes = before.filter(({ key }) => !find(after, key));
  return [
    ...puts.map((entry) => ({ key: entry.key, entry, previous: find(before, entry.key) })),
    ...deletes.map((previous) => ({ key: previous.key, entry: undefined, previous })),
  ];
}
