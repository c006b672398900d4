// The events of one span in etcd's form, made once for all the watches that get them.
import type { KeyEvent } from '@strongkv/wire';
import { entryWeight } from '../calls/byte-limit.js';
import { GATEWAY_LIMITS } from '../limits.js';
import type { WatchEvent, WatchResponse } from '../messages.js';

type Part = Pick<WatchResponse, 'events' | 'fragment'>;

const weightOf = ({ kv, prevKv }: WatchEvent): number => entryWeight(kv) + (prevKv ? entryWeight(prevKv) : 0);

class EventBatch {
  readonly weight: number;
  readonly whole: { readonly events: readonly WatchEvent[] };
  private parts: readonly Part[] | undefined;

  constructor(events: readonly KeyEvent[]) {
    this.whole = {
      events: events.map(({ deleted, entry, previous }) => ({
        type: deleted ? 'DELETE' : 'PUT',
        kv: entry,
        prevKv: previous,
      })),
    };
    this.weight = this.whole.events.reduce((sum, event) => sum + weightOf(event), 0);
  }

  get fragments(): readonly Part[] {
    this.parts ??= this.weight <= GATEWAY_LIMITS.fragmentBytes ? [this.whole] : fragmentsOf(this.whole.events);
    return this.parts;
  }
}

function fragmentsOf(all: readonly WatchEvent[]): Part[] {
  const parts: Part[] = [];
  let events: WatchEvent[] = [];
  let bytes = 0;
  for (const event of all) {
    const weight = weightOf(event);
    if (events.length > 0 && bytes + weight > GATEWAY_LIMITS.fragmentBytes) {
      parts.push({ events, fragment: true });
      [events, bytes] = [[], 0];
    }
    events.push(event);
    bytes += weight;
  }
  return [...parts, { events }];
}

const batches = new WeakMap<readonly KeyEvent[], EventBatch>();

export function batchOf(events: readonly KeyEvent[]): EventBatch {
  const batch = batches.get(events) ?? new EventBatch(events);
  batches.set(events, batch);
  return batch;
}
