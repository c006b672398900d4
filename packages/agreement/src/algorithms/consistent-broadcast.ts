import { range } from '../graph/graph.js';
import { type Incoming, type Outgoing, toEach } from '../protocol.js';
import { canonicalText, type Encode, tryEncode } from '../values.js';

/** The statement that `origin` broadcast `value` in `round`. */
export interface Claim<Value> {
  readonly origin: number;
  readonly round: number;
  readonly value: Value;
}

export interface EchoMessage<Value> extends Claim<Value> {
  readonly type: 'init' | 'echo';
}

export interface ConsistentBroadcastOptions<Value> {
  readonly n: number;
  readonly t: number;
  readonly id: number;
  /** Which claims may be made at all. Memory grows with their number, so admit few. */
  readonly admits: (claim: Claim<Value>) => boolean;
  readonly encode?: Encode<Value>;
}

interface Tally {
  readonly echoers: Set<number>;
  echoed: boolean;
}

/**
 * Srikanth and Toueg's stand-in for signatures, for n > 3t. All correct processors accept a correct origin's claim by
 * the end of the next round, and none that it did not make. What one of them accepts, all accept a round later.
 */
export class ConsistentBroadcast<Value> {
  private readonly tallies = new Map<string, Tally>();
  private readonly claims = new Map<string, Claim<Value>>();
  private pending: EchoMessage<Value>[] = [];

  constructor(private readonly options: ConsistentBroadcastOptions<Value>) {}

  get accepted(): readonly Claim<Value>[] {
    return [...this.claims.values()];
  }

  /** Call it just before `round` is sent. */
  broadcast(value: Value, round: number): void {
    this.pending.push({ type: 'init', origin: this.options.id, round, value });
  }

  send(): Outgoing<EchoMessage<Value>>[] {
    const others = range(this.options.n).filter((id) => id !== this.options.id);
    return this.pending.flatMap((message) => toEach(others, message));
  }

  receive(round: number, inbox: readonly Incoming<EchoMessage<Value>>[]): void {
    const own = this.pending.map((message) => ({ from: this.options.id, message }));
    this.pending = [];
    for (const { from, message } of [...own, ...inbox]) {
      const key = tryEncode((claim) => this.keyOf(claim), message);
      if (key !== undefined && this.isAllowed(message, from, round)) this.count(key, message, from);
    }
  }

  private keyOf({ origin, round, value }: Claim<Value>): string {
    return `${origin} ${round} ${(this.options.encode ?? canonicalText)(value)}`;
  }

  private isAllowed(message: EchoMessage<Value>, from: number, now: number): boolean {
    const { type, origin, round } = message;
    if (!Number.isInteger(origin) || origin < 0 || origin >= this.options.n) return false;
    if (!Number.isInteger(round) || round < 1 || !this.options.admits(message)) return false;
    return type === 'init' ? origin === from && round === now : type === 'echo' && round < now;
  }

  private count(key: string, { type, origin, round, value }: EchoMessage<Value>, from: number): void {
    const { n, t } = this.options;
    const tally = this.tallies.get(key) ?? { echoers: new Set(), echoed: false };
    this.tallies.set(key, tally);
    if (type === 'echo') tally.echoers.add(from);
    if (!tally.echoed && (type === 'init' || tally.echoers.size > t)) {
      tally.echoed = true;
      this.pending.push({ type: 'echo', origin, round, value });
    }
    if (tally.echoers.size >= n - t) this.claims.set(key, { origin, round, value });
  }
}
