import { existsSync } from 'node:fs';
import { dirname, isAbsolute, relative } from 'node:path';
import type { UserRecord } from '@strongkv/gateway';
import { printable } from '@strongkv/wire';
import type { Command } from 'commander';
import { readPassword } from '../../files/password-input.js';
import { replaceFile } from '../../files/replace-file.js';
import { examples } from '../../options/parsers.js';
import { print, table } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';

interface UsersFlags {
  readonly users: string;
  readonly json?: boolean;
}

interface AddFlags extends UsersFlags {
  readonly key: string;
  readonly certificateName?: string;
  readonly password?: boolean;
}

const RESTART = 'Gateways read the file when they start.';

const asInFile = (name: string): string => name.trim().normalize();

export function registerGatewayUser(program: Command): void {
  const parent = program
    .command('gateway-user')
    .description("keep the file of a gateway's users; each acts with a key of its own")
    .summary("keep the file of a gateway's users");
  const command = (name: string): Command =>
    parent.command(name).requiredOption('--users <file>', 'the users file').option('--json', 'print JSON');

  command('add')
    .description('add a user, or replace one; the password is typed, or read from standard input')
    .summary('add a user, or replace one')
    .argument('<name>', 'the name that it logs in with', asInFile)
    .requiredOption('--key <file>', 'the key that it acts with')
    .option('--certificate-name <name>', 'the common name in its client certificate, in place of a password')
    .option('--password', 'give it a password beside the certificate')
    .addHelpText(
      'after',
      examples(
        'strongkv gateway-user add app --key app.key --users users.json',
        'strongkv gateway-user add kube --key kube.key --users users.json --certificate-name kube-apiserver',
      ),
    )
    .action(add);
  command('remove')
    .description('remove a user')
    .argument('<name>', "the user's name", asInFile)
    .addHelpText('after', examples('strongkv gateway-user remove app --users users.json'))
    .action(remove);
  command('list')
    .description('list the users, with their public keys')
    .addHelpText('after', examples('strongkv gateway-user list --users users.json'))
    .action(list);
}

async function add(name: string, flags: AddFlags): Promise<void> {
  const [{ loadKey }, gateway] = await Promise.all([import('@strongkv/client'), import('@strongkv/gateway')]);
  const { certificateName } = flags;
  const users = existsSync(flags.users) ? await gateway.readUsersFile(flags.users) : [];
  if (!existsSync(flags.key))
    throw new UsageError('--key must be the path of a key file: make one with "strongkv keygen"');
  await loadKey(flags.key);
  const password = flags.password || certificateName === undefined ? await readPassword({ twice: true }) : undefined;
  const { passwordBytes } = gateway.GATEWAY_LIMITS;
  if (password && Buffer.byteLength(password) > passwordBytes) {
    throw new UsageError(`the password is over the limit passwordBytes (${passwordBytes})`);
  }
  const key = isAbsolute(flags.key) ? flags.key : relative(dirname(flags.users), flags.key);
  const user = { name, key, passwordHash: password && (await gateway.hashPassword(password)), certificateName };
  const others = users.filter((other) => other.name !== name);
  await save(flags.users, [...others, user]);
  const replaced = others.length < users.length;
  await print(flags, { name, replaced }, `${replaced ? 'Replaced' : 'Added'} ${printable(name)}. ${RESTART}`);
}

async function remove(name: string, flags: UsersFlags): Promise<void> {
  const { readUsersFile } = await import('@strongkv/gateway');
  const users = await readUsersFile(flags.users);
  const others = users.filter((other) => other.name !== name);
  if (others.length === users.length) throw new Error(printable(`${flags.users} has no user ${name}: check the name`));
  await save(flags.users, others);
  await print(flags, { name }, `Removed ${printable(name)}. ${RESTART} To shut it out at once, revoke its key.`);
}

async function list(flags: UsersFlags): Promise<void> {
  const { loadUsers } = await import('@strongkv/gateway');
  const users = (await loadUsers(flags.users)).map(({ name, signer, passwordHash, certificateName }) => ({
    name,
    hasPassword: passwordHash !== undefined,
    certificateName: certificateName ?? null,
    publicKey: Buffer.from(signer.publicKey).toString('hex'),
  }));
  const rows = users.map(({ name, hasPassword, certificateName, publicKey }) => {
    return [printable(name), hasPassword ? 'yes' : 'no', printable(certificateName ?? '-'), publicKey];
  });
  await print(flags, { users }, table([['NAME', 'PASSWORD', 'CERTIFICATE', 'PUBLIC KEY'], ...rows]));
}

async function save(path: string, users: readonly UserRecord[]): Promise<void> {
  const [{ toUsersFile }, { writeNewJsonFile }] = await Promise.all([
    import('@strongkv/gateway'),
    import('@strongkv/storage'),
  ]);
  const file = toUsersFile(users, `with this change, ${path}`);
  if (existsSync(path)) await replaceFile(path, `${JSON.stringify(file, null, 2)}\n`);
  else await writeNewJsonFile(path, file, { mode: 0o600 });
}
