import type { Endpoint, TlsFiles } from '@strongkv/gateway';
import { parseAddress } from '@strongkv/wire';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type ClientFlags, clientCommand, warnIfExposed, withClient } from '../../options/connection.js';
import { duration, examples } from '../../options/parsers.js';
import { UsageError } from '../../process/failure.js';
import { aborted, stopSignal } from '../../process/signals.js';
import { tuneV8ForServer } from '../../process/tune-v8.js';
import { logLevelOption } from './replica.js';

const DEFAULT_LISTEN = '127.0.0.1:2379';

interface GatewayFlags extends ClientFlags {
  readonly listen: Endpoint;
  readonly advertiseUrl?: string;
  readonly progressInterval?: number;
  readonly logLevel: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsClientCa?: string;
}

const ABOUT_ACCESS = `
Whoever reaches the gateway acts with its key. So it listens on loopback, or on a
Unix socket that only its owner can open, and anywhere else only with mutual TLS.`;

export function registerGateway(program: Command): void {
  const listen = new Option('--listen <address>', 'HOST:PORT or unix:PATH').argParser(endpoint);
  clientCommand(program, 'gateway')
    .description("serve etcd's v3 gRPC API until SIGTERM or Ctrl-C; it logs JSON lines to standard output")
    .summary("serve etcd's API, for etcdctl and etcd's client libraries")
    .addOption(listen.default(endpoint(DEFAULT_LISTEN), DEFAULT_LISTEN))
    .option('--advertise-url <url>', 'the client URL in the member list (default: where it listens)', url)
    .option('--progress-interval <duration>', "between a quiet watch's progress notices (default: 10m)", duration)
    .addOption(logLevelOption())
    .optionsGroup('Mutual TLS:')
    .option('--tls-cert <file>', "the gateway's certificate, in PEM")
    .option('--tls-key <file>', "that certificate's private key")
    .option('--tls-client-ca <file>', 'the authority whose certificates let clients in')
    .optionsGroup('Options:')
    .addHelpText('after', ABOUT_ACCESS)
    .addHelpText(
      'after',
      examples('strongkv gateway', 'strongkv gateway --key app.key --listen unix:/run/app/etcd.sock'),
    )
    .action(serve);
}

function endpoint(text: string): Endpoint {
  const path = /^unix:(?:\/\/)?(.+)$/s.exec(text)?.[1];
  const parsed = path === undefined ? parseAddress(text) : { path };
  if (parsed) return parsed;
  throw new InvalidArgumentError(`Give HOST:PORT, such as ${DEFAULT_LISTEN}, or unix:PATH.`);
}

function url(text: string): string {
  if (/^(https?|unixs?):\/\/\S+$/.test(text)) return text;
  throw new InvalidArgumentError('Give a URL such as https://gateway.internal:2379.');
}

function tlsOf({ tlsCert: cert, tlsKey: key, tlsClientCa: clientCa }: GatewayFlags): TlsFiles | undefined {
  if (cert !== undefined && key !== undefined && clientCa !== undefined) return { cert, key, clientCa };
  if ((cert ?? key ?? clientCa) === undefined) return undefined;
  throw new UsageError('TLS here is always mutual: give all of --tls-cert, --tls-key and --tls-client-ca');
}

async function serve(flags: GatewayFlags): Promise<void> {
  const { listen, advertiseUrl, logLevel, timeout: timeoutMs, progressInterval: progressIntervalMs } = flags;
  const options = { listen, advertiseUrl, logLevel, timeoutMs, progressIntervalMs, tls: tlsOf(flags) };
  if (options.tls) warnIfExposed(options.tls.key);
  const stopping = aborted(stopSignal());
  const { startGateway } = await import('@strongkv/gateway');
  await withClient(
    flags,
    async (kv) => {
      const gateway = await startGateway(kv, options);
      tuneV8ForServer();
      await stopping;
      await gateway.stop();
    },
    { waitForQuorum: false, isService: true },
  );
}
