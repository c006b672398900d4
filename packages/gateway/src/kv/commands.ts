// etcd's requests as the store's commands. Their form is checked in etcd's order, so that a request with two faults
// gets the same error.

import { type Compare, EMPTY, type KeyRange, LIMITS, type Operation, type RevisionFilter } from '@strongkv/wire';
import { etcdError, gatewayError } from '../errors.js';
import type * as etcd from '../messages.js';
import { Status } from '../status.js';

export type OperationOf<Type extends Operation['type']> = Extract<Operation, { type: Type }>;

const SORT_FIELDS = {
  KEY: 'BY_KEY',
  VERSION: 'BY_VERSION',
  CREATE: 'BY_CREATE_REVISION',
  MOD: 'BY_MOD_REVISION',
  VALUE: 'BY_VALUE',
} as const;

const NUMBER_TARGETS = {
  VERSION: ['VERSION', 'version'],
  CREATE: ['CREATE_REVISION', 'createRevision'],
  MOD: ['MOD_REVISION', 'modRevision'],
  LEASE: ['LEASE', 'lease'],
} as const;

const NEVER = Number.MAX_SAFE_INTEGER;

/** No revision or count reaches 2^53, and to etcd a negative one is as good as none. */
export function clamped(number: bigint): number {
  return Math.min(Math.max(Number(number), 0), NEVER);
}

function keyRangeOf({ key, rangeEnd }: etcd.Keys): KeyRange {
  if (key.length === 0) throw etcdError('empty-key');
  return { start: key, end: rangeEnd };
}

export function rangeCommand(request: etcd.RangeRequest): OperationOf<'range'> {
  const { sortOrder, sortTarget, keysOnly, countOnly } = request;
  const range = keyRangeOf(request);
  if (typeof sortOrder === 'number' || typeof sortTarget === 'number') throw etcdError('invalid-sort');
  const command = {
    type: 'range',
    range,
    revision: clamped(request.revision),
    limit: clamped(request.limit),
    reverse: sortOrder === 'DESCEND',
    keysOnly,
    countOnly,
    sortBy: SORT_FIELDS[sortTarget],
    filter: filterOf(request),
  } as const;
  return countOnly ? countCommand(command) : command;
}

/** etcd counts every key of a range, whatever the limit and the filters. */
export function countCommand({ range, revision }: OperationOf<'range'>): OperationOf<'range'> {
  const options = { reverse: false, keysOnly: false, countOnly: true };
  return { type: 'range', range, revision, limit: 0, sortBy: 'BY_KEY', ...options };
}

function filterOf(request: etcd.RangeRequest): RevisionFilter | undefined {
  const { minCreateRevision, maxCreateRevision, minModRevision, maxModRevision } = request;
  if (!(minCreateRevision || maxCreateRevision || minModRevision || maxModRevision)) return undefined;
  const passesNothing = maxCreateRevision < 0n || maxModRevision < 0n;
  return {
    minCreate: clamped(minCreateRevision),
    maxCreate: clamped(maxCreateRevision),
    minMod: passesNothing ? NEVER : clamped(minModRevision),
    maxMod: clamped(maxModRevision),
  };
}

export function putCommand(request: etcd.PutRequest): OperationOf<'put'> {
  const { key, value, lease, prevKv: wantPrevious, ignoreValue: keepValue, ignoreLease: keepLease } = request;
  if (key.length === 0) throw etcdError('empty-key');
  if (keepValue && value.length > 0) throw etcdError('value-provided');
  if (keepLease && lease !== 0n) throw etcdError('lease-provided');
  return { type: 'put', key, value, lease, wantPrevious, keepValue, keepLease };
}

export function deleteCommand(request: etcd.DeleteRangeRequest): OperationOf<'delete'> {
  return { type: 'delete', range: keyRangeOf(request), wantPrevious: request.prevKv };
}

/** As in etcd, the limit for a nested transaction is its parent's, less the parent's longest list. */
export function txnCommand(request: etcd.TxnRequest, limit: number = LIMITS.txnOperations): OperationOf<'txn'> {
  const longest = Math.max(request.compare.length, request.success.length, request.failure.length);
  if (longest > limit) throw etcdError('too-many-operations');
  const compare = request.compare.map(compareOf);
  const success = request.success.map((inner) => operationOf(inner, limit - longest));
  const failure = request.failure.map((inner) => operationOf(inner, limit - longest));
  return { type: 'txn', compare, success, failure };
}

function operationOf(request: etcd.RequestOp, limit: number): Operation {
  if (request.requestRange) return rangeCommand(request.requestRange);
  if (request.requestPut) return putCommand(request.requestPut);
  if (request.requestDeleteRange) return deleteCommand(request.requestDeleteRange);
  if (request.requestTxn) return txnCommand(request.requestTxn, limit);
  // An odd error for an empty operation, but etcd's.
  throw etcdError('key-not-found');
}

function compareOf(compare: etcd.Compare): Compare {
  const { result: relation, target } = compare;
  const range = keyRangeOf(compare);
  if (typeof relation === 'number' || typeof target === 'number') {
    throw gatewayError(Status.InvalidArgument, 'a compare has an unknown result or target: use those of etcd');
  }
  if (target === 'VALUE') return { range, field: 'VALUE', relation, value: compare.value ?? EMPTY, number: 0n };
  const [field, operand] = NUMBER_TARGETS[target];
  return { range, field, relation, value: EMPTY, number: compare[operand] ?? 0n };
}
