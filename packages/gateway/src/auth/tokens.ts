// A token is a user's name and a time of expiry, under an HMAC. Its key comes from the user's own key and password hash,
// so it holds at every gateway with the same files, and ends when either changes.
import { createHmac, hkdfSync, timingSafeEqual } from 'node:crypto';
import type { GatewayUser } from './users-file.js';

const PURPOSE = 'strongkv gateway token';
const KEY_BYTES = 32;

const labelOf = (name: string): string => Buffer.from(name).toString('base64url');

export class Tokens<User extends GatewayUser> {
  private readonly byLabel = new Map<string, { readonly user: User; readonly key: Buffer }>();

  constructor(
    users: readonly User[],
    clusterId: Uint8Array,
    private readonly ttlMs: number,
  ) {
    const info = Buffer.concat([Buffer.from(PURPOSE), clusterId]);
    for (const user of users) {
      if (user.passwordHash === undefined) continue;
      const key = Buffer.from(hkdfSync('sha256', user.secretKey, user.passwordHash, info, KEY_BYTES));
      this.byLabel.set(labelOf(user.name), { user, key });
    }
  }

  issue({ name }: User): string {
    return this.tokenOf(labelOf(name), String(Date.now() + this.ttlMs));
  }

  /** Undefined if the token is forged or has expired. */
  userOf(token: string): User | undefined {
    const [label = '', expiresAtMs = ''] = token.split('.', 2);
    const [given, expected] = [Buffer.from(token), Buffer.from(this.tokenOf(label, expiresAtMs))];
    const isAuthentic = given.length === expected.length && timingSafeEqual(given, expected);
    return isAuthentic && Date.now() < Number(expiresAtMs) ? this.byLabel.get(label)?.user : undefined;
  }

  private tokenOf(label: string, expiresAtMs: string): string {
    const claim = `${label}.${expiresAtMs}`;
    const key = this.byLabel.get(label)?.key;
    return key ? `${claim}.${createHmac('sha256', key).update(claim).digest('base64url')}` : '';
  }
}
