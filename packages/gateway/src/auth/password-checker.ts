// Checks passwords, one at a time. Clients log in again for every new stream, so a right password is hashed only once.
import { createHmac, randomBytes } from 'node:crypto';
import { etcdError } from '../errors.js';
import { GATEWAY_LIMITS } from '../limits.js';
import { LoginThrottle } from './login-throttle.js';
import { verifyPassword } from './passwords.js';
import type { UserRecord } from './users-file.js';

export class PasswordChecker {
  private readonly throttle = new LoginThrottle();
  /** Attempts are known by their HMACs under this, so that no password stays in memory. */
  private readonly secret = randomBytes(32);
  private readonly accepted = new Set<string>();
  private readonly waiting = new Map<string, Promise<boolean>>();
  private last: Promise<unknown> = Promise.resolve();

  /** Throws if there have been too many wrong ones, even for a right one: or the refusal would tell them apart. */
  async isRight(user: UserRecord | undefined, password: string, address: string): Promise<boolean> {
    const login = { name: user?.name ?? '', address };
    if (!this.throttle.allows(login)) {
      throw etcdError(
        'queue-full',
        `too many wrong passwords, the last from ${address || 'the socket'}: wait a minute`,
      );
    }
    const attempt = createHmac('sha256', this.secret).update(`${login.name}\n${password}`).digest('base64');
    if (!this.accepted.has(attempt)) {
      const giveBack = this.waiting.has(attempt) ? undefined : this.throttle.count(login);
      if (!(await (this.waiting.get(attempt) ?? this.hashInTurn(attempt, password, user?.passwordHash)))) return false;
      giveBack?.();
    }
    this.throttle.noteSuccess(login);
    return true;
  }

  private hashInTurn(attempt: string, password: string, passwordHash: string | undefined): Promise<boolean> {
    if (this.waiting.size >= GATEWAY_LIMITS.waitingLogins) throw etcdError('queue-full', 'too many logins are waiting');
    const result = this.last
      .then(async () => {
        const isRight = await verifyPassword(password, passwordHash);
        if (isRight) this.accepted.add(attempt);
        return isRight;
      })
      .finally(() => this.waiting.delete(attempt));
    this.waiting.set(attempt, result);
    this.last = result.catch(() => {});
    return result;
  }
}
