import { copyBytes, EMPTY, fromHex, toHex, type Role as WireRole } from '@strongkv/wire';
import { invalid } from '../../errors.js';
import type { Access, CallOptions, Grant, GrantOptions, RevokeOptions, Role } from '../../types/index.js';
import { bytesOf, type Fields, fieldsOf, optionsOf } from '../arguments.js';
import { CALL_OPTIONS, type CallRunner, resultAs } from '../call-runner.js';
import { textOf } from '../kv/entry.js';

const ROLE_NAMES: Record<WireRole, Role> = { READ: 'read', WRITE: 'write', ADMIN: 'admin' };

export class AccessApi implements Access {
  constructor(private readonly runner: CallRunner) {}

  async grant(publicKey: string, options: GrantOptions): Promise<void> {
    const fields = fieldsOf(options, 'options', ['role', 'prefix', ...CALL_OPTIONS]);
    const grant = { publicKey: publicKeyOf(publicKey), role: roleOf(fields.role), prefix: prefixOf(fields) ?? EMPTY };
    await this.runner.run({ type: 'grant', ...grant }, fields);
  }

  async revoke(publicKey: string, options?: RevokeOptions): Promise<void> {
    const fields = optionsOf(options, ['prefix', ...CALL_OPTIONS]);
    await this.runner.run({ type: 'revoke', publicKey: publicKeyOf(publicKey), prefix: prefixOf(fields) }, fields);
  }

  async list(options?: CallOptions): Promise<Grant[]> {
    const { outcome } = await this.runner.run({ type: 'listGrants' }, optionsOf(options, CALL_OPTIONS));
    return resultAs('grants', outcome.result).grants.map(({ publicKey, role, prefix }) => ({
      publicKey: toHex(publicKey),
      role: ROLE_NAMES[role],
      prefix: textOf(prefix),
      prefixBytes: copyBytes(prefix),
    }));
  }
}

function publicKeyOf(value: unknown): Uint8Array {
  if (typeof value === 'string' && /^[0-9a-f]{64}$/i.test(value.trim())) return fromHex(value.trim());
  throw invalid('the public key must be 64 hexadecimal digits: the publicKey of a key file');
}

function roleOf(value: unknown): WireRole {
  for (const [role, name] of Object.entries(ROLE_NAMES)) if (name === value) return role as WireRole;
  throw invalid('role must be "read", "write" or "admin"');
}

/** A prefix that is present but undefined is an error, and never the whole store. */
function prefixOf(fields: Fields): Uint8Array | undefined {
  return 'prefix' in fields ? bytesOf(fields.prefix, 'prefix') : undefined;
}
