// A transaction on its way to the store, and its result on the way back.
import { resultAs } from '@strongkv/client';
import { type Cluster, countOperations, LIMITS, type Operation, type OperationResult, txnDepth } from '@strongkv/wire';
import { etcdError } from '../errors.js';
import type { UnaryHandler } from '../grpc/unary-call.js';
import type * as etcd from '../messages.js';
import { compareOf, countCommand, deleteCommand, type OperationOf, putCommand, rangeCommand } from './commands.js';

/** An operation, and how to read its result. */
interface Step<Response> {
  readonly operation: Operation;
  read(result: OperationResult, revisions: Revisions): Response;
}

/** Each response bears the revision as its operation left it: the old one, until something has changed. */
interface Revisions {
  readonly finalRevision: number;
  revision: number;
}

export const txn: UnaryHandler<etcd.TxnRequest, etcd.TxnResponse> = async (backend, request, call) => {
  const { operation, read } = txnStep(request, LIMITS.txnOperations, backend.kv.cluster);
  if (countOperations(operation) > LIMITS.requestOperations || txnDepth(operation) > LIMITS.txnDepth) {
    throw etcdError('too-many-operations');
  }
  const answer = await backend.run('txn', operation, call);
  const finalRevision = answer.revision;
  const revisions = { finalRevision, revision: hasChanged(answer) ? finalRevision - 1 : finalRevision };
  return { ...read(answer, revisions), header: backend.header(finalRevision) };
};

function hasChanged(result: OperationResult): boolean {
  if (result.type === 'txn') return result.results.some(hasChanged);
  return result.type === 'put' || (result.type === 'delete' && result.deleted > 0);
}

/** As in etcd, the limit for a nested transaction is its parent's, less the parent's longest list. */
function txnStep(request: etcd.TxnRequest, limit: number, cluster: Cluster): Step<etcd.TxnResponse> {
  const longest = Math.max(request.compare.length, request.success.length, request.failure.length);
  if (longest > limit) throw etcdError('too-many-operations');
  const compare = request.compare.map(compareOf);
  const success = request.success.map((inner) => stepOf(inner, limit - longest, cluster));
  const failure = request.failure.map((inner) => stepOf(inner, limit - longest, cluster));
  const operationsOf = (steps: Step<unknown>[]): Operation[] => steps.map(({ operation }) => operation);
  return {
    operation: { type: 'txn', compare, success: operationsOf(success), failure: operationsOf(failure) },
    read(result, revisions) {
      const { succeeded, results } = resultAs('txn', result);
      const steps = succeeded ? success : failure;
      const responses = results.flatMap((inner, index) => steps[index]?.read(inner, revisions) ?? []);
      return { header: {}, succeeded, responses };
    },
  };
}

function stepOf(request: etcd.RequestOp, limit: number, cluster: Cluster): Step<etcd.ResponseOp> {
  if (request.requestRange) return rangeStep(rangeCommand(request.requestRange), cluster);
  if (request.requestPut) return putStep(putCommand(request.requestPut));
  if (request.requestDeleteRange) return deleteStep(deleteCommand(request.requestDeleteRange));
  // An odd error for an empty operation, but etcd's.
  if (!request.requestTxn) throw etcdError('key-not-found');
  const { operation, read } = txnStep(request.requestTxn, limit, cluster);
  return { operation, read: (result, revisions) => ({ responseTxn: read(result, revisions) }) };
}

/** If the entries may not be all of the range, a count goes with them. The pair is one operation of its branch. */
function rangeStep(range: OperationOf<'range'>, { featureVersion }: Cluster): Step<etcd.ResponseOp> {
  const hasTotal = range.sortBy !== 'BY_KEY' && featureVersion >= 2;
  const needsCount = !hasTotal && (range.filter !== undefined || (range.limit > 0 && range.range.end.length > 0));
  return {
    operation: needsCount ? { type: 'txn', compare: [], success: [range, countCommand(range)], failure: [] } : range,
    read(result, { revision }) {
      const [read = result, counted = result] = needsCount ? resultAs('txn', result).results : [];
      const { entries, more, total = resultAs('range', counted).count } = resultAs('range', read);
      return { responseRange: { header: { revision }, kvs: entries, more, count: total } };
    },
  };
}

function putStep(operation: Operation): Step<etcd.ResponseOp> {
  return {
    operation,
    read(result, revisions) {
      revisions.revision = revisions.finalRevision;
      return { responsePut: { header: { revision: revisions.revision }, prevKv: resultAs('put', result).previous } };
    },
  };
}

function deleteStep(operation: Operation): Step<etcd.ResponseOp> {
  return {
    operation,
    read(result, revisions) {
      const { deleted, previous } = resultAs('delete', result);
      if (deleted > 0) revisions.revision = revisions.finalRevision;
      return { responseDeleteRange: { header: { revision: revisions.revision }, deleted, prevKvs: previous } };
    },
  };
}
