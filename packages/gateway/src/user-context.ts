import type { StoreClient } from '@strongkv/client';
import { ClusterBackend, type SeenRevision, type Timeouts } from './cluster-backend.js';
import { RangeReader } from './kv/range-reader.js';
import { SharedWatches } from './watch/shared-watches.js';

/** What the calls of one key share. Keys share no data, since each has its own rights. */
export class UserContext {
  readonly backend: ClusterBackend;
  readonly ranges: RangeReader;
  readonly watches: SharedWatches;

  constructor(
    kv: StoreClient,
    seen: SeenRevision,
    /** The gateway's own, for work that outlasts a call or serves several. */
    readonly timeouts: Timeouts,
  ) {
    this.backend = new ClusterBackend(kv, seen);
    this.ranges = new RangeReader(this.backend, timeouts);
    this.watches = new SharedWatches(this.backend);
  }
}
