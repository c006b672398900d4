/** Use below this share of a half-life is forgotten, which bounds the number of flows that are remembered. */
const FORGOTTEN = 1 / 4096;
/** In half-lives. A longer pause of our own is not held against the flow that it hit. */
const MAX_COST = 8;

/**
 * Queues, one for each flow, of which the one that has lately cost least goes first. A cost is known only afterwards,
 * so it is charged then. What a flow has used fades as any flow is served: a heavy one waits, but not for ever.
 */
export class FairQueue<Item> {
  /** Those with items, the longest waiting first. */
  readonly flows = new Map<string, Set<Item>>();
  /** Multiplied by `scale`, so that fading touches no entry. */
  private readonly used = new Map<string, number>();
  private scale = 1;

  /** `halfLife` is in the unit of the costs. */
  constructor(private readonly halfLife: number) {}

  get isEmpty(): boolean {
    return this.flows.size === 0;
  }

  /** The oldest item of the flow that has used least. It stays in the queue. */
  get first(): Item | undefined {
    let next: Set<Item> | undefined;
    let least = Number.POSITIVE_INFINITY;
    for (const [flow, items] of this.flows) {
      const used = this.used.get(flow) ?? 0;
      if (used < least) [next, least] = [items, used];
      if (used === 0) break;
    }
    return next?.values().next().value;
  }

  add(flow: string, item: Item): void {
    this.flows.set(flow, (this.flows.get(flow) ?? new Set<Item>()).add(item));
  }

  delete(flow: string, item: Item): void {
    const items = this.flows.get(flow);
    if (items?.delete(item) && items.size === 0) this.flows.delete(flow);
  }

  usedBy(flow: string): number {
    return (this.used.get(flow) ?? 0) / this.scale;
  }

  charge(flow: string, cost: number): void {
    const halfLives = Math.min(Math.max(cost / this.halfLife, FORGOTTEN), MAX_COST);
    this.scale *= 2 ** halfLives;
    this.used.set(flow, (this.used.get(flow) ?? 0) + halfLives * this.halfLife * this.scale);
    if (this.scale < 2) return;
    for (const [each, used] of this.used) {
      if (used / this.scale < FORGOTTEN * this.halfLife) this.used.delete(each);
      else this.used.set(each, used / this.scale);
    }
    this.scale = 1;
  }
}
