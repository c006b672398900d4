// The workload's grants and revocations.
import { type Command, type Outcome, type Role, toByteString, utf8 } from '@strongkv/wire';
import type { SeededRandom } from './seeded-random.js';

/** No command revokes a user's grant on this prefix alone, so only a whole revocation takes its last grant. */
const LASTING_PREFIX = utf8('unused/');
const ROLES: readonly Role[] = ['READ', 'WRITE', 'WRITE', 'ADMIN'];

export class AccessWorkload {
  private readonly prefixes: readonly Uint8Array[];
  private readonly revoked = new Set<string>();
  /** By user. A grant that has no answer may still take effect, even after a later revocation. */
  private readonly unansweredGrants = new Map<string, number>();

  constructor(
    private readonly random: SeededRandom,
    private readonly users: readonly Uint8Array[],
    private readonly permanentUsers: readonly Uint8Array[],
    keys: readonly string[],
  ) {
    this.prefixes = ['', 'k', 'k', 'lease-', ...keys.slice(0, 2)].map((prefix) => utf8(prefix));
  }

  initialGrants(): Command[] {
    return this.users.flatMap((user) => [
      this.grant(user, 'READ', LASTING_PREFIX),
      this.grant(user, 'WRITE', utf8('k')),
    ]);
  }

  next(isAdmin: boolean): Command {
    const { random } = this;
    const users = this.users.filter((user) => !this.revoked.has(toByteString(user)));
    if (users.length === 0 || random.chance(0.2)) return { type: 'listGrants' };
    const [publicKey, prefix] = [random.pick(users), random.pick(this.prefixes)];
    if (random.chance(0.55)) return this.grant(publicKey, random.pick(ROLES), prefix);
    if (!isAdmin || !this.mayRevokeWholly(publicKey) || random.chance(0.8))
      return { type: 'revoke', publicKey, prefix };
    this.revoked.add(toByteString(publicKey));
    return { type: 'revoke', publicKey };
  }

  observe(command: Command, outcome: Outcome | undefined): void {
    if (outcome && command.type === 'grant') this.countUnanswered(command.publicKey, -1);
  }

  private mayRevokeWholly(user: Uint8Array): boolean {
    const name = toByteString(user);
    return !this.unansweredGrants.get(name) && !this.permanentUsers.some((other) => toByteString(other) === name);
  }

  private grant(publicKey: Uint8Array, role: Role, prefix: Uint8Array): Command {
    this.countUnanswered(publicKey, 1);
    return { type: 'grant', publicKey, role, prefix };
  }

  private countUnanswered(user: Uint8Array, change: number): void {
    const name = toByteString(user);
    this.unansweredGrants.set(name, Math.max(0, (this.unansweredGrants.get(name) ?? 0) + change));
  }
}
