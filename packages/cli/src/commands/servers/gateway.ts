import type { Endpoint, GatewayUser, TlsFiles } from '@strongkv/gateway';
import { parseAddress } from '@strongkv/wire';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type ClientFlags, clientCommand, warnIfExposed, withClient } from '../../options/connection.js';
import { duration, examples } from '../../options/parsers.js';
import { UsageError } from '../../process/failure.js';
import { aborted, stopSignal } from '../../process/signals.js';
import { tuneV8ForServer } from '../../process/tune-v8.js';
import { logLevelOption } from './replica.js';

export const DEFAULT_LISTEN = '127.0.0.1:2379';

interface GatewayFlags extends ClientFlags {
  readonly listen: Endpoint;
  readonly advertiseUrl?: readonly string[];
  readonly users?: string;
  readonly tokenTtl?: number;
  readonly allowPlaintext?: boolean;
  readonly progressInterval?: number;
  readonly logLevel: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsClientCa?: string;
}

const ABOUT_ACCESS = `
Without --users, whoever reaches the gateway acts with its key. So it listens on
loopback, or on a Unix socket that only its owner can open. Anywhere else it needs
mutual TLS, or TLS and --users, or --allow-plaintext.`;

export function registerGateway(program: Command): void {
  const listen = new Option('--listen <address>', 'HOST:PORT or unix:PATH').argParser(endpoint);
  clientCommand(program, 'gateway')
    .description("serve etcd's v3 API, gRPC and JSON, until SIGTERM or Ctrl-C; it logs JSON lines to standard output")
    .summary("serve etcd's API, for etcdctl and etcd's client libraries")
    .addOption(listen.default(endpoint(DEFAULT_LISTEN), DEFAULT_LISTEN))
    .option('--advertise-url <urls>', 'the gateways in the member list, with commas (default: where it listens)', urls)
    .option('--progress-interval <duration>', "between a quiet watch's progress notices (default: 10m)", duration)
    .addOption(logLevelOption())
    .optionsGroup('Who may connect:')
    .addOption(new Option('--users <file>', 'users with their own keys: see "strongkv gateway-user"').conflicts('key'))
    .option('--token-ttl <duration>', "how long a user's token lasts (default: 5m)", duration)
    .option('--tls-cert <file>', "the gateway's certificate, in PEM")
    .option('--tls-key <file>', "that certificate's private key")
    .option('--tls-client-ca <file>', "the authority of the clients' certificates")
    .option('--allow-plaintext', 'listen beyond loopback without TLS, on a private network')
    .optionsGroup('Options:')
    .addHelpText('after', ABOUT_ACCESS)
    .addHelpText(
      'after',
      examples('strongkv gateway', 'strongkv gateway --key app.key --listen unix:/run/app/etcd.sock'),
    )
    .action(serve);
}

export function endpoint(text: string): Endpoint {
  const path = /^unix:(?:\/\/)?(.+)$/s.exec(text)?.[1];
  const parsed = path === undefined ? parseAddress(text) : { path };
  if (parsed) return parsed;
  throw new InvalidArgumentError(`Give HOST:PORT, such as ${DEFAULT_LISTEN}, or unix:PATH.`);
}

function urls(text: string, earlier: readonly string[] = []): string[] {
  const given = text.split(/[\s,]+/).filter(Boolean);
  if (given.length > 0 && given.every((url) => /^(https?|unixs?):\/\/./.test(url))) return [...earlier, ...given];
  throw new InvalidArgumentError('Give URLs such as https://gateway.internal:2379, with commas between them.');
}

function tlsOf({ tlsCert: cert, tlsKey: key, tlsClientCa: clientCa, users }: GatewayFlags): TlsFiles | undefined {
  if ((cert ?? key ?? clientCa) === undefined) return undefined;
  if (!cert || !key) throw new UsageError('TLS needs both of --tls-cert and --tls-key');
  if (clientCa || users) return { cert, key, clientCa };
  throw new UsageError('with TLS, clients must prove who they are: give --tls-client-ca, or --users');
}

async function usersOf(path: string): Promise<GatewayUser[]> {
  const { loadUsers } = await import('@strongkv/gateway');
  const users = await loadUsers(path);
  if (users.length === 0) throw new UsageError(`${path} has no users: add one with "strongkv gateway-user add"`);
  // The first key is also the gateway's own, and is warned of as that.
  for (const { keyFile } of users.slice(1)) warnIfExposed(keyFile);
  return users;
}

async function serve(flags: GatewayFlags): Promise<void> {
  const options = {
    listen: flags.listen,
    tls: tlsOf(flags),
    allowPlaintext: flags.allowPlaintext,
    users: flags.users === undefined ? undefined : await usersOf(flags.users),
    tokenTtlMs: flags.tokenTtl,
    advertiseUrls: flags.advertiseUrl,
    timeoutMs: flags.timeout,
    progressIntervalMs: flags.progressInterval,
    logLevel: flags.logLevel,
  };
  if (options.tls) warnIfExposed(options.tls.key);
  const stopping = aborted(stopSignal());
  const { startGateway } = await import('@strongkv/gateway');
  await withClient(
    { ...flags, key: options.users?.[0]?.keyFile ?? flags.key },
    async (kv) => {
      const gateway = await startGateway(kv, options);
      tuneV8ForServer();
      await stopping;
      await gateway.stop();
    },
    { waitForQuorum: false, isService: true },
  );
}
