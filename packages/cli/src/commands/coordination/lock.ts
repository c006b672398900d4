import type { Lock, StoreClient } from '@strongkv/client';
import { messageOf, StrongKvError } from '@strongkv/wire';
import type { Command } from 'commander';
import { type ClientFlags, clientCommand, withServiceClient } from '../../options/connection.js';
import { duration, examples } from '../../options/parsers.js';
import { print, remark } from '../../output/print.js';
import { SilentExit } from '../../process/failure.js';
import { stopSignal } from '../../process/signals.js';
import { checkName, holdUntil, lostError, ttlOption } from './hold-lock.js';
import { runUnderLock } from './run-under-lock.js';

const DEFAULT_GRACE_MS = 1000;

interface LockFlags extends ClientFlags {
  readonly ttl?: number;
  readonly wait?: number | false;
  readonly grace?: number;
}

export function registerLock(program: Command): void {
  clientCommand(program, 'lock')
    .description(
      'wait for a lock, run a command while holding it, and exit with its status. The command finds the fencing token in $STRONGKV_LOCK_TOKEN, and is stopped if the lock is lost',
    )
    .summary('run a command while holding a lock')
    .usage('[options] <name> [-- command...]')
    .argument('<name>', 'the lock')
    .argument('[command...]', 'without one, print the token and hold the lock until Ctrl-C')
    .addOption(ttlOption())
    .option('--wait <duration>', 'fail if the lock is not free by then (default: no limit)', duration)
    .option('--no-wait', 'fail if the lock is not free now')
    .option('--grace <duration>', 'on a loss, the time from SIGTERM to SIGKILL (default: 1s)', duration)
    .addHelpText(
      'after',
      examples('strongkv lock migrate -- ./migrate.sh --all', 'strongkv lock nightly --no-wait -- ./report.sh'),
    )
    .action(lock);
}

async function lock(name: string, [program, ...args]: string[], flags: LockFlags): Promise<void> {
  checkName(name);
  await withServiceClient(flags, async (kv) => {
    const stop = stopSignal();
    const held = await acquire(kv, name, flags, stop);
    const { key, token } = held;
    try {
      if (program === undefined) {
        await print(flags, { key, token }, String(token));
        return await holdUntil(stop, 'the lock', held);
      }
      const env = { STRONGKV_LOCK_KEY: key, STRONGKV_LOCK_TOKEN: String(token) };
      const status = await runUnderLock(program, args, {
        env,
        lost: held.signal,
        graceMs: flags.grace ?? DEFAULT_GRACE_MS,
      });
      if (held.signal.aborted) throw lostError('the lock, and stopped the command', held);
      if (status !== 0) throw new SilentExit(status);
    } finally {
      if (!held.signal.aborted) await held.release().catch(warnNotReleased);
    }
  });
}

/** Only a warning, to keep the command's exit status. The lease will release the lock anyway. */
function warnNotReleased(error: unknown): void {
  remark(`The lock stays until its ttl is over, as it could not be released: ${messageOf(error)}`);
}

async function acquire(kv: StoreClient, name: string, { ttl, wait }: LockFlags, signal: AbortSignal): Promise<Lock> {
  const options = { ttlMs: ttl, timeoutMs: wait || undefined, signal };
  const held = await (wait === false ? kv.tryLock(name, options) : kv.lock(name, options)).catch((error: unknown) => {
    if (signal.aborted) throw new Error('stopped while waiting for the lock, so nothing was run');
    const isLate = error instanceof StrongKvError && error.reason === 'lock-timeout';
    throw isLate ? new Error('the lock was not free in time: raise --wait') : error;
  });
  if (!held) throw new Error('the lock is not free: try again later, or leave out --no-wait');
  return held;
}
