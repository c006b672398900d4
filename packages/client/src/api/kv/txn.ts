// Transactions. Each operation is translated together with the way to read its result.
import type * as wire from '@strongkv/wire';
import { checkTxnDepth, checkTxnList } from '../../core/requests/encode.js';
import { UNREADABLE } from '../../core/requests/no-result-errors.js';
import { invalid, outcomeUnknown } from '../../errors.js';
import type { OperationResult } from '../../types/index.js';
import { fieldsOf, kindOf, RANGE_FIELDS, targetOf } from '../arguments.js';
import { resultAs } from '../call-runner.js';
import { comparesOf } from './compare.js';
import { entryOf } from './entry.js';
import * as operations from './operations.js';

interface Step<Read extends OperationResult = OperationResult> {
  readonly operation: wire.Operation;
  read(result: wire.Result): Read;
}

const { OPTIONS } = operations;

const STEPS: Record<OperationResult['type'], (spec: unknown, name: string, depth: number) => Step> = {
  put(spec, name) {
    const fields = fieldsOf(spec, name, ['key', 'value', ...OPTIONS.put]);
    return {
      operation: operations.putOperation(fields.key, fields.value, fields, `${name}.`),
      read: (result) => ({ type: 'put', ...operations.putResult(resultAs('put', result)) }),
    };
  },
  get(spec, name) {
    const fields = fieldsOf(spec, name, ['key', ...OPTIONS.get]);
    return {
      operation: operations.getOperation(fields.key, fields, `${name}.`),
      read: (result) => ({ type: 'get', entry: operations.getResult(resultAs('range', result)) }),
    };
  },
  delete(spec, name) {
    const fields = fieldsOf(spec, name, ['key', ...RANGE_FIELDS, ...OPTIONS.delete]);
    return {
      operation: operations.deleteOperation(targetOf(fields, `${name}.`), fields, `${name}.`),
      read: (result) => ({ type: 'delete', ...operations.deleteResult(resultAs('delete', result)) }),
    };
  },
  list: (spec, name) => ({
    operation: operations.listOperation(fieldsOf(spec, name, OPTIONS.list), `${name}.`),
    read(result) {
      const { entries, more } = resultAs('range', result);
      return { type: 'list', entries: entries.map(entryOf), more };
    },
  }),
  count: (spec, name) => ({
    operation: operations.countOperation(fieldsOf(spec, name, OPTIONS.count), `${name}.`),
    read: (result) => ({ type: 'count', count: resultAs('range', result).count }),
  }),
  txn: (spec, name, depth) => txnStep(spec, name, depth + 1),
};

export function txnStep(spec: unknown, name = 'txn', depth = 1): Step<Extract<OperationResult, { type: 'txn' }>> {
  checkTxnDepth(depth);
  const fields = fieldsOf(spec, name, ['compare', 'success', 'failure']);
  const compare = mapList(fields.compare, `${name}.compare`, comparesOf).flat();
  const branch = (label: string): Step[] =>
    mapList(fields[label], `${name}.${label}`, (item, at) => stepOf(item, at, depth));
  const [success, failure] = [branch('success'), branch('failure')];
  const operationsOf = (steps: Step[]): wire.Operation[] => steps.map(({ operation }) => operation);
  return {
    operation: { type: 'txn', compare, success: operationsOf(success), failure: operationsOf(failure) },
    read(result) {
      const { succeeded, results } = resultAs('txn', result);
      const read = (succeeded ? success : failure).map((step, index) => {
        const own = results[index];
        if (!own) throw outcomeUnknown(UNREADABLE);
        return step.read(own);
      });
      return { type: 'txn', succeeded, results: read };
    },
  };
}

function stepOf(spec: unknown, name: string, depth: number): Step {
  const kinds = Object.keys(STEPS);
  const fields = fieldsOf(spec, name, kinds);
  const [only, ...others] = Object.entries(STEPS).filter(([kind]) => fields[kind] !== undefined);
  if (!only || others.length > 0) throw invalid(`${name} must have exactly one of ${kinds.join(', ')}`);
  const [kind, translate] = only;
  return translate(fields[kind], `${name}.${kind}`, depth);
}

function mapList<Item>(list: unknown, name: string, translate: (item: unknown, name: string) => Item): Item[] {
  if (list === undefined) return [];
  if (!Array.isArray(list)) throw invalid(`${name} must be an array, not ${kindOf(list)}`);
  checkTxnList(list, name);
  return Array.from(list, (item, index) => translate(item, `${name}[${index}]`));
}
