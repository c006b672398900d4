// Put, DeleteRange and Compact.

import type { ClusterBackend, Patience } from '../cluster-backend.js';
import { etcdError, hasReason } from '../errors.js';
import type * as etcd from '../messages.js';
import { clamped, deleteCommand, putCommand } from './commands.js';

export async function put(
  store: ClusterBackend,
  request: etcd.PutRequest,
  patience: Patience,
): Promise<etcd.PutResponse> {
  try {
    const { revision, previous } = await store.run('put', putCommand(request), patience);
    return { header: store.header(revision), prevKv: previous };
  } catch (error) {
    // Outside a transaction, etcd misses the lease before it misses the key.
    if (request.lease !== 0n && hasReason(error, 'key-not-found')) {
      await store.run('lease', { type: 'inspectLease', id: request.lease, wantKeys: false }, patience);
    }
    throw error;
  }
}

export async function deleteRange(
  store: ClusterBackend,
  request: etcd.DeleteRangeRequest,
  patience: Patience,
): Promise<etcd.DeleteRangeResponse> {
  const { revision, deleted, previous } = await store.run('delete', deleteCommand(request), patience);
  return { header: store.header(revision), deleted, prevKvs: previous };
}

export async function compact(
  store: ClusterBackend,
  request: { revision: bigint },
  patience: Patience,
): Promise<etcd.Response> {
  if (request.revision < 0n) throw etcdError('compacted');
  const { revision } = await store.run('done', { type: 'compact', revision: clamped(request.revision) }, patience);
  return { header: store.header(revision) };
}
