// Running the commands of one request, each all or nothing.
import type { Task } from '@strongkv/storage';
import { type Cluster, type Command, LIMITS, type Outcome, Outcomes, type Result, StrongKvError } from '@strongkv/wire';
import { grant, listGrants, revoke } from '../access/grants.js';
import { denied, loadCaller, type Permissions } from '../access/permissions.js';
import { inspectCheckpoints, requestCheckpoint } from '../cluster/checkpoints.js';
import { reconfigure } from '../cluster/reconfigure.js';
import { sealRevision } from '../history/change-log-writer.js';
import { compact } from '../history/compaction.js';
import { OVERHEAD_BYTES } from '../kv/entry-sizes.js';
import { runOperation } from '../kv/txn.js';
import { grantLease, inspectLease, listLeases, renewLease, revokeLease } from '../leases/leases.js';
import { STATE_LIMITS } from '../limits.js';
import { indexQueue, readQueue } from '../locks/queue-commands.js';
import type { PendingState } from '../rows/pending-state.js';
import { CommandContext } from './command-context.js';
import { CommandPostponed, failure } from './response.js';

/** Gives the encoded Outcomes. The first command is always tried, so a client that resends the skipped ones gets on. */
export function* runCommands(
  cluster: Cluster,
  state: PendingState,
  signer: Permissions,
  commands: readonly Command[],
): Task<Uint8Array> {
  const lastWork = Math.min(state.work + STATE_LIMITS.requestWork, STATE_LIMITS.blockWork);
  const outcomes: Outcome[] = [];
  let caller = signer;
  let replyBytes = 0;
  for (const command of commands) {
    let result: Result = { type: 'skipped' };
    if (outcomes.length === 0 || (replyBytes < LIMITS.replyBytes && state.work < lastWork)) {
      const context = new CommandContext(cluster, state, caller);
      result = yield* attempt(context, command);
      replyBytes += result.type === 'failure' ? result.message.length + OVERHEAD_BYTES : context.resultBytes;
      if (command.type === 'grant' || command.type === 'revoke') caller = yield* loadCaller(state, caller.publicKey);
    }
    outcomes.push({ revision: state.head.revision, result });
  }
  return Outcomes.encode({ outcomes });
}

function* attempt(context: CommandContext, command: Command): Task<Result> {
  try {
    return yield* context.state.atomically(run(context, command));
  } catch (error) {
    if (error instanceof CommandPostponed) return { type: 'skipped' };
    if (!(error instanceof StrongKvError)) throw error;
    return { type: 'failure', code: error.code, message: error.message, reason: error.reason ?? '' };
  }
}

function* run(context: CommandContext, command: Command): Task<Result> {
  const { cluster, state } = context;
  if (command.type === 'reconfigure') return reconfigure(context, command);
  if (command.type === 'checkpoint') return requestCheckpoint(context);
  if (command.type === 'inspectCheckpoints') return inspectCheckpoints(context);
  if (command.type === 'attest' || command.type === 'lost') throw denied('is not a member, and only members attest');
  const result = command.type === 'compact' ? compact(context, command) : yield* dispatch(context, command);
  if (context.addsData && state.head.usedBytes > cluster.quotaBytes) {
    throw failure('no-space', `the store is at its quota of ${cluster.quotaBytes} bytes: delete keys, or compact`);
  }
  sealRevision(state);
  return result;
}

type NeverReads = 'compact' | 'reconfigure' | 'checkpoint' | 'inspectCheckpoints' | 'attest' | 'lost';

function dispatch(context: CommandContext, command: Exclude<Command, { type: NeverReads }>): Task<Result> {
  switch (command.type) {
    case 'range':
    case 'put':
    case 'delete':
    case 'txn':
      return runOperation(context, command);
    case 'grantLease':
      return grantLease(context, command);
    case 'renewLease':
      return renewLease(context, command);
    case 'revokeLease':
      return revokeLease(context, command);
    case 'inspectLease':
      return inspectLease(context, command);
    case 'listLeases':
      return listLeases(context, command);
    case 'readQueue':
      return readQueue(context, command);
    case 'indexQueue':
      return indexQueue(context, command);
    case 'grant':
      return grant(context, command);
    case 'revoke':
      return revoke(context, command);
    case 'listGrants':
      return listGrants(context);
  }
}
