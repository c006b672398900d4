import { isMarginThin } from '@strongkv/wire';
import type { Delay } from './delay.js';

const QUIET_MS = 5 * 60_000;
const OWN = '';

/** Says when the margin to Δ is thin. Warnings are throttled for each peer apart, so that a slow one hides no other. */
export class MarginWarnings {
  private readonly quietUntilMs = new Map<string, number>();

  constructor(private readonly warn: (fields: object, message: string) => void) {}

  review({ ms, syncMs, pauseMs, peers }: Delay, deltaMs: number, nowMs: number): void {
    for (const [subject, untilMs] of this.quietUntilMs) if (nowMs >= untilMs) this.quietUntilMs.delete(subject);
    if (isMarginThin(ms, deltaMs)) {
      // Our own slowness is in every peer's figure, and is not theirs to answer for.
      const fields = { delayMs: Math.ceil(ms), syncMs: Math.ceil(syncMs), pauseMs: Math.ceil(pauseMs), deltaMs };
      return this.say(OWN, nowMs, fields, 'the margin to Δ is thin: speed up this replica, or raise Δ');
    }
    for (const { peer, ms: peerMs } of peers.filter((each) => isMarginThin(each.ms, deltaMs))) {
      const fields = { peer: peer.id, delayMs: Math.ceil(peerMs), deltaMs };
      this.say(peer.id, nowMs, fields, 'the margin to Δ is thin for a peer: look at it and its link, or raise Δ');
    }
  }

  private say(subject: string, nowMs: number, fields: object, message: string): void {
    if (this.quietUntilMs.has(subject)) return;
    this.quietUntilMs.set(subject, nowMs + QUIET_MS);
    this.warn(fields, message);
  }
}
