// An election is a lock whose keys carry the candidates' values.
import { copyBytes } from '@strongkv/wire';
import { bytesOf, optionsOf } from '../api/arguments.js';
import { termsOf, WAIT_OPTIONS } from '../api/call-runner.js';
import type { Election, Entry, Leadership, WaitOptions } from '../types/index.js';
import { waitForTurn } from './lock.js';
import { keyDeleted, type LockContender } from './lock-contender.js';
import type { LockQueue } from './lock-queue.js';
import { followFirst } from './observe-leaders.js';

export function electionOf(line: LockQueue): Election {
  return {
    async campaign(value, options) {
      return leadershipOf(line, await waitForTurn(line, copyBytes(bytesOf(value, 'value')), options));
    },
    async leader(options) {
      return line.readFirst(checked(options));
    },
    observe: (options) => observe(line, checked(options)),
  };
}

function checked(options: WaitOptions | undefined): WaitOptions {
  termsOf(optionsOf(options, WAIT_OPTIONS), Infinity);
  return { ...options };
}

function leadershipOf(line: LockQueue, place: LockContender): Leadership {
  const { key, token, held, signal, lease } = place;
  return {
    ...{ key, token, held, signal },
    async proclaim(value, options) {
      signal.throwIfAborted();
      const { succeeded } = await line.kv.txn({ compare: [held], success: [{ put: { key, value, lease } }] }, options);
      if (!succeeded) throw keyDeleted();
    },
    resign: (options) => place.leave(options),
  };
}

async function* observe(line: LockQueue, options: WaitOptions): AsyncGenerator<Entry | undefined> {
  const { signal } = options;
  try {
    let shown: { readonly leader: Entry | undefined } | undefined;
    for await (const leader of followFirst(line, options)) {
      if (shown && leader?.key === shown.leader?.key && leader?.modRevision === shown.leader?.modRevision) continue;
      shown = { leader };
      yield leader;
    }
  } catch (error) {
    if (!signal?.aborted && !line.kv.connection.closed.aborted) throw error;
  }
}
