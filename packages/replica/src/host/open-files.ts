import { diskFilesUnder } from '@strongkv/storage';
import type { FileNeeds } from '@strongkv/system';
import { LIMITS } from '@strongkv/wire';
import { REPLICA_LIMITS } from '../limits.js';

/**
 * Four with each peer of the largest cluster, since members may join while clients hold all the rest. A peer that is out
 * of reach has no links, and two attempts on each of two channels.
 */
const PEER_LINKS = 4 * (LIMITS.members - 1);

export const REPLICA_FILES: FileNeeds = {
  connections: { admitted: REPLICA_LIMITS.clientConnections, pending: REPLICA_LIMITS.handshakes },
  others: (limit) => diskFilesUnder(limit) + PEER_LINKS + REPLICA_LIMITS.adminConnections,
};
