// A renewal cannot overtake the large frames on a link, and its lease may not last until they are through. So while
// the links are congested, renewals take a second connection. It is safe to send one on both.
import type { Command } from '@strongkv/wire';
import type { Agreed, Terms } from '../core/ports.js';
import { DeadlineTimer, now } from '../deadline-timer.js';
import { CLIENT_LIMITS } from '../limits.js';

export interface Route {
  /** How long a frame now waits behind others. */
  readonly lagMs: number;
  send(command: Command, terms: Terms): Promise<Agreed>;
  close(): void;
}

export class RenewalConnection {
  /** For each renewal that has only taken the main route, what sends it on the other. */
  private readonly waiting = new Set<() => void>();
  private readonly review = new DeadlineTimer(() => this.divertIfCongested());
  private readonly idle = new DeadlineTimer(() => this.closeSpare());
  private spare: Route | undefined;

  constructor(
    private readonly main: Route,
    private readonly openSpare: () => Route,
  ) {}

  renew(command: Command, terms: Terms): Promise<Agreed> {
    return new Promise((resolve, reject) => {
      // The spare connection may be refused, or reach only some honest replicas, so the main one is always tried too.
      const divert = (): void => void this.useSpare().send(command, terms).then(resolve, ignore);
      if (this.spare && this.isCongested) divert();
      else {
        if (this.waiting.size === 0) this.review.set(now() + CLIENT_LIMITS.bypass.reviewMs);
        this.waiting.add(divert);
      }
      void this.main
        .send(command, terms)
        .then(resolve, reject)
        .finally(() => {
          this.waiting.delete(divert);
          if (this.waiting.size === 0) this.review.clear();
        });
    });
  }

  close(): void {
    this.review.clear();
    this.closeSpare();
  }

  private get isCongested(): boolean {
    return this.main.lagMs >= CLIENT_LIMITS.bypass.lagMs;
  }

  private divertIfCongested(): void {
    if (!this.isCongested) return this.review.set(now() + CLIENT_LIMITS.bypass.reviewMs);
    for (const divert of this.waiting) divert();
    this.waiting.clear();
  }

  private useSpare(): Route {
    this.idle.set(now() + CLIENT_LIMITS.bypass.idleMs);
    this.spare ??= this.openSpare();
    return this.spare;
  }

  private closeSpare(): void {
    this.idle.clear();
    this.spare?.close();
    this.spare = undefined;
  }
}

function ignore(): void {}
