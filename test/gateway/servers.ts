// The servers of these tests, all on loopback: a gateway, in this process or as the command, and Debian's etcd.

import type { StoreClient } from '@strongkv/client';
import { type GatewayOptions, type RunningGateway, startGateway } from '@strongkv/gateway';
import { expect, type TestContext } from 'vitest';
import { defer, scratchDirectory } from '../support/cleanup.js';
import { PATIENCE_MS, type TestCluster } from '../support/cluster.js';
import { reservePorts } from '../support/ports.js';
import { eventually, Launched, type LaunchOptions, run } from '../support/processes.js';
import { needTool } from '../support/tools.js';
import { EtcdApi } from './etcd-api.js';

export async function gatewayOn(
  kv: StoreClient,
  options: Partial<GatewayOptions> = {},
): Promise<RunningGateway & { api: EtcdApi }> {
  const defaults = { listen: { host: '127.0.0.1', port: 0 }, logLevel: 'silent', timeoutMs: PATIENCE_MS };
  const gateway = await startGateway(kv, { ...defaults, ...options });
  defer(() => gateway.stop());
  return { ...gateway, api: new EtcdApi(gateway.url) };
}

export async function launchGateway(cluster: TestCluster, listen: string, ...flags: string[]): Promise<Launched> {
  const gateway = cluster.launch(['gateway', '--listen', listen, '--timeout', `${PATIENCE_MS}ms`, ...flags]);
  await gateway.printed(/"msg":"started"/);
  return gateway;
}

/** Gives its URL. */
export async function startEtcd(context: TestContext): Promise<string> {
  const etcd = needTool(context, 'etcd');
  const [dir, port] = [await scratchDirectory(), await reservePorts()];
  const [url, peerUrl] = [`http://127.0.0.1:${port}`, `http://127.0.0.1:${port + 1}`];
  const server = new Launched(etcd, [
    ...['--data-dir', dir, '--initial-cluster', `default=${peerUrl}`],
    ...['--listen-client-urls', url, '--advertise-client-urls', url],
    ...['--listen-peer-urls', peerUrl, '--initial-advertise-peer-urls', peerUrl],
  ]);
  await eventually(() => expect(server.stderr).toMatch(/serving (insecure client requests|client traffic)/));
  return url;
}

/** Makes NAME.crt and NAME.key, for localhost and with NAME as the common name. Without an issuer, it is an authority. */
export function issuerIn(context: TestContext, cwd: string): (name: string, by?: string) => Promise<string> {
  const openssl = needTool(context, 'openssl');
  return (name, by) => {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', `${name}.key`];
    const issuer = by ? ['-CA', `${by}.crt`, '-CAkey', `${by}.key`, '-addext', 'subjectAltName=DNS:localhost'] : [];
    return run(openssl, ['req', '-x509', '-subj', `/CN=${name}`, '-out', `${name}.crt`, ...key, ...issuer], { cwd });
  };
}

export type Etcdctl = (args: string | readonly string[], options?: LaunchOptions) => Launched;

/** Arguments in one string are split at spaces. */
export function etcdctlFor(context: TestContext, endpoint: string, ...flags: string[]): Etcdctl {
  const etcdctl = needTool(context, 'etcdctl');
  const common = [`--endpoints=${endpoint}`, '--command-timeout=60s', '--dial-timeout=60s', ...flags];
  return (args, options) =>
    new Launched(etcdctl, [...common, ...(typeof args === 'string' ? args.split(' ') : args)], options);
}
