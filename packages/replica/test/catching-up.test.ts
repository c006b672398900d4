// What a liar can and cannot do to a replica that is behind, or that serves one.

import type { Head } from '@strongkv/state';
import { describe, expect, it } from 'vitest';
import { REPLICA_LIMITS } from '../src/limits.js';
import { PrunedLogDetector } from '../src/node/catch-up/pruned-log-detector.js';
import { SnapshotPins } from '../src/node/snapshots/snapshot-pins.js';

const DELTA_MS = 100;
const WAIT_MS = 30 * DELTA_MS;
const [LIAR, HONEST] = [1, 2];

describe('the log counts as beyond reach', () => {
  const isCutOff = (
    detector: PrunedLogDetector,
    nowMs: number,
    completeHeight: number,
    committedHeight = 10_000,
  ): boolean => detector.isCutOff({ linkedPeers: [LIAR, HONEST], completeHeight, committedHeight }, nowMs, DELTA_MS);

  it('at once when all peers have pruned it, and never while none has', () => {
    const detector = new PrunedLogDetector();
    expect([0, 100 * WAIT_MS].map((nowMs) => isCutOff(detector, nowMs, 5))).toEqual([false, false]);
    for (const peer of [LIAR, HONEST]) detector.onAnswer(peer, 6, false);
    expect([5, 6].map((height) => isCutOff(detector, 100 * WAIT_MS, height))).toEqual([true, false]);
  });

  it("not on a liar's word, while an honest peer serves it", () => {
    const detector = new PrunedLogDetector();
    detector.onAnswer(LIAR, 9000, false);
    for (let round = 0; round < 100; round++) {
      expect(isCutOff(detector, round * 2 * DELTA_MS, round * 64)).toBe(false);
      detector.onAnswer(HONEST, 0, true);
    }
  });

  it('not because we were paused', () => {
    const detector = new PrunedLogDetector();
    detector.onAnswer(LIAR, 9000, false);
    expect([0, 100 * WAIT_MS].map((nowMs) => isCutOff(detector, nowMs, 5))).toEqual([false, false]);
  });

  it.each([
    ['is silent', 0, 10_000],
    ['trickles it', 1, 10_000],
    ['gives one full answer', 64, 10_000],
    ['serves it more slowly than it grows', 64, 10_100],
  ])('after a while, if the one peer that does not deny it %s', (_name, served, committedHeight) => {
    const detector = new PrunedLogDetector();
    detector.onAnswer(HONEST, 9000, false);
    expect(isCutOff(detector, 0, 0)).toBe(false);
    detector.onAnswer(LIAR, 0, served === 64);
    for (let nowMs = DELTA_MS; nowMs < WAIT_MS; nowMs += DELTA_MS) {
      expect(isCutOff(detector, nowMs, served, committedHeight)).toBe(false);
    }
    expect(isCutOff(detector, WAIT_MS, served, committedHeight)).toBe(true);
  });
});

describe('a pin', () => {
  const { pinIdleMs, pinLogBytes } = REPLICA_LIMITS;
  const at = (logBytes: number): Head => ({ logBytes, usedBytes: 0 }) as Head;

  it('lasts while it is used, and ends when it is not', () => {
    const pins = new SnapshotPins();
    pins.pin(HONEST, 7, at(0), 0);
    pins.renew(HONEST, pinIdleMs);
    expect([0, 1].map((lateMs) => pins.heights(at(0), 2 * pinIdleMs + lateMs))).toEqual([[7], []]);
  });

  it('ends when the log has grown by its limit, however often it is asked for', () => {
    const pins = new SnapshotPins();
    for (const logBytes of [0, pinLogBytes]) pins.pin(LIAR, 7, at(logBytes), 0);
    expect([0, 1].map((more) => pins.heights(at(pinLogBytes + more), 0))).toEqual([[7], []]);
  });
});
