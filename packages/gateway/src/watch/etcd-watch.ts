// One watch. It never holds an event: what it may not send now, it drops, and fetches again later.
import { status } from '@grpc/grpc-js';
import { CompactedError, type Span, type SpanQuery, type WatchPoller } from '@strongkv/client';
import type { KeyEvent, StrongKvError } from '@strongkv/wire';
import type { ClusterBackend } from '../cluster-backend.js';
import { toEtcdError } from '../errors.js';
import { entryWeight } from '../grpc/byte-limit.js';
import type { DuplexStream } from '../grpc/duplex-stream.js';
import { GATEWAY_LIMITS } from '../limits.js';
import type { WatchCreateRequest, WatchEvent, WatchRequest, WatchResponse } from '../messages.js';
import type { ProgressBarrier } from './progress-barrier.js';

/** What the watches of one stream share. */
export interface WatchContext {
  readonly backend: ClusterBackend;
  readonly stream: DuplexStream<WatchRequest, WatchResponse>;
  readonly barrier: ProgressBarrier;
}

const weightOf = ({ entry, previous }: KeyEvent): number => entryWeight(entry) + (previous ? entryWeight(previous) : 0);

export class EtcdWatch {
  /** Every event up to the end of this revision has been sent. */
  sentThrough: number;
  isOver = false;
  private poller: WatchPoller | undefined;
  private wasQuiet = true;

  constructor(
    private readonly context: WatchContext,
    private readonly id: bigint,
    private readonly query: SpanQuery,
    private readonly options: Pick<WatchCreateRequest, 'filters' | 'fragment' | 'progressNotify'>,
  ) {
    this.sentThrough = query.fromRevision - 1;
    this.open();
  }

  /** Makes it catch up with a revision of the store without waiting for an event. */
  reach(revision: number): void {
    this.poller?.reach(revision);
  }

  /** Called at each interval. A watch that starts in the future has no progress to tell of. */
  notifyOfProgress(): void {
    const { backend, stream } = this.context;
    const hasBegun = this.sentThrough > 0 && this.sentThrough <= backend.latestRevision;
    if (this.options.progressNotify && this.wasQuiet && hasBegun && !this.isOver && !stream.isFull) {
      stream.send({ header: backend.header(this.sentThrough), watchId: this.id });
    }
    this.wasQuiet = true;
  }

  close(): void {
    this.isOver = true;
    this.poller?.close();
    this.context.barrier.noteProgress(this);
  }

  private open(): void {
    const { backend, stream, barrier } = this.context;
    if (this.isOver || stream.isOver) return;
    this.poller = backend.kv.connection.core.watch(
      { ...this.query, fromRevision: this.sentThrough + 1 },
      { onSpan: (span) => this.onSpan(span), onEnd: (error) => this.onEnd(error) },
    );
    if (barrier.isActive) this.reach(barrier.revision);
  }

  private onSpan(span: Span): boolean {
    const { backend, stream, barrier } = this.context;
    backend.noteRevision(span.revision);
    const { filters } = this.options;
    const events = span.events.filter(({ deleted }) => !filters.includes(deleted ? 'NODELETE' : 'NOPUT'));
    if (events.length > 0 && stream.isFull) return this.suspend(stream.drained());
    if (stream.isTooLargeNow(events.reduce((sum, event) => sum + weightOf(event), 0))) {
      return this.suspend(stream.untilRoom());
    }
    const due = events.filter(({ entry }) => entry.modRevision <= barrier.revision);
    const isCut = due.length < events.length;
    if (due.length > 0) this.send(due, Math.min(span.revision, barrier.revision));
    this.sentThrough = Math.max(this.sentThrough, isCut ? barrier.revision : span.revision);
    barrier.noteProgress(this);
    return isCut ? this.suspend(barrier.released) : true;
  }

  private suspend(until: Promise<void>): false {
    this.poller?.close();
    this.poller = undefined;
    until.then(() => this.open()).catch((error: unknown) => this.context.stream.fail(error));
    return false;
  }

  private send(events: readonly KeyEvent[], revision: number): void {
    const { backend, stream, barrier } = this.context;
    const head = { header: backend.header(revision), watchId: this.id };
    let part: WatchEvent[] = [];
    let bytes = 0;
    for (const event of events) {
      const { deleted, entry, previous } = event;
      const weight = weightOf(event);
      if (this.options.fragment && part.length > 0 && bytes + weight > GATEWAY_LIMITS.fragmentBytes) {
        stream.send({ ...head, events: part, fragment: true });
        [part, bytes] = [[], 0];
      }
      part.push({ type: deleted ? 'DELETE' : 'PUT', kv: entry, prevKv: previous });
      bytes += weight;
    }
    stream.send({ ...head, events: part });
    barrier.noteSent(revision);
    this.wasQuiet = false;
  }

  private onEnd(error: StrongKvError): void {
    const { backend, stream } = this.context;
    const why =
      error instanceof CompactedError ? { compactRevision: error.compactRevision } : { cancelReason: reasonOf(error) };
    // No revision: a client would take it for the one that the watch has reached.
    stream.send({ header: backend.header(0), watchId: this.id, canceled: true, ...why });
    this.close();
  }
}

/** etcd gives a status as Go prints it. */
export function reasonOf(error: unknown): string {
  const { code, message } = toEtcdError(error);
  const name = status[code].toLowerCase().replace(/(?:^|_)(.)/g, (_, first: string) => first.toUpperCase());
  return `rpc error: code = ${name} desc = ${message}`;
}
