import { STATE_LIMITS } from '@strongkv/state';
import { onTestFinished } from 'vitest';

const REAL = { ...STATE_LIMITS };

/** Lets a few keys stand for very many, until the test ends. */
export function scaleLimits(limits: Partial<Record<keyof typeof STATE_LIMITS, number>>): void {
  Object.assign(STATE_LIMITS, limits);
  onTestFinished(() => void Object.assign(STATE_LIMITS, REAL));
}
