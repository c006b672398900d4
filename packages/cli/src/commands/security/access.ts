import type { Role } from '@strongkv/client';
import { type Command, InvalidArgumentError } from 'commander';
import { type CallFlags, call, callCommand } from '../../options/connection.js';
import { boundOf, hexOption, type KeyFlags } from '../../options/keys.js';
import { examples, publicKey } from '../../options/parsers.js';
import { bytesJson, escaped, quoted } from '../../output/entries.js';
import { print, table } from '../../output/print.js';

const ROLES: readonly Role[] = ['read', 'write', 'admin'];

interface AccessFlags extends CallFlags, KeyFlags {
  readonly prefix?: string;
}

export function registerAccess(program: Command): void {
  const access = program
    .command('access')
    .description('say which public keys may read, write and administer which prefixes')
    .summary('grant, revoke and list rights')
    .addHelpText(
      'after',
      examples(
        'strongkv access grant "$(strongkv keygen app.key)" --role write --prefix app/',
        'strongkv put app/colour blue --key app.key',
        'strongkv access list',
      ),
    );
  callCommand(access, 'grant')
    .description('give a public key a role on a prefix')
    .argument('<public-key>', 'as "strongkv keygen" printed it', publicKey)
    .requiredOption('--role <role>', `${ROLES.join(', ')}; each includes the one before it`, roleOf)
    .option('--prefix <prefix>', 'only for the keys that start with this (default: the whole store)')
    .addOption(hexOption())
    .action(grant);
  callCommand(access, 'revoke')
    .description("take a public key's rights away")
    .argument('<public-key>', 'as "strongkv access list" prints it', publicKey)
    .option('--prefix <prefix>', 'only its grant on this prefix (default: all its grants)')
    .addOption(hexOption())
    .action(revoke);
  callCommand(access, 'list').description('print each grant').action(list);
}

function roleOf(text: string): Role {
  const role = ROLES.find((each) => each === text.trim().toLowerCase());
  if (role) return role;
  throw new InvalidArgumentError(`Give one of ${ROLES.join(', ')}.`);
}

const scopeOf = (prefix: Uint8Array): string =>
  prefix.length > 0 ? `the prefix ${quoted(prefix)}` : 'the whole store';

async function grant(key: string, flags: AccessFlags & { readonly role: Role }): Promise<void> {
  const { role } = flags;
  const prefix = boundOf(flags.prefix ?? '', flags);
  await call(flags, (kv, options) => kv.access.grant(key, { ...options, role, prefix }));
  await print(flags, { publicKey: key, role, ...bytesJson('prefix', prefix) }, `granted ${role} on ${scopeOf(prefix)}`);
}

async function revoke(key: string, flags: AccessFlags): Promise<void> {
  const prefix = flags.prefix === undefined ? undefined : boundOf(flags.prefix, flags);
  await call(flags, (kv, options) => kv.access.revoke(key, prefix ? { ...options, prefix } : options));
  const json = { publicKey: key, ...(prefix && bytesJson('prefix', prefix)) };
  await print(flags, json, prefix ? `revoked its grant on ${scopeOf(prefix)}` : 'revoked all its grants');
}

async function list(flags: CallFlags): Promise<void> {
  const all = await call(flags, (kv, options) => kv.access.list(options));
  const grants = all.map(({ publicKey, role, prefixBytes }) => ({
    publicKey,
    role,
    ...bytesJson('prefix', prefixBytes),
  }));
  const rows = all.map(({ publicKey, role, prefixBytes }) => [
    publicKey,
    role,
    escaped(prefixBytes) || '(whole store)',
  ]);
  await print(flags, { grants }, table([['PUBLIC KEY', 'ROLE', 'PREFIX'], ...rows]));
}
