// Checks passwords, one at a time. Clients log in again for every new stream, so a right password is hashed only once.
import { createHmac, randomBytes } from 'node:crypto';
import { etcdError } from '../errors.js';
import { GATEWAY_LIMITS } from '../limits.js';
import { LoginThrottle } from './login-throttle.js';
import { verifyPassword } from './passwords.js';
import type { UserRecord } from './users-file.js';

interface Attempt {
  readonly name: string;
  readonly password: string;
  readonly address: string;
}

export class PasswordChecker {
  private readonly throttle = new LoginThrottle();
  /** Names and attempts are known by their HMACs under this, so that they are short and no password stays in memory. */
  private readonly secret = randomBytes(32);
  private readonly accepted = new Set<string>();
  private readonly waiting = new Map<string, { readonly address: string; readonly result: Promise<boolean> }>();
  private last: Promise<unknown> = Promise.resolve();

  /** Throws if there have been too many wrong ones, even for a right one: or the refusal would tell them apart. */
  async isRight(attempt: Attempt, user: UserRecord | undefined): Promise<boolean> {
    const { name, password, address } = attempt;
    const login = { name: this.idOf(name), isUser: user !== undefined, address };
    if (!this.throttle.allows(login)) {
      throw etcdError(
        'queue-full',
        `too many wrong passwords, the last from ${address || 'the socket'}: wait a minute`,
      );
    }
    const id = this.idOf(login.name + password);
    if (!this.accepted.has(id)) {
      const same = this.waiting.get(id)?.result;
      const giveBack = same ? undefined : this.throttle.count(login);
      if (!(await (same ?? this.hashInTurn(id, attempt, user?.passwordHash)))) return false;
      giveBack?.();
    }
    this.throttle.noteSuccess(login);
    return true;
  }

  private idOf(text: string): string {
    return createHmac('sha256', this.secret).update(text).digest('base64');
  }

  private hashInTurn(id: string, { password, address }: Attempt, passwordHash: string | undefined): Promise<boolean> {
    const { waitingLogins, waitingLoginsPerAddress } = GATEWAY_LIMITS;
    const fromThere = [...this.waiting.values()].filter((other) => other.address === address);
    if (this.waiting.size >= waitingLogins || fromThere.length >= waitingLoginsPerAddress) {
      throw etcdError('queue-full', 'too many logins are waiting');
    }
    const result = this.last
      .then(async () => {
        const isRight = await verifyPassword(password, passwordHash);
        if (isRight) this.accepted.add(id);
        return isRight;
      })
      .finally(() => this.waiting.delete(id));
    this.waiting.set(id, { address, result });
    this.last = result.catch(() => {});
    return result;
  }
}
