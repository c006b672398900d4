// One Watch stream, with its many watches. Requests are handled in turn, since clients match answers by their order.
import { errorOfFailure } from '@strongkv/client';
import { copyBytes, type KeyRange } from '@strongkv/wire';
import type { StreamCall } from '../calls/stream-call.js';
import { type ClusterBackend, probeOf, retryInOutage } from '../cluster-backend.js';
import { etcdError } from '../errors.js';
import { clamped } from '../kv/commands.js';
import { isEmptyRange, SMALLEST_KEY } from '../kv/key-ranges.js';
import { GATEWAY_LIMITS } from '../limits.js';
import type { Header, WatchCreateRequest, WatchRequest, WatchResponse } from '../messages.js';
import type { UserContext } from '../user-context.js';
import { EtcdWatch, reasonOf, type WatchContext } from './etcd-watch.js';
import { ProgressBarrier } from './progress-barrier.js';
import type { WatchQuery } from './shared-watches.js';

const NO_WATCH = -1n;

type Stream = StreamCall<WatchRequest, WatchResponse>;

export class WatchStream implements WatchContext {
  readonly barrier = new ProgressBarrier();
  private readonly backend: ClusterBackend;
  /** As in etcd, a watch that was compacted keeps its id until the client cancels it. */
  private readonly watches = new Map<bigint, EtcdWatch>();
  private nextId = 0n;

  constructor(
    readonly user: UserContext,
    readonly stream: Stream,
  ) {
    this.backend = user.backend;
  }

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
    const query = {
      range: { start: key.length > 0 ? copyBytes(key) : SMALLEST_KEY, end: copyBytes(rangeEnd) },
      previous,
    };
    const { revision, denial } = await this.presentFor(query);
    if (stream.isOver) return;
    const header = backend.header(revision);
    const refusal =
      startRevision < 0n ? etcdError('compacted').message : (denial ?? this.refusalOf(request, query.range));
    if (refusal) return stream.send(refused(header, refusal));

    const watchId = request.watchId || this.freeId();
    const fromRevision = startRevision === 0n ? revision + 1 : clamped(startRevision);
    const options = { fromRevision, filters: [...new Set(filters)], fragment, progressNotify };
    stream.send({ header, watchId, created: true });
    this.watches.set(watchId, new EtcdWatch(this, watchId, query, options));
  }

  /** One read tests the key's rights, and gives the revision that the watch starts after. */
  private async presentFor(query: WatchQuery): Promise<{ revision: number; denial?: string }> {
    const { backend, stream, user } = this;
    if (user.watches.isUpToDate(query)) return { revision: backend.latestRevision };
    // An outage must not end the stream: Go's client would give up all its watches.
    const { result, revision } = await retryInOutage(stream.signal, () => backend.submit(probeOf(query.range), stream));
    return result.type === 'failure' ? { revision, denial: reasonOf(errorOfFailure(result)) } : { revision };
  }

  private refusalOf({ watchId }: WatchCreateRequest, range: KeyRange): string | undefined {
    if (isEmptyRange(range)) return 'mvcc: watcher range is empty';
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
    const { backend, stream, watches } = this;
    const present = await retryInOutage(stream.signal, () => backend.revision(stream));
    // A client would resume a watch of the future from the revision that it is told, and so too early.
    if ([...watches.values()].some(({ isOver, sentThrough }) => !isOver && sentThrough > backend.latestRevision))
      return;
    await this.barrier.align(watches.values(), present, (revision) => {
      stream.send({ header: backend.header(revision), watchId: NO_WATCH });
    });
  }
}

/** For a client that is not let in. Some fetch a new token only when a watch is cancelled for want of one. */
export async function refuseWatch(stream: Stream, error: unknown): Promise<void> {
  const { createRequest } = await stream.onlyRequest();
  if (createRequest) stream.send(refused({}, reasonOf(error)));
}

function refused(header: Header, cancelReason: string): WatchResponse {
  return { header, watchId: NO_WATCH, created: true, canceled: true, cancelReason };
}
