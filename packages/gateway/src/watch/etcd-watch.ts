// One watch. It never holds an event: what it may not send now, it drops, and fetches again later.
import { CompactedError, type Span } from '@strongkv/client';
import type { KeyEvent, StrongKvError } from '@strongkv/wire';
import type { StreamCall } from '../calls/stream-call.js';
import { toEtcdError } from '../errors.js';
import type { WatchCreateRequest, WatchRequest, WatchResponse } from '../messages.js';
import { statusName } from '../status.js';
import type { UserContext } from '../user-context.js';
import { batchOf } from './event-batch.js';
import type { ProgressBarrier } from './progress-barrier.js';
import { eventsWhere, type Subscription, type WatchQuery } from './shared-watches.js';

/** What the watches of one stream share. */
export interface WatchContext {
  readonly user: UserContext;
  readonly stream: StreamCall<WatchRequest, WatchResponse>;
  readonly barrier: ProgressBarrier;
}

export interface WatchOptions extends Pick<WatchCreateRequest, 'filters' | 'fragment' | 'progressNotify'> {
  readonly fromRevision: number;
}

export class EtcdWatch {
  /** Every event up to the end of this revision has been sent. */
  sentThrough: number;
  isOver = false;
  private subscription: Subscription | undefined;
  private wasQuiet = true;
  /** It tells of its progress as soon as it has caught up. */
  private owesNotice = false;

  constructor(
    private readonly context: WatchContext,
    private readonly id: bigint,
    private readonly query: WatchQuery,
    private readonly options: WatchOptions,
  ) {
    this.sentThrough = options.fromRevision - 1;
    this.open();
  }

  /** Makes it catch up with a revision of the store without waiting for an event. */
  reach(revision: number): void {
    this.subscription?.reach(revision);
  }

  /** Called at each interval. A watch that starts in the future has no progress to tell of. */
  notifyOfProgress(): void {
    const { latestRevision } = this.context.user.backend;
    this.owesNotice = this.options.progressNotify && this.wasQuiet && !this.isOver;
    this.wasQuiet = true;
    if (!this.owesNotice) return;
    if (this.sentThrough < latestRevision) this.reach(latestRevision);
    else if (this.sentThrough === latestRevision) this.sendNotice();
  }

  close(): void {
    this.isOver = true;
    this.subscription?.close();
    this.context.barrier.noteProgress(this);
  }

  private open(): void {
    const { user, stream, barrier } = this.context;
    if (this.isOver || stream.isOver) return;
    this.subscription = user.watches.open(this.query, this.sentThrough + 1, {
      onSpan: (span) => this.onSpan(span),
      onEnd: (error) => this.onEnd(error),
    });
    if (barrier.isActive) this.reach(barrier.revision);
  }

  private onSpan(span: Span): void {
    const { stream, barrier } = this.context;
    const { filters } = this.options;
    const events = eventsWhere(span.events, ({ deleted }) => !filters.includes(deleted ? 'NODELETE' : 'NOPUT'));
    if (events.length > 0 && stream.isFull) return this.suspend(stream.drained());
    if (stream.isTooLargeNow(batchOf(events).weight)) return this.suspend(stream.untilRoom());
    const due = eventsWhere(events, ({ entry }) => entry.modRevision <= barrier.revision);
    const isCut = due.length < events.length;
    if (due.length > 0) this.send(due, Math.min(span.revision, barrier.revision));
    this.sentThrough = Math.max(this.sentThrough, isCut ? barrier.revision : span.revision);
    if (this.owesNotice) this.sendNotice();
    barrier.noteProgress(this);
    if (isCut) this.suspend(barrier.released);
  }

  private suspend(until: Promise<void>): void {
    this.subscription?.close();
    this.subscription = undefined;
    until.then(() => this.open()).catch((error: unknown) => this.context.stream.fail(error));
  }

  private send(events: readonly KeyEvent[], revision: number): void {
    const { user, stream, barrier } = this.context;
    const header = user.backend.header(revision);
    const batch = batchOf(events);
    for (const part of this.options.fragment ? batch.fragments : [batch.whole]) {
      stream.send({ header, watchId: this.id }, part);
    }
    barrier.noteSent(revision);
    this.wasQuiet = this.owesNotice = false;
  }

  private sendNotice(): void {
    const { user, stream } = this.context;
    if (!stream.isFull) stream.send({ header: user.backend.header(this.sentThrough), watchId: this.id });
    this.owesNotice = false;
  }

  private onEnd(error: StrongKvError): void {
    const { user, stream } = this.context;
    const why =
      error instanceof CompactedError ? { compactRevision: error.compactRevision } : { cancelReason: reasonOf(error) };
    // No revision: a client would take it for the one that the watch has reached.
    stream.send({ header: user.backend.header(0), watchId: this.id, canceled: true, ...why });
    this.close();
  }
}

/** etcd gives a status as Go prints it. */
export function reasonOf(error: unknown): string {
  const { code, message } = toEtcdError(error);
  return `rpc error: code = ${statusName(code)} desc = ${message}`;
}
