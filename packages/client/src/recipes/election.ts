// An election is a lock whose keys carry the candidates' values.
import { copyBytes } from '@strongkv/wire';
import { bytesOf, optionsOf } from '../api/arguments.js';
import { termsOf, WAIT_OPTIONS } from '../api/call-runner.js';
import { ASYNC_DISPOSE } from '../api/disposal.js';
import type { Election, Entry, Leadership, WaitOptions } from '../types/index.js';
import { waitForTurn } from './lock.js';
import { keyDeleted, type LockContender } from './lock-contender.js';
import type { LockQueue } from './lock-queue.js';
import { watchFirst } from './observe-leaders.js';

export function electionOf(queue: LockQueue): Election {
  return {
    async campaign(value, options) {
      return leadershipOf(queue, await waitForTurn(queue, copyBytes(bytesOf(value, 'value')), options));
    },
    async leader(options) {
      return queue.readFirst(checked(options));
    },
    observe: (options) => observe(queue, checked(options)),
  };
}

function checked(options: WaitOptions | undefined): WaitOptions {
  termsOf(optionsOf(options, WAIT_OPTIONS), Infinity);
  return { ...options };
}

function leadershipOf(queue: LockQueue, contender: LockContender): Leadership {
  const { key, token, held, signal, lease } = contender;
  return {
    ...{ key, token, held, signal },
    async proclaim(value, options) {
      signal.throwIfAborted();
      const { succeeded } = await queue.kv.txn({ compare: [held], success: [{ put: { key, value, lease } }] }, options);
      if (!succeeded) throw keyDeleted();
    },
    resign: (options) => contender.leave(options),
    [ASYNC_DISPOSE]: () => contender.abandon(),
  };
}

async function* observe(queue: LockQueue, options: WaitOptions): AsyncGenerator<Entry | undefined> {
  const { signal } = options;
  try {
    let shown: { readonly leader: Entry | undefined } | undefined;
    for await (const leader of watchFirst(queue, options)) {
      if (shown && leader?.key === shown.leader?.key && leader?.modRevision === shown.leader?.modRevision) continue;
      shown = { leader };
      yield leader;
    }
  } catch (error) {
    if (!signal?.aborted && !queue.kv.connection.closed.aborted) throw error;
  }
}
