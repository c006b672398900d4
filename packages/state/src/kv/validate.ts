// The checks of an operation that need no look at the store. They cover both branches of a transaction.
import { type KeyRange, LIMITS, type Operation, type Put, type Role, toByteString } from '@strongkv/wire';
import type { Permissions } from '../access/permissions.js';
import { failure } from '../execution/response.js';
import { contains, type KeySpan, keySpan, spanOf } from './key-span.js';

export function validateOperation(caller: Permissions, operation: Operation): void {
  checkForm(operation);
  if (operation.type === 'txn') footprintOf(operation);
  if (!caller.isFullAdmin) authorize(caller, operation);
}

function checkForm(operation: Operation): void {
  if (operation.type === 'put') {
    checkPutForm(operation);
  } else if (operation.type === 'txn') {
    for (const { range } of operation.compare) checkRangeForm(range);
    operation.success.forEach(checkForm);
    operation.failure.forEach(checkForm);
  } else {
    checkRangeForm(operation.range);
  }
}

function checkPutForm({ key, value, lease, keepValue, keepLease }: Put): void {
  checkKeyLength(key.length);
  if (keepValue && value.length > 0) throw failure('value-provided', 'a put cannot both keep the value and give one');
  if (keepLease && lease !== 0n) throw failure('lease-provided', 'a put cannot both keep the lease and give one');
}

export function checkRangeForm({ start, end }: KeyRange): void {
  // A bound may be one byte longer than a key, to lie just after the longest.
  checkKeyLength(end.length === 0 ? start.length : Math.max(1, start.length - 1, end.length - 1));
}

function checkKeyLength(length: number): void {
  if (length === 0) throw failure('empty-key', 'the key is empty: give one of at least one byte');
  if (length > LIMITS.keyBytes) {
    throw failure('key-too-large', `the key is over the limit keyBytes (${LIMITS.keyBytes}): use a shorter one`);
  }
}

function authorize(caller: Permissions, operation: Operation): void {
  const require = (role: Role, range: KeyRange): void => caller.require(role, spanOf(range));
  if (operation.type === 'put') {
    caller.require('WRITE', keySpan(toByteString(operation.key)));
  } else if (operation.type === 'txn') {
    for (const { range } of operation.compare) require('READ', range);
    for (const inner of [...operation.success, ...operation.failure]) authorize(caller, inner);
  } else {
    require(operation.type === 'range' ? 'READ' : 'WRITE', operation.range);
  }
}

/** What an operation may write, whichever way its compares go. */
interface Footprint {
  readonly puts: readonly string[];
  readonly deletes: readonly KeySpan[];
}

/** Throws if one run could change a key twice. Deletes may overlap, since the second finds nothing. */
function footprintOf(operation: Operation): Footprint {
  switch (operation.type) {
    case 'range':
      return { puts: [], deletes: [] };
    case 'put':
      return { puts: [toByteString(operation.key)], deletes: [] };
    case 'delete':
      return { puts: [], deletes: [spanOf(operation.range)] };
    case 'txn': {
      const [a, b] = [branchFootprint(operation.success), branchFootprint(operation.failure)];
      return { puts: [...a.puts, ...b.puts], deletes: [...a.deletes, ...b.deletes] };
    }
  }
}

function branchFootprint(operations: readonly Operation[]): Footprint {
  const puts = new Set<string>();
  const deletes: KeySpan[] = [];
  for (const next of operations.map(footprintOf)) {
    const clashes =
      next.puts.some((key) => puts.has(key) || deletes.some((span) => contains(span, key))) ||
      next.deletes.some((span) => [...puts].some((key) => contains(span, key)));
    if (clashes) throw failure('duplicate-key', 'the transaction changes a key twice: put or delete each key once');
    for (const key of next.puts) puts.add(key);
    deletes.push(...next.deletes);
  }
  return { puts: [...puts], deletes };
}
