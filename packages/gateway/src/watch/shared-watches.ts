// Each watch on the replicas costs signatures for every span. So the watches of one range share a feed: a single watch
// on the replicas. One that starts in the past has a feed of its own, until it has caught up with another.
import type { Span, SpanQuery, WatchPoller } from '@strongkv/client';
import type { StrongKvError } from '@strongkv/wire';
import type { ClusterBackend } from '../cluster-backend.js';
import { nameOfRange } from '../kv/key-ranges.js';
import { GATEWAY_LIMITS } from '../limits.js';

export type WatchQuery = Pick<SpanQuery, 'range' | 'previous'>;

/** A feed waits for nobody. A listener that cannot keep up must close, and open again later. */
export interface FeedListener {
  onSpan(span: Span): void;
  /** Called at most once, and not after `close`. */
  onEnd(error: StrongKvError): void;
}

export interface Subscription {
  /** Asks for spans up to this revision without waiting for an event. The store must have reached it. */
  reach(revision: number): void;
  close(): void;
}

interface Subscriber {
  readonly listener: FeedListener;
  /** The first revision that it has not been given. */
  next: number;
  awaited: number;
  feed?: Feed | undefined;
}

interface Feed {
  readonly query: WatchQuery;
  readonly poller: WatchPoller;
  readonly subscribers: Set<Subscriber>;
  /** The first revision that it has not given. */
  next: number;
  /** Until it is past this revision, it is replaying history, which others should not have to wait for. */
  readonly openedAt: number;
}

const nameOf = ({ range, previous }: WatchQuery): string => `${previous} ${nameOfRange(range)}`;

/** All subscribers that get the same events get the same array, by which they share the work of encoding it. */
export function eventsWhere<Event>(events: readonly Event[], isWanted: (event: Event) => boolean): readonly Event[] {
  return events.every(isWanted) ? events : events.filter(isWanted);
}

export class SharedWatches {
  subscribers = 0;
  private readonly feeds = new Map<string, Set<Feed>>();

  constructor(private readonly backend: ClusterBackend) {}

  /**
   * Whether a watch may start at the latest revision that the gateway has seen, without a read. A feed shows that the
   * key may watch the range, and that no event in it is missing from that revision but those on their way.
   */
  isUpToDate(query: WatchQuery): boolean {
    const { revisionAgeMs, latestRevision } = this.backend;
    return revisionAgeMs < GATEWAY_LIMITS.freshRevisionMs && this.feedFor(query, latestRevision + 1) !== undefined;
  }

  open(query: WatchQuery, fromRevision: number, listener: FeedListener): Subscription {
    const subscriber: Subscriber = { listener, next: fromRevision, awaited: 0 };
    this.join(subscriber, this.feedFor(query, fromRevision) ?? this.openFeed(query, fromRevision));
    return {
      reach(revision) {
        subscriber.awaited = Math.max(subscriber.awaited, revision);
        subscriber.feed?.poller.reach(revision);
      },
      close: () => this.leave(subscriber),
    };
  }

  private feedFor(query: WatchQuery, next: number, other?: Feed): Feed | undefined {
    for (const feed of this.feeds.get(nameOf(query)) ?? []) {
      if (feed !== other && (feed.next === next || (feed.next < next && feed.next > feed.openedAt))) return feed;
    }
    return undefined;
  }

  private openFeed(query: WatchQuery, next: number): Feed {
    const { kv, latestRevision: openedAt } = this.backend;
    const poller = kv.connection.core.watch(
      { ...query, fromRevision: next },
      { onSpan: (span) => this.onSpan(feed, span), onEnd: (error) => this.onEnd(feed, error) },
    );
    const feed: Feed = { query, poller, subscribers: new Set(), next, openedAt };
    const name = nameOf(query);
    this.feeds.set(name, (this.feeds.get(name) ?? new Set<Feed>()).add(feed));
    return feed;
  }

  private closeFeed(feed: Feed): void {
    const name = nameOf(feed.query);
    const others = this.feeds.get(name);
    if (others?.delete(feed) && others.size === 0) this.feeds.delete(name);
    feed.poller.close();
  }

  private join(subscriber: Subscriber, feed: Feed): void {
    this.leave(subscriber);
    subscriber.feed = feed;
    feed.subscribers.add(subscriber);
    this.subscribers++;
    if (subscriber.awaited >= subscriber.next) feed.poller.reach(subscriber.awaited);
  }

  private leave(subscriber: Subscriber): void {
    const { feed } = subscriber;
    if (!feed) return;
    subscriber.feed = undefined;
    feed.subscribers.delete(subscriber);
    this.subscribers--;
    if (feed.subscribers.size === 0) this.closeFeed(feed);
  }

  private onSpan(feed: Feed, { events, revision }: Span): boolean {
    this.backend.noteRevision(revision);
    feed.next = revision + 1;
    for (const subscriber of feed.subscribers) {
      const { next, listener } = subscriber;
      if (next > revision) continue;
      subscriber.next = revision + 1;
      listener.onSpan({ events: eventsWhere(events, ({ entry }) => entry.modRevision >= next), revision });
    }
    const other = this.feedFor(feed.query, feed.next, feed);
    if (other) for (const subscriber of feed.subscribers) this.join(subscriber, other);
    return feed.subscribers.size > 0;
  }

  /** A compaction that overtakes the feed may have spared a subscriber that starts later. */
  private onEnd(feed: Feed, error: StrongKvError): void {
    this.closeFeed(feed);
    for (const subscriber of feed.subscribers) {
      const { next, listener } = subscriber;
      if (error.code === 'COMPACTED' && next > feed.next) {
        this.join(subscriber, this.feedFor(feed.query, next) ?? this.openFeed(feed.query, next));
      } else {
        this.leave(subscriber);
        listener.onEnd(error);
      }
    }
  }
}
