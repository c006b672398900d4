import type { Head } from '@strongkv/state';
import type { Cluster, Instance } from '@strongkv/wire';

/** What a node's parts may read of it. Each field is the present value, so none may be kept. */
export interface ReadonlyNode {
  /** In the latest epoch that is on disk. Only that one may be named to others. */
  readonly cluster: Cluster;
  /** The replica numbers to keep links with. It may change with each report of an epoch or an executed block. */
  readonly linkedPeers: readonly number[];
  /** The height and view that are being agreed on. */
  readonly instance: Instance;
  /** The state after the last executed block. */
  readonly head: Head;
  readonly blockTimeMs: number;
}
