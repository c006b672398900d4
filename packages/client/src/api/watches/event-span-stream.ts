// A watch's spans as an async iterator. It reads a bounded way ahead, and then asks for nothing until its reader does.
import type { StrongKvError } from '@strongkv/wire';
import { onAbort } from '../../abort.js';
import { type Span, type WatchPoller, weightOf } from '../../core/watches/watch-poller.js';
import type { SpanQuery } from '../../core/watches/watch-registry.js';
import { aborted, unavailable } from '../../errors.js';
import { CLIENT_LIMITS } from '../../limits.js';
import type { ClusterConnection } from '../../links/cluster-connection.js';

/** Starts as it is made, and lasts until it fails, is closed, or its signal aborts, which makes it throw. */
export class EventSpanStream implements AsyncIterableIterator<Span> {
  private readonly poller: WatchPoller;
  private readonly stopListening: (() => void) | undefined;
  private unread: Span[] = [];
  private unreadWeight = 0;
  private ending: { readonly error?: StrongKvError } | undefined;
  private waiting: (() => void)[] = [];

  constructor(
    private readonly connection: ClusterConnection,
    query: SpanQuery,
    signal?: AbortSignal,
  ) {
    if (signal?.aborted) throw unavailable(aborted(signal.reason));
    this.poller = connection.core.watch(query, {
      onSpan: (span) => this.add(span),
      onEnd: (error) => this.end({ error }),
    });
    this.stopListening = signal && onAbort(signal, () => this.drop({ error: unavailable(aborted(signal.reason)) }));
  }

  /** Has the spans reach this revision without waiting for an event. The store must have reached it. */
  reach(revision: number): void {
    this.poller.reach(revision);
  }

  askTurn(): void {
    this.poller.askTurn();
  }

  /** The spans that came before a failure are read before it is thrown. */
  async next(): Promise<IteratorResult<Span, undefined>> {
    while (this.unread.length === 0 && !this.ending) await new Promise<void>((wake) => this.waiting.push(wake));
    const resumed = this.ending ? undefined : this.connection.resumed;
    if (resumed) return resumed.then(() => this.next());
    const span = this.unread.shift();
    if (span) {
      this.unreadWeight -= weightOf(span.events);
      if (this.hasRoom) this.poller.resume();
      return { done: false, value: span };
    }
    const error = this.ending?.error;
    this.close();
    if (error) throw error;
    return { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<Span, undefined>> {
    this.close();
    return { done: true, value: undefined };
  }

  /** Ends the iteration without an error, also one that is waiting. */
  close(): void {
    this.drop({});
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  private get hasRoom(): boolean {
    return this.unreadWeight < CLIENT_LIMITS.watchAheadBytes;
  }

  private add(span: Span): boolean {
    // An empty span says nothing that the next does not, so they never pile up.
    const last = this.unread.at(-1);
    if (last?.events.length === 0 && !last.turn) this.unread.pop();
    this.unread.push(span);
    this.unreadWeight += weightOf(span.events);
    this.wake();
    return this.hasRoom;
  }

  private drop(ending: { readonly error?: StrongKvError }): void {
    this.poller.close();
    this.stopListening?.();
    this.unread = [];
    this.end(ending);
  }

  private end(ending: { readonly error?: StrongKvError }): void {
    this.ending = ending;
    this.wake();
  }

  private wake(): void {
    for (const wake of this.waiting.splice(0)) wake();
  }
}
