// The command that changes members and settings. It takes effect through the next block, which announces it.
import {
  type Cluster,
  checkKey,
  checkSettings,
  featureVersionOf,
  memberIndexOf,
  messageOf,
  type Reconfigure,
  type Result,
  replicaNumberOf,
  replicasIn,
  type Settings,
  StrongKvError,
} from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { failure } from '../execution/response.js';
import { WORK } from '../limits.js';

const SOURCE = 'the new settings';

export function reconfigure({ cluster, state, caller }: CommandContext, { epoch, settings }: Reconfigure): Result {
  caller.requireFullAdmin();
  if (epoch !== state.head.epoch || state.head.nextSettings) {
    throw failure('stale-epoch', `the settings have changed since epoch ${epoch}: look at them again, and retry`);
  }
  state.work += WORK.publicKeyCheck * (1 + settings.observers.length);
  try {
    state.head.nextSettings = checkChange(cluster, checkSettings(settings, SOURCE));
  } catch (error) {
    throw error instanceof StrongKvError ? failure('bad-settings', messageOf(error)) : error;
  }
  return { type: 'done' };
}

function checkChange(cluster: Cluster, next: Settings): Settings {
  const refuse = (problem: string): StrongKvError => failure('bad-settings', `${SOURCE}: ${problem}`);
  if (featureVersionOf(next, cluster.genesis) < cluster.featureVersion) throw refuse('featureVersion can only rise');
  if (cluster.tls && !next.tls) throw refuse('tls cannot be switched off');
  const current = { ...cluster, members: [...cluster.members, ...cluster.observers] };
  for (const [field, { id, publicKey }] of replicasIn(next)) {
    if (memberIndexOf(current, publicKey) !== undefined) continue;
    // Its disk may be gone, or its key stolen, and that may be why it left.
    if (replicaNumberOf(cluster, publicKey) !== undefined)
      throw refuse(`the key of ${id} was retired, so it needs a new one`);
    // Its links and its log must be there before its vote is needed.
    if (field.startsWith('members')) throw refuse(`${id} must be an observer before it can be a member`);
    checkKey(publicKey, SOURCE, `${field}.publicKey`);
  }
  return next;
}
