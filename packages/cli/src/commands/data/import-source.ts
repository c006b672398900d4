// Where an import's entries come from: JSON Lines, a dump of etcd, or etcd itself.
import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { EtcdSourceOptions } from '@strongkv/gateway';
import { parseAddress } from '@strongkv/wire';
import { type Command, Option } from 'commander';
import { readEtcdDump } from '../../files/etcd-dump.js';
import { checkSizes, type ExportedEntry, fromExportLine } from '../../files/export-file.js';
import { nameOf, readChunks, STDIN } from '../../files/input.js';
import { readLines } from '../../files/lines.js';
import { readPassword } from '../../files/password-input.js';
import { UsageError } from '../../process/failure.js';

export interface SourceFlags {
  readonly etcd?: boolean;
  readonly etcdCacert?: string;
  readonly etcdCert?: string;
  readonly etcdKey?: string;
  readonly etcdUser?: string;
}

export interface ImportSource {
  /** What an entry's `line` counts. */
  readonly unit: 'line' | 'entry';
  readonly canBeReadTwice: boolean;
  /** A source that knows how many entries it has says so with each. */
  entries(): AsyncIterable<ExportedEntry & { readonly total?: number }>;
}

export function addEtcdOptions(command: Command): Command {
  const option = (name: string, value: string, about: string): Option =>
    new Option(`--etcd-${name} <${value}>`, about).env(`ETCDCTL_${name.toUpperCase()}`);
  return command
    .optionsGroup('A running etcd:')
    .addOption(option('cacert', 'file', 'the authority of its certificate'))
    .addOption(option('cert', 'file', 'a client certificate'))
    .addOption(option('key', 'file', "that certificate's private key"))
    .addOption(option('user', 'name', 'a user; the password is typed, piped in, or in $ETCDCTL_PASSWORD'))
    .optionsGroup('Options:');
}

export async function sourceOf(given: string, flags: SourceFlags): Promise<ImportSource> {
  const url = etcdUrlOf(given, flags);
  if (url) {
    const options = await etcdOptionsOf(flags);
    return { unit: 'entry', canBeReadTwice: false, entries: () => readRunningEtcd(url, options) };
  }
  const canBeReadTwice = await isRegularFile(given);
  if (flags.etcd)
    return { unit: 'entry', canBeReadTwice, entries: () => readEtcdDump(readChunks(given), nameOf(given)) };
  return { unit: 'line', canBeReadTwice, entries: () => readJsonLines(given) };
}

function etcdUrlOf(given: string, { etcdCacert, etcdCert }: SourceFlags): string | undefined {
  if (existsSync(given)) return undefined;
  // Any one of a list of endpoints will do.
  const [first = ''] = given.trim().split(',');
  if (/^\w+:\/\/[^/]*@/.test(first)) throw new UsageError("give etcd's user with --etcd-user, and not in its URL");
  if (/^(https?|unixs?):\/\//.test(first)) return first;
  return parseAddress(first) && `${(etcdCacert ?? etcdCert) ? 'https' : 'http'}://${first}`;
}

async function etcdOptionsOf(flags: SourceFlags): Promise<EtcdSourceOptions> {
  const { etcdCacert, etcdCert: certFile, etcdKey: keyFile, etcdUser } = flags;
  if (!certFile !== !keyFile) throw new UsageError('give both of --etcd-cert and --etcd-key, or neither');
  const certificate = certFile && keyFile ? { certFile, keyFile } : undefined;
  // As for etcdctl, the password may follow the name.
  const [, name, password = process.env.ETCDCTL_PASSWORD] = /^([^:]+)(?::(.*))?$/s.exec(etcdUser ?? '') ?? [];
  const user = name ? { name, password: password || (await readPassword({ twice: false })) } : undefined;
  return { cacert: etcdCacert || undefined, certificate, user };
}

async function* readRunningEtcd(
  url: string,
  options: EtcdSourceOptions,
): AsyncGenerator<ExportedEntry & { total: number }> {
  const { readEtcd } = await import('@strongkv/gateway');
  let line = 0;
  for await (const { key, value, lease, total } of readEtcd(url, options)) {
    checkSizes(`${url}, entry ${++line}`, key, value);
    yield { line, key, value, isLeased: lease !== 0n, total };
  }
}

async function* readJsonLines(file: string): AsyncGenerator<ExportedEntry> {
  const source = nameOf(file);
  for await (const line of readLines(readChunks(file), source)) yield fromExportLine(line, source);
}

/** Where /dev/stdin is a file, some systems give every reader the same position in it. */
async function isRegularFile(file: string): Promise<boolean> {
  if (file === STDIN || /^\/dev\/(stdin$|fd\/)/.test(file)) return false;
  return (await stat(file).catch(() => undefined))?.isFile() === true;
}
