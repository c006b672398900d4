import {
  type Block,
  type Cluster,
  equalBytes,
  featureVersionFor,
  isActiveGroup,
  type OpenedRequest,
  ProtocolViolation,
  requestsOf,
  Settings,
  sameCheckpoint,
} from '@strongkv/wire';
import { isDue, LATEST_WALL_TIME_MS } from './block-time/block-clock.js';
import type { ConsensusMempool, Parent } from './events.js';

/** What is wrong with a block, if anything. Honest replicas with the same parent agree on this. */
export function whyInvalid(
  block: Block,
  parent: Parent,
  cluster: Cluster,
  mempool: ConsensusMempool,
): string | undefined {
  const { header } = block;
  if (!equalBytes(header.clusterId, cluster.id) || header.epoch !== cluster.epoch) return 'it is for another cluster';
  if (header.height !== parent.height + 1 || !equalBytes(header.parentHash, parent.blockHash)) {
    return 'it has the wrong parent';
  }
  if (!equalBytes(header.parentDigest, parent.digest)) return "its digest of the parent's execution differs from ours";
  if (!sameCheckpoint(header.checkpoint, parent.certified)) return 'it names another checkpoint than our state does';
  if (header.timeMs < parent.timeMs || header.clockOffsetMs < parent.clockOffsetMs) return 'it turns time back';
  const isStrict = cluster.featureVersion >= 2;
  if (isStrict && header.clockOffsetMs !== parent.clockOffsetMs) return 'it raises the clock offset';
  if ((header.wallTimeMs ?? -1) > (isStrict ? LATEST_WALL_TIME_MS : -1)) return 'it has a wall time that it may not';
  if (header.nextActiveGroup && !isActiveGroup(cluster, header.nextActiveGroup)) return 'its active group is not valid';

  let requests: readonly OpenedRequest[];
  try {
    requests = requestsOf(block, (id) => mempool.find(id));
  } catch (error) {
    if (error instanceof ProtocolViolation) return error.message;
    throw error;
  }
  if (isStrict && requests.some(({ isAmbiguous }) => isAmbiguous)) return 'it holds a request that gives a field twice';
  if (!areSame(header.nextSettings, parent.nextSettings)) return 'it announces other settings than our state demands';
  if (header.nextSettings && requests.length > 0) return 'it ends the epoch, and is not empty';
  if (requests.some((request) => featureVersionFor(request) > cluster.featureVersion)) {
    return 'it holds a request of a later feature version';
  }
  if (requests.length === 0 && !isDue(parent, header)) return 'it is empty, and nothing is due';
  if (!requests.every((request) => equalBytes(request.clusterId, cluster.id) && mempool.isAuthentic(request))) {
    return 'it holds a request that its client did not sign for this cluster';
  }
  return undefined;
}

function areSame(a: Settings | undefined, b: Settings | undefined): boolean {
  return a && b ? equalBytes(Settings.encode(a), Settings.encode(b)) : a === b;
}
