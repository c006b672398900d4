// One Watch stream, with its many watches. Requests are handled in turn, since clients match answers by their order.

import { setTimeout as sleep } from 'node:timers/promises';
import { errorOfFailure } from '@strongkv/client';
import { compareBytes, copyBytes, type KeyRange, StrongKvError } from '@strongkv/wire';
import { type ClusterBackend, probeOf } from '../cluster-backend.js';
import type { DuplexStream } from '../grpc/duplex-stream.js';
import { clamped } from '../kv/commands.js';
import { GATEWAY_LIMITS } from '../limits.js';
import type { WatchCreateRequest, WatchRequest, WatchResponse } from '../messages.js';
import { EtcdWatch, reasonOf, type WatchContext } from './etcd-watch.js';
import { ProgressBarrier } from './progress-barrier.js';

const NO_WATCH = -1n;
const SMALLEST_KEY = Uint8Array.of(0);
const RETRY_MS = 100;

export class WatchStream implements WatchContext {
  readonly barrier = new ProgressBarrier();
  /** As in etcd, a watch that was compacted keeps its id until the client cancels it. */
  private readonly watches = new Map<bigint, EtcdWatch>();
  private nextId = 0n;

  constructor(
    readonly backend: ClusterBackend,
    readonly stream: DuplexStream<WatchRequest, WatchResponse>,
  ) {}

  /** The watches go on after the client's last request. */
  async serve(progressIntervalMs: number): Promise<void> {
    const timer = setInterval(() => {
      for (const watch of this.watches.values()) watch.notifyOfProgress();
    }, progressIntervalMs);
    const closed = this.stream.ended.then(() => {
      clearInterval(timer);
      for (const watch of this.watches.values()) watch.close();
    });
    await this.stream.eachRequest(async ({ createRequest, cancelRequest, progressRequest }) => {
      if (createRequest) await this.create(createRequest);
      else if (cancelRequest) this.cancel(cancelRequest.watchId);
      else if (progressRequest) await this.reportProgress();
    });
    await closed;
  }

  private async create(request: WatchCreateRequest): Promise<void> {
    const { backend, stream } = this;
    const { key, rangeEnd, startRevision, prevKv: previous, filters, fragment, progressNotify } = request;
    const range = { start: key.length > 0 ? copyBytes(key) : SMALLEST_KEY, end: copyBytes(rangeEnd) };
    // One read tests the key's rights, and gives the revision that the watch starts after.
    const { result, revision } = await this.retryInOutage(() => backend.submit(probeOf(range), stream));
    if (stream.isOver) return;
    const header = backend.header(revision);
    const refusal = result.type === 'failure' ? reasonOf(errorOfFailure(result)) : this.refusalOf(request, range);
    if (refusal)
      return stream.send({ header, watchId: NO_WATCH, created: true, canceled: true, cancelReason: refusal });

    const watchId = request.watchId || this.freeId();
    const fromRevision = startRevision === 0n ? revision + 1 : Math.max(1, clamped(startRevision));
    const options = { filters: [...new Set(filters)], fragment, progressNotify };
    stream.send({ header, watchId, created: true });
    this.watches.set(watchId, new EtcdWatch(this, watchId, { range, fromRevision, previous }, options));
  }

  /** An outage must not end the stream: Go's client would give up all its watches. */
  private async retryInOutage<Answer>(ask: () => Promise<Answer>): Promise<Answer> {
    for (;;) {
      try {
        return await ask();
      } catch (error) {
        if (this.stream.isOver || !(error instanceof StrongKvError && error.code === 'UNAVAILABLE')) throw error;
      }
      await sleep(RETRY_MS);
    }
  }

  private refusalOf({ watchId }: WatchCreateRequest, { start, end }: KeyRange): string | undefined {
    const hasBound = end.length > 0 && compareBytes(end, SMALLEST_KEY) !== 0;
    if (hasBound && compareBytes(start, end) >= 0) return 'mvcc: watcher range is empty';
    if (watchId !== 0n && this.watches.has(watchId)) return 'mvcc: duplicate watch ID provided on the WatchStream';
    const { watchesPerStream } = GATEWAY_LIMITS;
    if (this.watches.size < watchesPerStream) return undefined;
    return `strongkv: the stream is at its limit watchesPerStream (${watchesPerStream}): cancel some watches`;
  }

  private freeId(): bigint {
    while (this.watches.has(this.nextId)) this.nextId++;
    return this.nextId++;
  }

  private cancel(watchId: bigint): void {
    const { backend, stream, watches } = this;
    watches.get(watchId)?.close();
    if (watches.delete(watchId))
      stream.send({ header: backend.header(backend.latestRevision), watchId, canceled: true });
  }

  private async reportProgress(): Promise<void> {
    const { backend, stream } = this;
    const present = await this.retryInOutage(() => backend.revision(stream));
    await this.barrier.align(this.watches.values(), present, (revision) => {
      stream.send({ header: backend.header(revision), watchId: NO_WATCH });
    });
  }
}
