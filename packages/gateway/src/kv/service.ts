// The KV service.
import { invariant } from '@strongkv/wire';
import type { StreamHandler, UnaryHandler } from '../calls/handlers.js';
import { EtcdError, etcdError, hasReason } from '../errors.js';
import type * as etcd from '../messages.js';
import { Status } from '../status.js';
import { clamped, deleteCommand, putCommand, rangeCommand, txnCommand } from './commands.js';
import { runOperation } from './operation-run.js';

export const range: UnaryHandler<etcd.RangeRequest, etcd.RangeResponse> = async (
  { backend, ranges },
  request,
  call,
) => {
  const { revision, kvs, more, count } = await ranges.read(rangeCommand(request), call);
  return { header: backend.header(revision), kvs, more, count };
};

/** Only the last response has a header and the totals. */
export const rangeStream: StreamHandler<etcd.RangeRequest, { rangeResponse: Partial<etcd.RangeResponse> }> = async (
  { backend, ranges },
  stream,
) => {
  const command = rangeCommand(await stream.onlyRequest());
  if (command.sortBy !== 'BY_KEY' || command.reverse) throw notInStreams('custom sort orders');
  if (command.filter) throw notInStreams('revision filters');
  let kvs: etcd.RangeResponse['kvs'] = [];
  const { revision, more, count } = await ranges.begin(command, stream).stream(async (entries) => {
    if (entries.length === 0) return;
    if (kvs.length > 0) stream.send({ rangeResponse: { kvs } });
    kvs = entries;
    if (stream.isFull) await stream.drained();
  });
  stream.send({ rangeResponse: { header: backend.header(revision), kvs, more, count } });
};

const notInStreams = (what: string): EtcdError =>
  new EtcdError(Status.Unimplemented, `RangeStream does not support ${what}`);

export const put: UnaryHandler<etcd.PutRequest, etcd.PutResponse> = async ({ backend }, request, call) => {
  try {
    const { revision, previous } = await backend.run('put', putCommand(request), call);
    return { header: backend.header(revision), prevKv: previous };
  } catch (error) {
    // Outside a transaction, etcd misses the lease before it misses the key.
    if (request.lease !== 0n && hasReason(error, 'key-not-found')) {
      await backend.run('lease', { type: 'inspectLease', id: request.lease, wantKeys: false }, call);
    }
    throw error;
  }
};

export const deleteRange: UnaryHandler<etcd.DeleteRangeRequest, etcd.DeleteRangeResponse> = async (
  user,
  request,
  call,
) => {
  const { response, revision } = await runOperation(user, deleteCommand(request), call);
  invariant('responseDeleteRange' in response, 'a delete is answered as one');
  return { ...response.responseDeleteRange, header: user.backend.header(revision) };
};

export const txn: UnaryHandler<etcd.TxnRequest, etcd.TxnResponse> = async (user, request, call) => {
  const { response, revision } = await runOperation(user, txnCommand(request), call);
  invariant('responseTxn' in response, 'a transaction is answered as one');
  return { ...response.responseTxn, header: user.backend.header(revision) };
};

export const compact: UnaryHandler<{ revision: bigint }, etcd.Response> = async ({ backend }, request, call) => {
  if (request.revision < 0n) throw etcdError('compacted');
  const { revision } = await backend.run('done', { type: 'compact', revision: clamped(request.revision) }, call);
  return { header: backend.header(revision) };
};
