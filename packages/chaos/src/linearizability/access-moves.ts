// Which grants and revocations of unknown outcome are worth trying at one position, and what has to come before them.
import type { Command, Grant, Result } from '@strongkv/wire';
import type { Answered } from './history.js';
import { alike } from './match.js';
import { isDenial, NO_ANSWER } from './model.js';
import {
  type AccessChange,
  byHolder,
  type ClientKey,
  type Grants,
  heldBy,
  RANKS,
  replaces,
  rightsFor,
  sameKey,
} from './model-access.js';
import { leasesNamedBy } from './parts.js';
import type { AccessCallGroups, CallGroup, UnknownOutcomes } from './unknown-outcomes.js';

/** An unknown call, or the id of a lease that may end or be granted. Neither makes a revision. */
export type UnseenStep = CallGroup | bigint;

export class AccessMoves {
  constructor(
    private readonly grants: Grants,
    private readonly unknowns: UnknownOutcomes,
  ) {}

  /** The changes that bring the model's result closer to the answer. */
  toExplain({ key, command, outcome: { result } }: Answered, modelled: Result): AccessCallGroups[] {
    if (modelled === NO_ANSWER) return this.toAllow(key, command);
    if (isDenial(modelled) !== isDenial(result)) {
      return isDenial(modelled) ? this.toAllow(key, command) : this.toDeny(key, command);
    }
    if (command.type === 'inspectLease' || command.type === 'listLeases') {
      return [...this.toAllow(key, command), ...this.toDeny(key, command)];
    }
    if (command.type === 'revoke' && !isDenial(result)) {
      return this.unknowns.changesOf(command.publicKey).filter(({ command: change }) => {
        if (result.type === 'done') return change.type === 'grant' && replaces(command, change);
        return (
          change.type === 'revoke' && this.grants.some((held) => replaces(command, held) && replaces(change, held))
        );
      });
    }
    return result.type === 'grants' && modelled.type === 'grants'
      ? this.toList(key, result.grants, modelled.grants)
      : [];
  }

  toAllow(key: ClientKey, command: Command): AccessCallGroups[] {
    if (!key) return [];
    const own = heldBy(this.grants, key);
    return this.unknowns.changesOf(key).filter(({ command: change }) => {
      if (change.type !== 'grant' || (own.length > 0 && !bearsOn(change, command))) return false;
      return !own.some((held) => replaces(change, held) && RANKS[held.role] >= RANKS[change.role]);
    });
  }

  private toDeny(key: ClientKey, command: Command): AccessCallGroups[] {
    if (!key) return [];
    const used = heldBy(this.grants, key).filter((held) => bearsOn(held, command));
    return this.unknowns.changesOf(key).filter(({ command: change }) => {
      const rank = change.type === 'grant' ? RANKS[change.role] : 0;
      return used.some((held) => replaces(change, held) && RANKS[held.role] > rank);
    });
  }

  /** Every difference must be removed, so one order is enough. The caller's own go first: they decide what it sees. */
  private toList(key: ClientKey, listed: Grants, modelled: Grants): AccessCallGroups[] {
    const missing = listed.filter((grant) => !modelled.some((other) => alike(grant, other)));
    const surplus = modelled.filter((grant) => !listed.some((other) => byHolder(grant, other) === 0));
    const differences = [...surplus, ...missing];
    const first = differences.find(({ publicKey }) => sameKey(publicKey, key)) ?? differences[0];
    if (!first) return [];
    return this.unknowns.changesOf(first.publicKey).filter(({ command: change }) => {
      if (!replaces(change, first)) return false;
      return surplus.includes(first) ? change.type === 'revoke' : change.type === 'grant' && change.role === first.role;
    });
  }

  /**
   * The steps that cannot be put off until after a change of a key's grants: the key's own, which it may no longer be
   * allowed, and a revocation of all its grants, which would take the new one too.
   */
  before(change: AccessChange): UnseenStep[] {
    const rivals = change.type === 'grant' ? this.unknowns.changesOf(change.publicKey) : [];
    return [...this.unknowns.stepsBy(change.publicKey), ...rivals.filter(({ command }) => !command.prefix)];
  }
}

/** What a lease demands depends on its owner and its keys, so any grant may matter to it. */
function bearsOn(grant: Grant, command: Command): boolean {
  if (command.type === 'listLeases' || leasesNamedBy(command).length > 0) return true;
  return rightsFor(command).some((right) => right(grant));
}
