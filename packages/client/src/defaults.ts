// The defaults that must outlast a failover, which takes longer the higher Δ and t are.
import { leaseMarginMs, type Settings } from '@strongkv/wire';
import { CLIENT_LIMITS } from './limits.js';

/** Room for a busy machine. */
const SLACK = 1.5;
/** A lease is renewed when a third of its assured time has passed. */
const LEFT_AT_RENEWAL = 2 / 3;

/** With a sender that hangs: the handover, the timeout, the new sender's wait, and a block through all of its phases. */
function failoverMs({ faults, deltaMs }: Settings): number {
  return (8 * faults + 20) * deltaMs;
}

const wholeSeconds = (ms: number): number => 1000 * Math.ceil(ms / 1000);

export function defaultTimeoutMs(settings: Settings): number {
  return Math.max(CLIENT_LIMITS.defaultTimeoutMs, wholeSeconds(SLACK * failoverMs(settings)));
}

export function defaultLockTtlMs(settings: Settings): number {
  const neededMs = leaseMarginMs(settings) + (SLACK * failoverMs(settings)) / LEFT_AT_RENEWAL;
  return Math.max(CLIENT_LIMITS.lockTtlMs, wholeSeconds(neededMs));
}
