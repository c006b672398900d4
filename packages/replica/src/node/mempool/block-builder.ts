import type { OpenedRequest } from '@strongkv/wire';
import { BLOCK_CAPACITY } from '../../limits.js';
import { BacklogCounter } from './backlog-limiter.js';
import { roomCostOf } from './request-cost.js';

type Flows = Iterable<readonly [flow: string, requests: Iterable<OpenedRequest>]>;

interface FlowCursor {
  /** What its flow has cost, with what it has been given of this block. */
  rank: number;
  request: OpenedRequest;
  readonly rest: Iterator<OpenedRequest>;
}

/** Picks up to a block's worth of requests, in the order in which they should run: the block's work may not last. */
export class BlockBuilder {
  private readonly counter = new BacklogCounter(BLOCK_CAPACITY);
  private readonly taken = new Set<OpenedRequest>();

  /** `rankOf` gives what a flow has cost so far. Of equals, the one that comes first goes first. */
  constructor(private readonly rankOf: (flow: string, first: OpenedRequest) => number = () => 0) {}

  get isEmpty(): boolean {
    return this.taken.size === 0;
  }

  get requests(): OpenedRequest[] {
    return [...this.taken];
  }

  /**
   * Takes from the flow that has cost least, again and again. A flow stops at its first request that does not fit, or
   * small ones could pass a large one for ever.
   */
  fillFrom(flows: Flows, isEligible: (request: OpenedRequest) => boolean = () => true): this {
    const cursors = this.cursorsOf(flows);
    while (cursors.length > 0) {
      const next = cursors.reduce((least, each) => (each.rank < least.rank ? each : least));
      const { request } = next;
      const isWanted = !this.taken.has(request) && isEligible(request);
      const fits = !isWanted || this.counter.fits(request);
      if (isWanted && fits) {
        this.counter.count(request, 1);
        this.taken.add(request);
        next.rank += roomCostOf(request);
      }
      const following = fits ? next.rest.next().value : undefined;
      if (following) next.request = following;
      else cursors.splice(cursors.indexOf(next), 1);
    }
    return this;
  }

  /** No more flows than could have a place. */
  private cursorsOf(flows: Flows): FlowCursor[] {
    const cursors: FlowCursor[] = [];
    for (const [flow, requests] of flows) {
      const rest = requests[Symbol.iterator]();
      const request: OpenedRequest | undefined = rest.next().value;
      if (request) cursors.push({ rank: this.rankOf(flow, request), request, rest });
    }
    return cursors.sort((a, b) => a.rank - b.rank).slice(0, BLOCK_CAPACITY.requests);
  }
}
