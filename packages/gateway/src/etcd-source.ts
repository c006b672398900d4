// Reads all keys of a running etcd at one revision, for `strongkv import`.
import type { ConnectionOptions } from 'node:tls';
import { loadOwnCertificate, readCertificates } from '@strongkv/system';
import { messageOf, printable, StrongKvError } from '@strongkv/wire';
import { EtcdError } from './errors.js';
import { GrpcClient } from './grpc/grpc-client.js';
import { keyAfter, SMALLEST_KEY } from './kv/key-ranges.js';
import { Status } from './status.js';

const MIB = 1024 * 1024;
/** etcd limits a page by its keys alone, so that limit follows the sizes seen. It must stay low for a sudden jump. */
const PAGE = { firstKeys: 16, maxKeys: 1024, aimBytes: 8 * MIB, maxBytes: 128 * MIB } as const;
const TIMEOUT_MS = 60_000;

const ADVICE: readonly (readonly [RegExp, string])[] = [
  [/user name is empty|authentication failed/, 'give its user and password with --etcd-user'],
  [/permission denied/, 'give a user who may read every key'],
  [/has been compacted/, 'it compacted its history meanwhile; pause its compactions'],
  [/self.signed|unable to (verify|get)/, 'give its authority with --etcd-cacert'],
  [
    /certificate required|bad certificate|unknown ca/,
    'give a certificate that it takes with --etcd-cert and --etcd-key',
  ],
  [/ECONNREFUSED|ENOTFOUND|ENOENT/, 'check the address, and that etcd is running'],
];
const OTHER_ADVICE = 'check the address, whether it wants http:// or https://, and whether it wants --etcd-cert';

export interface EtcdSourceOptions {
  /** Paths of PEM files. */
  readonly cacert?: string | undefined;
  readonly certificate?: { readonly certFile: string; readonly keyFile: string } | undefined;
  readonly user?: { readonly name: string; readonly password: string } | undefined;
}

interface EtcdEntry {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  readonly lease: bigint;
}

interface Page {
  readonly header: { readonly revision: bigint } | null;
  readonly kvs: readonly EtcdEntry[];
  readonly more: boolean;
  /** The keys from the start of the page on. */
  readonly count: bigint;
}

/** Each entry comes with the number of keys in all. */
export async function* readEtcd(
  url: string,
  options: EtcdSourceOptions,
): AsyncGenerator<EtcdEntry & { total: number }> {
  const tls = await tlsOf(options);
  let client: GrpcClient | undefined;
  try {
    client = await GrpcClient.open(url, { tls, messageBytes: PAGE.maxBytes, timeoutMs: TIMEOUT_MS });
    await logIn(client, options);
    let total: number | undefined;
    for await (const { kvs, count } of pagesOf(client, options)) {
      total ??= Number(count);
      for (const entry of kvs) yield { ...entry, total };
    }
  } catch (error) {
    const cause = messageOf(error).trim();
    const advice = ADVICE.find(([sign]) => sign.test(cause))?.[1] ?? OTHER_ADVICE;
    throw new StrongKvError('UNAVAILABLE', printable(`cannot read etcd at ${url} (${cause}): ${advice}`));
  } finally {
    client?.close();
  }
}

async function* pagesOf(client: GrpcClient, options: EtcdSourceOptions): AsyncGenerator<Page> {
  const request = { key: SMALLEST_KEY as Uint8Array, rangeEnd: SMALLEST_KEY, limit: +PAGE.firstKeys, revision: 0n };
  for (let isTokenNew = true; ; ) {
    let page: Page;
    try {
      page = await client.call('KV/Range', request);
    } catch (error) {
      const status = error instanceof EtcdError ? error.code : undefined;
      if (status === Status.ResourceExhausted && request.limit > 1) request.limit = Math.ceil(request.limit / 8);
      else if (status !== Status.Unauthenticated || isTokenNew) throw error;
      else {
        await logIn(client, options);
        isTokenNew = true;
      }
      continue;
    }
    yield page;
    const last = page.kvs.at(-1);
    if (!page.more || !last) return;
    const bytes = page.kvs.reduce((sum, { key, value }) => sum + key.length + value.length, 0);
    request.limit = Math.min(PAGE.maxKeys, 2 * request.limit, Math.ceil((PAGE.aimBytes * page.kvs.length) / bytes));
    request.key = keyAfter(last.key);
    request.revision ||= page.header?.revision ?? 0n;
    isTokenNew = false;
  }
}

async function logIn(client: GrpcClient, { user }: EtcdSourceOptions): Promise<void> {
  client.token = undefined;
  try {
    if (user) client.token = (await client.call<{ token: string }>('Auth/Authenticate', user)).token;
  } catch (error) {
    if (!messageOf(error).includes('authentication is not enabled')) throw error;
  }
}

async function tlsOf({ cacert, certificate }: EtcdSourceOptions): Promise<ConnectionOptions> {
  const authorities = cacert === undefined ? undefined : await readCertificates(cacert, `etcd's authority ${cacert}`);
  return { ca: authorities?.map(String), ...(certificate && (await loadOwnCertificate(certificate, undefined))) };
}
