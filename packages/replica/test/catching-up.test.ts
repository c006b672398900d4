// What a liar can and cannot do to a replica that is behind, or that serves one.

import type { Head } from '@strongkv/state';
import { describe, expect, it } from 'vitest';
import { REPLICA_LIMITS } from '../src/limits.js';
import { PrunedLogDetector } from '../src/node/catch-up/pruned-log-detector.js';
import { SnapshotPins } from '../src/node/snapshots/snapshot-pins.js';

const DELTA_MS = 100;
const PATIENCE_MS = 30 * DELTA_MS;
const [LIAR, HONEST] = [1, 2];

describe('the log counts as beyond reach', () => {
  const isCutOff = (
    shortage: PrunedLogDetector,
    nowMs: number,
    completeHeight: number,
    committedHeight = 10_000,
  ): boolean => shortage.isCutOff({ circle: [LIAR, HONEST], completeHeight, committedHeight }, nowMs, DELTA_MS);

  it('at once when all peers have pruned it, and never while none has', () => {
    const shortage = new PrunedLogDetector();
    expect([0, 100 * PATIENCE_MS].map((nowMs) => isCutOff(shortage, nowMs, 5))).toEqual([false, false]);
    for (const peer of [LIAR, HONEST]) shortage.onAnswer(peer, 6, false);
    expect([5, 6].map((height) => isCutOff(shortage, 100 * PATIENCE_MS, height))).toEqual([true, false]);
  });

  it("not on a liar's word, while an honest peer serves it", () => {
    const shortage = new PrunedLogDetector();
    shortage.onAnswer(LIAR, 9000, false);
    for (let round = 0; round < 100; round++) {
      expect(isCutOff(shortage, round * 2 * DELTA_MS, round * 64)).toBe(false);
      shortage.onAnswer(HONEST, 0, true);
    }
  });

  it('not because we were paused', () => {
    const shortage = new PrunedLogDetector();
    shortage.onAnswer(LIAR, 9000, false);
    expect([0, 100 * PATIENCE_MS].map((nowMs) => isCutOff(shortage, nowMs, 5))).toEqual([false, false]);
  });

  it.each([
    ['is silent', 0, 10_000],
    ['trickles it', 1, 10_000],
    ['gives one full answer', 64, 10_000],
    ['serves it more slowly than it grows', 64, 10_100],
  ])('after a while, if the one peer that does not deny it %s', (_name, served, committedHeight) => {
    const shortage = new PrunedLogDetector();
    shortage.onAnswer(HONEST, 9000, false);
    expect(isCutOff(shortage, 0, 0)).toBe(false);
    shortage.onAnswer(LIAR, 0, served === 64);
    for (let nowMs = DELTA_MS; nowMs < PATIENCE_MS; nowMs += DELTA_MS) {
      expect(isCutOff(shortage, nowMs, served, committedHeight)).toBe(false);
    }
    expect(isCutOff(shortage, PATIENCE_MS, served, committedHeight)).toBe(true);
  });
});

describe('a loan', () => {
  const { loanIdleMs, loanLogBytes } = REPLICA_LIMITS;
  const at = (logBytes: number): Head => ({ logBytes, usedBytes: 0 }) as Head;

  it('lasts while it is used, and ends when it is not', () => {
    const loans = new SnapshotPins();
    loans.lend(HONEST, 7, at(0), 0);
    loans.renew(HONEST, loanIdleMs);
    expect([0, 1].map((lateMs) => loans.heights(at(0), 2 * loanIdleMs + lateMs))).toEqual([[7], []]);
  });

  it('ends when the log has grown by its limit, however often it is asked for', () => {
    const loans = new SnapshotPins();
    for (const logBytes of [0, loanLogBytes]) loans.lend(LIAR, 7, at(logBytes), 0);
    expect([0, 1].map((more) => loans.heights(at(loanLogBytes + more), 0))).toEqual([[7], []]);
  });
});
