// What `lock` and `elect` share: waiting for a turn until told to stop, and holding it until then.

import type { Lock } from '@strongkv/client';
import { messageOf } from '@strongkv/wire';
import { Option } from 'commander';
import { exactBytes } from '../../options/keys.js';
import { duration } from '../../options/parsers.js';
import { UsageError } from '../../process/failure.js';
import { aborted } from '../../process/signals.js';

export const ttlOption = (): Option =>
  new Option(
    '--ttl <duration>',
    'how long it outlives this process (default: 10s, or enough for a failover)',
  ).argParser(duration);

export function checkName(name: string): void {
  if (name === '') throw new UsageError('the name is empty: give one of at least one character');
  exactBytes(name, 'the name', 'choose another');
}

export function lostError(what: string, { signal }: Pick<Lock, 'signal'>): Error {
  return new Error(`lost ${what}: ${messageOf(signal.reason)}`, { cause: signal.reason });
}

/** Throws if it is lost before `stop` aborts. */
export async function holdUntil(stop: AbortSignal, what: string, held: Pick<Lock, 'signal'>): Promise<void> {
  await Promise.race([aborted(stop), aborted(held.signal)]);
  if (held.signal.aborted) throw lostError(what, held);
}
