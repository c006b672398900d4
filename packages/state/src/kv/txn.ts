// Operations on keys, alone or in a transaction.
import type { Task } from '@strongkv/storage';
import {
  type Compare,
  compareBytes,
  type Entry,
  type Operation,
  type OperationResult,
  type Relation,
  type Txn,
} from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { requireReadable } from '../history/compaction.js';
import { OVERHEAD_BYTES } from './entry-sizes.js';
import { iterateKeys } from './key-iterators.js';
import { spanOf } from './key-span.js';
import { checkPut, deleteRange, put } from './mutations.js';
import { readRange } from './range.js';
import { validateOperation } from './validate.js';

/** An operation with its branches chosen. */
type Step = Exclude<Operation, { type: 'txn' }> | Plan;

interface Plan {
  readonly type: 'txn';
  readonly succeeded: boolean;
  readonly steps: readonly Step[];
}

export function* runOperation(context: CommandContext, operation: Operation): Task<OperationResult> {
  validateOperation(context.caller, operation);
  if (operation.type === 'range') return { type: 'range', ...(yield* readRange(context, operation, true)) };
  const step = operation.type === 'txn' ? yield* plan(context, operation) : operation;
  // In etcd's order, so that a transaction with two faults reports the same one.
  const leaves = leavesOf(step);
  for (const leaf of leaves) if (leaf.type === 'put') yield* checkPut(context, leaf);
  for (const leaf of leaves) {
    if (leaf.type === 'range' && leaf.revision !== 0) requireReadable(context.state.head, leaf.revision);
  }
  return yield* runStep(context, step);
}

/** As in etcd, every compare sees the store as it was before the transaction, however deeply it is nested. */
function* plan(context: CommandContext, txn: Txn): Task<Plan> {
  let succeeded = true;
  for (const compare of txn.compare) succeeded &&= yield* holds(context, compare);
  const steps: Step[] = [];
  for (const operation of succeeded ? txn.success : txn.failure) {
    steps.push(operation.type === 'txn' ? yield* plan(context, operation) : operation);
  }
  return { type: 'txn', succeeded, steps };
}

function leavesOf(step: Step): Step[] {
  return step.type === 'txn' ? step.steps.flatMap(leavesOf) : [step];
}

function* runStep(context: CommandContext, step: Step): Task<OperationResult> {
  switch (step.type) {
    case 'range':
      return { type: 'range', ...(yield* readRange(context, step, false)) };
    case 'put':
      return { type: 'put', ...(yield* put(context, step)) };
    case 'delete':
      return { type: 'delete', ...(yield* deleteRange(context, step)) };
    case 'txn': {
      context.chargeResult(step.steps.length * OVERHEAD_BYTES);
      const results: OperationResult[] = [];
      for (const inner of step.steps) results.push(yield* runStep(context, inner));
      return { type: 'txn', succeeded: step.succeeded, results };
    }
  }
}

const RELATIONS: Record<Relation, (difference: number) => boolean> = {
  EQUAL: (difference) => difference === 0,
  NOT_EQUAL: (difference) => difference !== 0,
  LESS: (difference) => difference < 0,
  GREATER: (difference) => difference > 0,
};

const NUMBER_FIELDS = {
  VERSION: 'version',
  CREATE_REVISION: 'createRevision',
  MOD_REVISION: 'modRevision',
  LEASE: 'lease',
} as const;

function* holds(context: CommandContext, compare: Compare): Task<boolean> {
  const keys = iterateKeys(context.state, spanOf(compare.range), { expected: 16 });
  let isEmpty = true;
  for (let visit = yield* context.countRead(keys.next()); visit; visit = yield* context.countRead(keys.next())) {
    if (!visit.entry) continue;
    if (!holdsFor(compare, visit.entry)) return false;
    isEmpty = false;
  }
  return !isEmpty || holdsFor(compare, undefined);
}

/** An absent key has zero for every number, and fails every compare of its value. */
function holdsFor({ field, relation, value, number }: Compare, entry: Entry | undefined): boolean {
  if (field === 'VALUE') return entry !== undefined && RELATIONS[relation](compareBytes(entry.value, value));
  return RELATIONS[relation](Number(BigInt(entry?.[NUMBER_FIELDS[field]] ?? 0) - number));
}
