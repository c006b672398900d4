import type { Head } from '@strongkv/state';
import { REPLICA_LIMITS } from '../../limits.js';

/** A peer's replica number, or a client's session. */
export type PinHolder = number | string;

interface Pin {
  readonly height: number;
  /** The end of the pin, however busy its holder is. */
  readonly untilLogBytes: number;
  untilMs: number;
}

/**
 * A snapshot that somebody is fetching stays, with the log after it, though a newer one is certified. Otherwise a
 * transfer under load could be overtaken again and again. A pin is limited, so a liar cannot stop the pruning.
 */
export class SnapshotPins {
  private readonly pins = new Map<PinHolder, Pin>();

  /** Each holder has one. Asking again for the same snapshot does not extend its limit. */
  pin(holder: PinHolder, height: number, head: Head, nowMs: number): void {
    const { pins, pinLogBytes, pinStateSizes } = REPLICA_LIMITS;
    const held = this.pins.get(holder);
    const hasRoom = held !== undefined || typeof holder === 'number' || this.pins.size < pins;
    if (held?.height === height || !hasRoom) return;
    const untilLogBytes = head.logBytes + Math.max(pinLogBytes, pinStateSizes * head.usedBytes);
    this.pins.set(holder, { height, untilLogBytes, untilMs: nowMs });
    this.renew(holder, nowMs);
  }

  renew(holder: PinHolder, nowMs: number): void {
    const pin = this.pins.get(holder);
    if (pin) pin.untilMs = nowMs + REPLICA_LIMITS.pinIdleMs;
  }

  end(holder: PinHolder): void {
    this.pins.delete(holder);
  }

  /** The heights of the snapshots that are still pinned. */
  heights(head: Head, nowMs: number): number[] {
    for (const [holder, { untilMs, untilLogBytes }] of this.pins) {
      if (nowMs > untilMs || head.logBytes > untilLogBytes) this.end(holder);
    }
    return [...this.pins.values()].map(({ height }) => height);
  }
}
