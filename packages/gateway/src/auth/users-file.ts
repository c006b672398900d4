// The users file. It gives each of etcd's users a key to act with, and a way to prove who they are.
import { dirname, resolve } from 'node:path';
import { loadJson } from '@strongkv/client';
import {
  checkFormat,
  FILE_LIMITS,
  fromKeyFile,
  invalidField,
  parseFields,
  type Signer,
  secretOfKeyFile,
} from '@strongkv/wire';
import * as z from 'zod/mini';
import { GATEWAY_LIMITS } from '../limits.js';
import { isPasswordHash } from './passwords.js';

const FORMAT = 'strongkv-gateway-users';
const VERSION = 1;

export interface UserRecord {
  readonly name: string;
  /** The path of its key file, from the users file's directory. */
  readonly key: string;
  readonly passwordHash?: string | undefined;
  /** The common name in its client certificate. */
  readonly certificateName?: string | undefined;
}

export interface GatewayUser extends UserRecord {
  readonly keyFile: string;
  readonly signer: Signer;
  readonly secretKey: Uint8Array;
}

const NOT_A_NAME = 'must be text of 1 to 256 characters, without tabs, line breaks or other control characters';
const nameField = z
  .string({ error: NOT_A_NAME })
  .check(z.trim(), z.normalize(), z.regex(/^\P{Cc}{1,256}$/u, { error: NOT_A_NAME }));
const NOT_A_PATH = 'must be the path of a key file';
const NOT_A_HASH = 'must be a hash that "strongkv gateway-user add" has made, and not the password';

const schema = z.strictObject({
  format: z.string(),
  version: z.number(),
  users: z
    .array(
      z.strictObject(
        {
          name: nameField,
          // Errors quote a path, so a secret must not be taken for one.
          key: z
            .string({ error: NOT_A_PATH })
            .check(z.regex(/^(?!\s*([0-9a-f]{64}\s*$|\{|eyJ|ewo))\P{Cc}+$/iu, { error: NOT_A_PATH })),
          passwordHash: z.optional(
            z.string({ error: NOT_A_HASH }).check(z.trim(), z.refine(isPasswordHash, { error: NOT_A_HASH })),
          ),
          certificateName: z.optional(nameField),
        },
        { error: 'must be an object' },
      ),
      { error: 'must be a list' },
    )
    .check(z.maxLength(GATEWAY_LIMITS.users, { error: `is over the limit users (${GATEWAY_LIMITS.users})` })),
});

/** `source` names the file in errors. */
function fromUsersFile(json: unknown, source: string): UserRecord[] {
  checkFormat(json, source, FORMAT, VERSION);
  const { users } = parseFields(schema, json, source);
  for (const [index, user] of users.entries()) {
    if (!user.passwordHash && !user.certificateName) {
      throw invalidField(source, `users[${index}]`, 'needs a passwordHash or a certificateName');
    }
    for (const field of ['name', 'certificateName'] as const) {
      const first = users.findIndex((other) => other[field] === user[field]);
      if (user[field] && first < index)
        throw invalidField(source, `users[${index}].${field}`, `is that of users[${first}]`);
    }
  }
  return users;
}

/** Throws unless the gateway could read it back. */
export function toUsersFile(users: readonly UserRecord[], source: string): object {
  const file = { format: FORMAT, version: VERSION, users };
  fromUsersFile(file, source);
  return file;
}

export function readUsersFile(path: string): Promise<UserRecord[]> {
  return loadJson(path, 'users', FILE_LIMITS.settingsFileBytes, fromUsersFile);
}

/** Reads their key files too. */
export async function loadUsers(path: string): Promise<GatewayUser[]> {
  const users: GatewayUser[] = [];
  for (const record of await readUsersFile(path)) {
    const keyFile = resolve(dirname(path), record.key);
    const key = await loadJson(keyFile, 'key', FILE_LIMITS.settingsFileBytes, (json, source) => {
      return { signer: fromKeyFile(json, source), secretKey: secretOfKeyFile(json, source) };
    });
    users.push({ ...record, ...key, keyFile });
  }
  return users;
}
