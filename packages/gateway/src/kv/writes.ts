// Put, DeleteRange and Compact.

import { etcdError, hasReason } from '../errors.js';
import type { UnaryHandler } from '../grpc/unary-call.js';
import type * as etcd from '../messages.js';
import { clamped, deleteCommand, putCommand } from './commands.js';

export const put: UnaryHandler<etcd.PutRequest, etcd.PutResponse> = async (backend, request, call) => {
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
  backend,
  request,
  call,
) => {
  const { revision, deleted, previous } = await backend.run('delete', deleteCommand(request), call);
  return { header: backend.header(revision), deleted, prevKvs: previous };
};

export const compact: UnaryHandler<{ revision: bigint }, etcd.Response> = async (backend, request, call) => {
  if (request.revision < 0n) throw etcdError('compacted');
  const { revision } = await backend.run('done', { type: 'compact', revision: clamped(request.revision) }, call);
  return { header: backend.header(revision) };
};
