// How often a password may be guessed: from one address, and from all addresses together.
import { LRUCache } from 'lru-cache';

interface Rate {
  readonly burst: number;
  readonly intervalMs: number;
}

const FROM_ONE_ADDRESS: Rate = { burst: 10, intervalMs: 6000 };
const FROM_ALL_ADDRESSES: Rate = { burst: 100, intervalMs: 1000 };
const REMEMBERED = 10_000;

/** Whole, so that rounding never costs a guess. */
const nowMs = (): number => Math.floor(performance.now());

/** A token bucket, kept as the time at which it will be full again. */
class GuessBucket {
  private fullAtMs = 0;

  constructor(private readonly rate: Rate) {}

  get isEmpty(): boolean {
    return this.fullAtMs - nowMs() > (this.rate.burst - 1) * this.rate.intervalMs;
  }

  take(): void {
    this.fullAtMs = Math.max(this.fullAtMs, nowMs()) + this.rate.intervalMs;
  }

  giveBack(): void {
    this.fullAtMs -= this.rate.intervalMs;
  }
}

export interface Login {
  readonly name: string;
  /** Other names are throttled alike, or a refusal would tell them apart. But they may be forgotten. */
  readonly isUser: boolean;
  readonly address: string;
}

const idOf = ({ name, address }: Login): string => `${address} ${name}`;

export class LoginThrottle {
  private readonly byUser = new Map<string, GuessBucket>();
  private readonly byOtherName = new LRUCache<string, GuessBucket>({ max: REMEMBERED });
  /** Apart, or made-up names could push out the guesses at a user. */
  private readonly usersByAddress = new LRUCache<string, GuessBucket>({ max: REMEMBERED });
  private readonly othersByAddress = new LRUCache<string, GuessBucket>({ max: REMEMBERED });
  /** Where a user has logged in before, guesses from elsewhere do not lock it out. */
  private readonly proven = new LRUCache<string, true>({ max: REMEMBERED });

  allows(login: Login): boolean {
    return !this.bucketsOf(login).some(({ isEmpty }) => isEmpty);
  }

  /** A guess counts from its start, or many at once would all pass. Gives the function that takes it back. */
  count(login: Login): () => void {
    const buckets = this.bucketsOf(login);
    for (const bucket of buckets) bucket.take();
    return () => {
      for (const bucket of buckets) bucket.giveBack();
    };
  }

  noteSuccess(login: Login): void {
    this.proven.set(idOf(login), true);
  }

  private bucketsOf(login: Login): GuessBucket[] {
    const id = idOf(login);
    const byAddress = login.isUser ? this.usersByAddress : this.othersByAddress;
    const ofAddress = byAddress.get(id) ?? new GuessBucket(FROM_ONE_ADDRESS);
    const byName = login.isUser ? this.byUser : this.byOtherName;
    const ofName = byName.get(login.name) ?? new GuessBucket(FROM_ALL_ADDRESSES);
    byAddress.set(id, ofAddress);
    byName.set(login.name, ofName);
    return this.proven.has(id) ? [ofAddress] : [ofAddress, ofName];
  }
}
